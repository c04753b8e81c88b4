"""Learns drivers' behaviour from a charging log."""
