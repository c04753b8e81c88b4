"""Lays a file's points on equal steps of elapsed time, across clock changes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.base import limits
from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS, HOUR_MS
from cosim.readers.clock_changes import CHANGING_ZONES, standard_offset
from cosim.readers.options import setting
from cosim.readers.series_layouts import Points
from cosim.readers.tables import Table
from cosim.readers.times import Times
from cosim.readers.typical_year import in_one_year
from cosim.readers.zones import add_zones, instants, settle_zone, stamps, utc_range

IRREGULAR_SHARE = 0.2
"""With more rows than this off the steps, a file is no series."""


def on_steps(
    table: Table, points: Points, dropped: dict[str, int]
) -> tuple[np.ndarray, float, pd.Timestamp | None, bool]:
    """The values with their gaps, the step, the start, and whether its zone is a guess."""
    times, values = points.times, points.values
    assert times is not None
    keep = ~np.isnan(times.wall_ms)

    def drop(reason: str, rows: np.ndarray) -> None:
        if (rows & keep).any():
            dropped[reason] = int((rows & keep).sum())
            keep[rows] = False

    if not keep.all():
        dropped["no time"] = int((~keep).sum())
        table.note(f"dropped rows with no time ({table.places(np.unique(points.rows[~keep]))}).")
    if len(np.unique(times.wall_ms[keep])) < 2:
        raise InputError(f"{table.path} has fewer than two different times. Check its rows.")
    if (one_year_ms := in_one_year(times.wall_ms)) is not None:
        times.wall_ms, points.is_typical = one_year_ms, True
    step_ms = _usual_step(times.wall_ms[keep])
    if table.form.endswith("PVGIS") and step_ms == HOUR_MS and np.any(times.wall_ms % HOUR_MS > 0):
        times.wall_ms = times.wall_ms // HOUR_MS * HOUR_MS
        table.note("each value was read as the mean of the hour in which its time lies.")
    names_a_step = points.length_ms is None and not points.are_readings
    points.names_ends = names_a_step and _names_ends(points, times.wall_ms[keep], step_ms)
    if points.is_dated:
        add_zones(table, times, points.time_description, points.rows)
    zone = settle_zone(table, [times]) if points.is_dated else None
    if zone and points.is_typical:
        times.offset_ms[np.isnan(times.offset_ms)] = standard_offset(zone).total_seconds() * 1000
    # Of the rows that show one time, which came first? A file may run backwards.
    order = slice(None, None, 1 if times.wall_ms[keep][0] <= times.wall_ms[keep][-1] else -1)
    again = pd.Series(times.wall_ms[order]).duplicated().to_numpy()[order] & keep
    empty = np.isnan(values) | (points.pads_with_zero & (values == 0))
    may_change = zone is None and points.is_dated and step_ms <= HOUR_MS and not points.is_typical
    filled, late_ms = keep & ~empty, 0.0
    if points.names_ends:
        table.note("each time was read as the end of its step.")
        if step_ms < DAY_MS and _ends_are_instants(times, filled, again, step_ms, may_change):
            late_ms = step_ms
        else:
            times.wall_ms = times.wall_ms - step_ms
    guess = _changing_zone(times.wall_ms, filled, again, step_ms) if may_change else None
    if guess:
        zone = times.zones[:] = guess
    before, after = utc_range(times)
    utc_ms = np.where(again, np.maximum(before, after), before) - late_ms
    if (clash := keep & (after < before) & ~empty).any():
        raise InputError(
            f"{table.at(points.rows[clash.argmax()])}: this time does not exist in {zone}, where "
            f"the clocks went forward. Give the file's own zone: {setting('time_zone', 'NAME')}."
        )
    drop("skipped by a clock change", after < before)
    drop("spare cell for a clock change", again & empty & (after == before))
    pairs = pd.DataFrame({"time": np.where(keep, utc_ms, np.nan), "value": values})
    drop("duplicate", pairs.duplicated().to_numpy())
    if (twice := keep & pairs.time.where(keep).duplicated().to_numpy()).any():
        raise InputError(
            f"{table.at(points.rows[twice.argmax()])}: a second value for "
            f"{stamps(times.wall_ms[twice])[0]}. Name each series in a column; if the clocks "
            f"went back then, give {setting('time_zone', 'Area/City')}."
        )
    if step_ms >= DAY_MS:
        utc_ms, zone = times.wall_ms, None
    first_ms = utc_ms[keep].min() if points.is_dated else 0.0
    grid, step_ms = _laid_out(table, points, keep, utc_ms[keep] - first_ms)
    start = stamps(np.array([first_ms]), zone)[0] if points.is_dated else None
    return grid, step_ms, start, guess is not None


def _usual_step(time_ms: np.ndarray) -> float:
    steps, counts = np.unique(np.diff(np.unique(time_ms)), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else HOUR_MS


def _names_ends(points: Points, wall_ms: np.ndarray, step_ms: float) -> bool:
    """The header says so, or the times run from one step after a midnight to a midnight."""
    from_one_step = wall_ms.min() % DAY_MS == step_ms and wall_ms.max() % DAY_MS == 0
    return bool(from_one_step) if points.names_ends is None else points.names_ends


def _ends_are_instants(
    times: Times, filled: np.ndarray, again: np.ndarray, step_ms: float, may_change: bool
) -> bool:
    """The last step before a clock change ends at the new clock's time, or at the old one's."""
    if may_change:
        zones = [_changing_zone(times.wall_ms - ms, filled, again, step_ms) for ms in (0, step_ms)]
        as_written, as_starts = ((*CHANGING_ZONES, None).index(zone) for zone in zones)
        if zones[0] is None or as_written > as_starts:
            return False
        times = replace(times, zones=np.full(len(filled), zones[0], object))
    before, after = utc_range(times)
    is_amiss = (after < before) | (again & (after == before))
    return not np.any(is_amiss & filled & np.isnan(times.offset_ms))


def _changing_zone(
    wall_ms: np.ndarray, filled: np.ndarray, again: np.ndarray, step_ms: float
) -> str | None:
    """A zone whose clock changes are where the file repeats an hour, or lacks exactly one."""
    shown = np.unique(wall_ms[filled])
    holes = shown[:-1][np.diff(shown) == HOUR_MS + step_ms] + step_ms
    repeats = wall_ms[filled & again]
    for zone in CHANGING_ZONES if len(holes) or len(repeats) else ():
        skipped, repeated = np.greater(*instants(holes, zone)), np.less(*instants(repeats, zone))
        if (skipped.any() or repeated.any()) and not np.greater(*instants(shown, zone)).any():
            return zone
    return None


def _laid_out(
    table: Table, points: Points, keep: np.ndarray, from_ms: np.ndarray
) -> tuple[np.ndarray, float]:
    """Values on equal steps. A stated interval that is longer than the others fills several."""
    rows, values = points.rows[keep], points.values[keep]
    length_ms = None if points.length_ms is None else points.length_ms[keep]
    step_ms, spans = _usual_step(from_ms), np.ones(len(values), int)
    if length_ms is not None and (length_ms > 0).any():
        step_ms = float(length_ms[length_ms > 0].min())
        order = np.argsort(from_ms)
        room_ms = np.empty(len(values))
        room_ms[order] = np.diff(from_ms[order], append=np.inf)
        spans = np.maximum(np.fmin(np.nan_to_num(length_ms), room_ms) // step_ms, 1).astype(int)
    places = np.rint(from_ms / step_ms).astype(np.int64)
    count = int((places + spans).max())
    limits.check_limit(str(table.path), count, limits.MAX_SERIES_STEPS, "steps", "Check its dates.")
    is_off = np.abs(from_ms / step_ms - places) > 0.02
    if (astray := is_off | pd.Series(places).duplicated().to_numpy()).any():
        steps = f"the steps of {step_ms / 1000:g} s that most rows keep"
        if astray.mean() > IRREGULAR_SHARE or step_ms > HOUR_MS or spans.max() > 1:
            raise InputError(
                f"{table.at(rows[astray.argmax()])}: this time is off {steps}. "
                "Give the file equal steps."
            )
        table.note(
            f"some times are off {steps} ({table.places(np.unique(rows[astray]))}). "
            "Each value counts for as long as it held."
        )
        if not points.are_readings:
            return _weighted_by_time(points, values, from_ms / step_ms), step_ms
        places, spans, values = places[~astray], spans[~astray], values[~astray]
    grid = np.full(count, np.nan)
    values = values / spans if points.are_amounts and not points.are_readings else values
    within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
    grid[np.repeat(places, spans) + within] = np.repeat(values, spans)
    return grid, step_ms


def _weighted_by_time(points: Points, values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A value holds up to the next, or since the last if times are ends, but for a step at most."""
    order = np.argsort(places)
    values, low, high = values[order], places[order], places[order] + 1
    if points.names_ends:
        low[1:] = np.maximum(low[1:], high[:-1])
    else:
        high[:-1] = np.minimum(high[:-1], low[1:])
    edges, lengths = np.arange(np.rint(high[-1]) + 1), high - low

    def in_each_step(amounts: np.ndarray) -> np.ndarray:
        totals = np.repeat(np.concatenate([[0], np.cumsum(amounts)]), 2)[1:-1]
        return np.diff(np.interp(edges, np.column_stack([low, high]).ravel(), totals))

    covered = in_each_step(lengths * ~np.isnan(values))
    sums = in_each_step(np.nan_to_num(values) * (1 if points.are_amounts else lengths))
    if points.are_amounts:
        return np.round(np.where(covered > 0.98, sums, np.nan), 9)
    return np.round(sums / np.where(covered > 0.02, covered, np.nan), 9)
