"""Aggregator policies."""
