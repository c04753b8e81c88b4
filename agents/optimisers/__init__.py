"""Optimisers, as plain functions of arrays."""
