"""How every solver says that it has no answer."""


class SolverFailure(RuntimeError):
    """A solver gave no usable answer. The policy falls back, and counts it."""
