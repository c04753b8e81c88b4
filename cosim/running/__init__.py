"""From a scenario to a result that can be saved."""
