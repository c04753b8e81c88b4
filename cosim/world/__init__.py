"""The simulated world: clock, physics, agents' premises and the loop."""
