"""Monte Carlo studies: many runs of a scenario, and what they show with what confidence."""
