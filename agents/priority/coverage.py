"""The chance that the vehicles which stay can give a certain power."""

import math

import numpy as np
from scipy.special import ndtr

from agents.priority.staying import Chances
from cosim.base.compiled import compiled

STEPS_PER_KW = 100
NEGLIGIBLE = 1e-20
MANY_LEAVERS = 30
"""Under a level of the shock with a larger variance of their number, their power is near normal."""


def coverage(capability_kw: np.ndarray, chances: Chances, needed_kw: float) -> np.ndarray:
    """The chance that those who stay give `needed_kw`, of the first 0, 1, 2 and so on.

    For independent drivers with equal capabilities it is the Poisson-binomial tail.
    It is exact for multiples of 0.01 kW.
    """
    covered = np.zeros(len(capability_kw) + 1)
    if needed_kw <= 1e-9:
        return covered + 1
    steps = np.floor(capability_kw * STEPS_PER_KW + 1e-6).astype(np.int64)
    unit = max(int(np.gcd.reduce(steps)), 1)
    steps //= unit
    needed = max(math.ceil(needed_kw * STEPS_PER_KW / unit * (1 - 1e-12) - 1e-9), 1)
    if needed > steps.sum():
        return covered
    keep, weights = chances.keep, chances.weights
    if len(weights) > 1 and len(steps) > 4 * MANY_LEAVERS:  # each adds 1/4 at most
        variance = keep * (1 - keep)
        if (is_smooth := variance.sum(axis=1) > MANY_LEAVERS).any():
            spare = np.cumsum(keep[is_smooth] * steps, axis=1) - needed + 0.5
            spread = np.sqrt(np.cumsum(variance[is_smooth] * steps**2, axis=1) + 1e-12)
            covered[1:] = weights[is_smooth] @ ndtr(spare / spread) * (steps.cumsum() >= needed)
            keep, weights = keep[~is_smooth], weights[~is_smooth]
    size = needed + steps.item(steps.argmax())
    keep = np.ascontiguousarray(keep)
    _convolve(steps, keep, weights, needed, np.zeros(size), np.zeros(size), covered)
    return np.minimum(covered, 1)


@compiled
def _convolve(
    steps: np.ndarray,
    keep: np.ndarray,
    weights: np.ndarray,
    needed: int,
    mass: np.ndarray,
    spare: np.ndarray,
    total: np.ndarray,
) -> None:
    """Adds one vehicle at a time. `mass[low:high]` is the capacity kept while below need."""
    for shock in range(len(weights)):
        mass[0], low, high, covered = 1.0, 0, 1, 0.0
        for vehicle in range(len(steps)):
            if low < high:
                step, chance = steps[vehicle], keep[shock, vehicle]
                before = mass[low:high]
                broken = spare[low : high + step]
                kept = spare[low + step : high + step]
                for level in range(len(before)):
                    broken[level] = before[level] * (1 - chance)
                for level in range(len(before), len(broken)):
                    broken[level] = 0.0
                for level in range(len(before)):
                    kept[level] += before[level] * chance
                mass, spare, high = spare, mass, high + step
            while high > low and (high > needed or mass[high - 1] < NEGLIGIBLE):
                high -= 1
                covered += mass[high] if high >= needed else 0.0
            while low < high and mass[low] < NEGLIGIBLE:
                low += 1
            total[vehicle + 1] += weights[shock] * covered
