"""Built-in policies and their optimisers. Scenarios name them; this package is internal."""
