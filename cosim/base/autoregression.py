"""The random process behind forecast errors, the regulation signal and its scenarios."""

import itertools

import numpy as np


def autoregression(shocks: np.ndarray, memory: float) -> np.ndarray:
    """Standard normal shocks as a stationary series with this lag-one correlation, by last axis."""
    # scipy.signal.lfilter would do, but importing it takes over a second.
    first, *later = shocks.T
    weight = np.sqrt(1 - memory**2)
    steps = itertools.accumulate(
        later, lambda last, shock: memory * last + weight * shock, initial=first
    )
    return np.array(list(steps)).T
