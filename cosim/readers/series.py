"""Load, prices and regulation signals, on equal steps of elapsed time."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cosim import limits
from cosim.errors import InputError
from cosim.readers.arrays import array_series
from cosim.readers.headers import METER, words
from cosim.readers.money import is_known, price_unit_in
from cosim.readers.numbers import KW, KWH, unit_in
from cosim.readers.options import Reading, setting
from cosim.readers.series_layouts import Points, find_points
from cosim.readers.tables import Table, read_table
from cosim.readers.text import read_bytes
from cosim.readers.time_series import TimeSeries
from cosim.readers.zones import CHANGING_ZONES, add_zones, instants, settle_zone, stamps, utc_range
from cosim.timeline import DAY_MS, HOUR_MS
from grids.mat_files import is_mat


def read_series(path: Path, reading: Reading | None = None) -> TimeSeries:
    """The series in a table or a MATLAB file. `.resampled(300)` gives its 5-minute means."""
    reading = reading or Reading()
    content = read_bytes(path)
    if is_mat(content):
        series = array_series(content, path, reading)
        if np.isnan(series.values).all():
            raise InputError(f"{path} has no values. Check the array.")
        return series
    return series_in(read_table(path, reading, content))


def series_in(table: Table) -> TimeSeries:
    points = find_points(table)
    if (coded := np.isin(points.values, (-9999, -99_999, -999_999))).any():
        table.note(
            f"{points.values[coded][0]:g} was read as a gap ({table.places(points.rows[coded])})."
        )
        points.values[coded] = np.nan
    dropped: dict[str, int] = {}
    start, guessed, unit = None, False, _unit(table, points)
    points.are_amounts = unit in KWH
    points.are_readings = points.are_amounts and _are_readings(points)
    if points.times is None:
        if table.reading.step_s is None:
            raise InputError(
                f"{table.path} has no column of times. Name one with --column time=HEADER, or "
                f"give {setting('step_s', 'SECONDS')}."
            )
        values, step_ms = _in_order(table, points), table.reading.step_s * 1000
    else:
        values, step_ms, start, guessed = _on_steps(table, points, dropped)
    if points.are_readings:
        values = np.round(np.diff(values), 9)
        table.note("its values are a meter's readings, so each step got the rise to the next.")
    if np.isnan(values).all():
        raise InputError(f"{table.path} has no values in {points.value_header!r}. Check its rows.")
    if (gaps := np.isnan(values)).any():
        first = pd.Timedelta(milliseconds=int(gaps.argmax()) * step_ms)
        when = f"{start + first:%Y-%m-%d %H:%M:%S}" if start else f"step {gaps.argmax() + 1}"
        table.note(f"values are missing from {gaps.sum():,} of its steps, first at {when}.")
    understood = {
        "form": table.form,
        "layout": points.layout,
        "time": points.time_header,
        "value": points.value_header,
    }
    return TimeSeries(
        values,
        step_ms / 1000,
        start,
        unit,
        guessed,
        len(table.lines),
        dropped,
        {name: text for name, text in understood.items() if text},
        table.notes,
    )


def _are_readings(points: Points) -> bool:
    """The header names a meter, and the values never fall."""
    values, times = points.values, points.times
    if times is not None and np.nanmedian(np.diff(times.wall_ms, prepend=times.wall_ms[0])) < 0:
        values = values[::-1]
    rises = np.diff(values)
    is_meter = re.search(f"{METER}|cumul", words(points.value_header))
    return bool(is_meter and np.sum(rises > 0) > 1 and not np.any(rises < 0))


def _in_order(table: Table, points: Points) -> np.ndarray:
    """Without times, an empty line among the values is a gap, lest the later ones move up."""
    places = table.lines - table.lines[0]
    values = np.full(places[-1] + 1, np.nan)
    values[places] = points.values
    return values


def _unit(table: Table, points: Points) -> str | None:
    if given := table.reading.unit:
        spelt = {unit.lower(): unit for unit in (*KW, *KWH)}
        money, slash, energy = given.rpartition("/")
        return money + slash + spelt.get(energy.lower(), energy)
    for text in (points.value_header, table.title):
        if unit := price_unit_in(text):
            if not is_known(money := unit.rpartition("/")[0]):
                table.note(
                    f"{money!r} was taken for whole money. "
                    f"For cents, give {setting('unit', 'ct/kWh')}."
                )
            return unit
        if re.search("price|cost|价", text, re.I):
            return None  # a price "in MWh" is no energy
        if unit := points.cell_unit or unit_in(text):
            return unit
    return None


def _on_steps(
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
    step_ms = _usual_step(times.wall_ms[keep])
    names_a_step = points.length_ms is None and not points.are_readings
    if names_a_step and _names_ends(points, times.wall_ms[keep], step_ms):
        times.wall_ms = times.wall_ms - step_ms
        table.note("each time was read as the end of its step.")
    if points.is_dated:
        add_zones(table, times, points.time_header, points.rows)
    zone = settle_zone(table, [times]) if points.is_dated else None
    # Of the rows that show one time, which came first? A file may run backwards.
    order = slice(None, None, 1 if times.wall_ms[keep][0] <= times.wall_ms[keep][-1] else -1)
    again = pd.Series(times.wall_ms[order]).duplicated().to_numpy()[order] & keep
    empty = np.isnan(values) | (points.pads_with_zero & (values == 0))
    guess = None
    if zone is None and points.is_dated and step_ms <= HOUR_MS:
        zone = guess = _changing_zone(times.wall_ms, keep & ~empty, again, step_ms)
        times.zones[:] = guess or ""
    before, after = utc_range(times)
    utc_ms = np.where(again, np.maximum(before, after), before)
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
            f"{stamps(times.wall_ms[twice])[0]}. Keep one series in a file; if the clocks went "
            f"back then, give {setting('time_zone', 'Area/City')}."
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
    return points.names_ends or bool(from_one_step)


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
    astray = np.abs(from_ms / step_ms - places) > 0.02
    if (astray := astray | pd.Series(places).duplicated().to_numpy()).any():
        raise InputError(
            f"{table.at(rows[astray.argmax()])}: this time is off the steps of {step_ms / 1000:g} "
            "s that most rows keep. Give the file equal steps."
        )
    count = int((places + spans).max())
    limits.check_limit(str(table.path), count, limits.MAX_SERIES_STEPS, "steps", "Check its dates.")
    grid = np.full(count, np.nan)
    values = values / spans if points.are_amounts and not points.are_readings else values
    within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
    grid[np.repeat(places, spans) + within] = np.repeat(values, spans)
    return grid, step_ms
