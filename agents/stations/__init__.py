"""Swap-station policies."""
