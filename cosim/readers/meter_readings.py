"""A meter's running total, and the energy of each step that follows from it."""

import re

import numpy as np

from cosim.readers.headers import METER, words
from cosim.readers.series_layouts import Points
from cosim.readers.tables import Table

_RUNNING_TOTAL = r"cumul|register|reading|zahlerstand|示数|读数"


def are_readings(table: Table, points: Points) -> bool:
    """The header names a meter, and the values hardly ever fall."""
    values = points.values
    if points.times is not None:
        wall_ms = points.times.wall_ms
        known = ~np.isnan(wall_ms)
        # A file may run backwards. Sorting would mix the two passes of a repeated hour.
        values = values[known][:: -1 if np.sign(np.diff(wall_ms[known])).sum() < 0 else 1]
    changes = np.diff(values[~np.isnan(values)])
    rises, falls, header = np.sum(changes > 0), np.sum(changes < 0), words(points.value_header)
    if re.search(_RUNNING_TOTAL, header):
        return bool(rises > 1 and rises >= 4 * falls)
    if re.search(METER, header):
        return bool(rises > 1 and rises >= 10 * falls)
    if rises >= 12 and not falls:
        table.note(
            "its energy never falls, and was read as each step's own. If it is a running total, "
            "put 'meter reading' in its header."
        )
    return False


def rises_of(table: Table, readings: np.ndarray) -> np.ndarray:
    """What passed in a step with a reset is unknown. So it is beside a reading that is astray."""
    table.note("its values are a meter's readings, so each step got the rise to the next.")
    readings, places = readings.copy(), np.flatnonzero(~np.isnan(readings))
    known = readings[places]
    falls = np.flatnonzero(np.diff(known) < 0)
    for fall, next_fall in zip(falls, [*falls[1:], len(known)], strict=False):
        high, after = known[fall], known[fall + 1 : next_fall + 1]
        back = int(np.searchsorted(after, high))
        if fall and known[fall - 1] <= after[0]:
            readings[places[fall]] = np.nan
        elif back < len(after) and after[back] - after[back - 1] > (high - after[0]) / 2:
            readings[places[fall + 1 : fall + 1 + back]] = np.nan
    if len(falls):
        times = "once" if len(falls) == 1 else f"{len(falls):,} times"
        table.note(f"the meter goes back {times}, as after a reset. Those steps are gaps.")
    rises = np.round(np.diff(readings), 9)
    return np.where(rises < 0, np.nan, rises)
