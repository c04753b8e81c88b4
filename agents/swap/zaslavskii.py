"""The Zaslavskii map, as a source of numbers for a genetic search."""

import math

import numpy as np

from cosim.base.compiled import compiled

DAMPING = math.exp(-3)
REACH = 1 / (1 - DAMPING)
"""Y stays within plus and minus this, 1.0524."""


class Zaslavskii:
    """The map's Y, scaled to lie between 0 and 1. It is not uniform: it crowds at both ends."""

    def __init__(self, random: np.random.Generator) -> None:
        self._state = np.array([random.random(), 0.0])
        self.random((100,))  # onto the attractor

    def random(self, shape: tuple[int, ...]) -> np.ndarray:
        return (_orbit(self._state, math.prod(shape)).reshape(shape) / REACH + 1) / 2


@compiled
def _orbit(state: np.ndarray, steps: int) -> np.ndarray:
    x, y, orbit = state[0], state[1], np.empty(steps)
    for step in range(steps):
        y = math.cos(2 * math.pi * x) + DAMPING * y
        x = (x + 400 + 12.6695 * y) % 1
        orbit[step] = y
    state[0], state[1] = x, y
    return orbit
