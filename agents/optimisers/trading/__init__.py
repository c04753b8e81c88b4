"""Schedules that buy and sell at given prices, on/off or continuous, for cooperative pricing."""
