"""The error for a network that cannot be used."""


class GridError(ValueError):
    """A network is missing, unreadable or unusable. The message gives the remedy."""
