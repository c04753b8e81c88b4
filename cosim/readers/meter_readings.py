"""A meter's running total, and the energy of each step that follows from it."""

import re

import numpy as np

from cosim.base.errors import InputError
from cosim.readers.headers import METER, words
from cosim.readers.options import setting
from cosim.readers.series_layouts import Points
from cosim.readers.tables import Table

_RUNNING_TOTAL = r"cumul|register|reading|zahlerstand|示数|读数"
_PERHAPS_RUNNING = r"total|yield|lifetime|counter|today|to date|\b[ym]td\b|gesamt|ertrag|累计"


def are_readings(table: Table, points: Points) -> bool:
    """The user says so, or the header does and the values hardly ever fall. A doubt is refused."""
    if table.reading.cumulative and not points.are_amounts:
        raise InputError(
            f"{table.path}: cumulative needs a unit of energy. Give {setting('unit', 'kWh')}."
        )
    if table.reading.cumulative is not None or not points.are_amounts:
        return bool(table.reading.cumulative)
    values = points.values
    if points.times is not None:
        wall_ms = points.times.wall_ms
        timed = ~np.isnan(wall_ms)
        # A file may run backwards. Sorting would mix the two passes of a repeated hour.
        values = values[timed][:: -1 if np.sign(np.diff(wall_ms[timed])).sum() < 0 else 1]
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    rises, falls, header = np.sum(changes > 0), np.sum(changes < 0), words(points.value_header)
    if re.search(_RUNNING_TOTAL, header):
        return bool(rises > 1 and rises >= 4 * falls)
    if re.search(METER, header):
        return bool(rises > 1 and rises >= 10 * falls)
    if re.search(_PERHAPS_RUNNING, header):
        if rises >= max(12, 10 * falls):
            return True
        is_doubtful = rises > 1 and rises >= 4 * falls and np.median(known) > np.ptp(known)
    else:
        is_doubtful = rises >= max(12, 50 * falls)
        if is_doubtful and known[0] in (0, 1) and np.all(changes == 1):
            table.note(
                "its values count the rows, as a trial's do, and were read as each step's own. "
                "For a running total, give --cumulative (in a scenario, cumulative = true)."
            )
            return False
    if is_doubtful:
        raise InputError(
            f"{table.path}: its energy {'hardly ever' if falls else 'never'} falls, so it may be "
            "a meter's running total. If so, give --cumulative (in a scenario, cumulative = true). "
            "If each value is its step's own, give --no-cumulative (cumulative = false)."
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
