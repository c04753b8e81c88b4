"""What drivers will do, drawn before the run so that no policy can change it."""
