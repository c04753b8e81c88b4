"""What a policy is given and what it returns. Nothing here refers to the live world."""
