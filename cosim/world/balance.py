"""Load against available capacity, in continuous time."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.base.timeline import HOUR_MS

Changes = tuple[np.ndarray, np.ndarray]
"""Times in ms, in any order, and by how much something changes at each."""


@dataclass(frozen=True)
class Balance:
    """An entry for each stretch of time in which nothing changes. None crosses a period's end."""

    start_ms: np.ndarray
    hours: np.ndarray
    available_mw: np.ndarray
    load_mw: np.ndarray
    vehicles_mw: np.ndarray
    """Their part of the load."""

    @cached_property
    def shed_mw(self) -> np.ndarray:
        """Load is lost only while it is above the capacity by more than rounding."""
        lacking_mw = self.load_mw - self.available_mw
        return np.where(lacking_mw > 1e-9 * np.abs(self.load_mw).max(), lacking_mw, 0.0)

    @cached_property
    def starts_event(self) -> np.ndarray:
        return np.diff((self.shed_mw > 0).astype(int), prepend=0) > 0

    def sums(self, values: np.ndarray, length_ms: int) -> np.ndarray:
        """The values times their hours, over each span of this length from the first stretch."""
        return np.bincount((self.start_ms - self.start_ms[0]) // length_ms, values * self.hours)


def level_at(times_ms: np.ndarray, changes: Iterable[Changes]) -> np.ndarray:
    """The sum of the changes up to and including each of these sorted times."""
    steps = np.zeros(len(times_ms) + 1)
    for at_ms, change in changes:
        steps += np.bincount(np.searchsorted(times_ms, at_ms), change, len(steps))
    return steps[:-1].cumsum()


def spans_as_changes(start_ms: np.ndarray, end_ms: np.ndarray, height: np.ndarray) -> Changes:
    return np.concatenate([start_ms, end_ms]), np.concatenate([height, -height])


def batteries_mw(ledger: np.ndarray, from_ms: int, until_ms: int) -> Changes:
    """Their power between two readings of the meter. Each holds its set point until it stops."""
    rows = ledger[slice(*(bisect_left(ledger["start_ms"], each) for each in (from_ms, until_ms)))]
    rows = rows[rows["grid_kwh"] != 0]
    start_ms, energy_kwh = rows["start_ms"], rows["grid_kwh"]
    set_kw = np.maximum(np.abs(rows["requested_kw"]) - rows["refused_kw"], 1e-30).astype(float)
    whole_ms, busy_ms = rows["end_ms"] - start_ms, np.abs(energy_kwh) / set_kw * HOUR_MS
    # The ledger keeps set points to seven digits only.
    length_ms = np.where(busy_ms < whole_ms * (1 - 1e-5), np.ceil(busy_ms), whole_ms).astype(int)
    return spans_as_changes(start_ms, start_ms + length_ms, energy_kwh / length_ms * HOUR_MS / 1000)
