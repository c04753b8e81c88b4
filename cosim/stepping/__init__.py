"""A run that is driven from outside, a period at a time."""
