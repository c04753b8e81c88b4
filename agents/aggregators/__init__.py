"""General policies for aggregators, and what the strategies share of them."""
