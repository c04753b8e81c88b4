"""Built-in policies and their optimisers. Scenarios name them; nothing here is imported by users."""
