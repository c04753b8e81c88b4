"""Dispatcher policies."""
