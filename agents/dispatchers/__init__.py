"""General policies for the dispatcher's rolling stage."""
