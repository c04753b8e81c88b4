"""General policies for swap stations."""
