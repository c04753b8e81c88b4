"""Series of a year that is no particular one. They are read into a recent year of their length."""

import re
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from cosim.base.timeline import DAY_MS
from cosim.readers.clock_changes import standard_offset
from cosim.readers.series_times import DATE_PARTS, whole_numbers
from cosim.readers.tables import Table
from cosim.readers.time_series import TimeSeries
from cosim.readers.times import kind_of

_YEAR_OF_LENGTH = {365: 2025, 366: 2024}
# 01/31 13:00, 31.01. 13:00, or Jan 31, 1:00 pm
_YEARLESS = re.compile(r"(\d\d?([/.-])\d\d?|[A-Za-z]{3,9} \d\d?)[.,]? +(\d\d?:\d\d.*)")
_LEAP_DAY = re.compile(r"(0?2|feb\w*)\W29\b|29\W0?2\b", re.IGNORECASE)


def with_year(table: Table) -> Table | None:
    """The table with a year, if its dates have only month and day."""
    samples = [table.sample(number) for number in range(len(table.headers))]
    years, months, days = map(table.called, DATE_PARTS)
    if years or any(kind_of(sample) in ("moment", "date") for sample in samples):
        return None
    if months and days and kind_of(samples[days[0]]) == "number":
        year = _year_of(whole_numbers(table, months[0]) + "-" + whole_numbers(table, days[0]))
        cells = np.column_stack([table.cells, np.full(len(table.cells), year, object)])
        return replace(table, headers=[*table.headers, "year"], cells=cells)
    for number, sample in enumerate(samples):
        if sum(bool(_YEARLESS.fullmatch(cell)) for cell in sample) > len(sample) / 2:
            cells, texts = table.cells.copy(), table.column(number)
            dated = rf"\1\2 {_year_of(texts)} \3"
            cells[:, number] = [_YEARLESS.sub(dated, text) for text in texts]
            return replace(table, cells=cells)
    return None


def _year_of(dates: np.ndarray) -> str:
    return str(_YEAR_OF_LENGTH[365 + any(map(_LEAP_DAY.match, pd.unique(dates)))])


def in_one_year(wall_ms: np.ndarray) -> np.ndarray | None:
    """The times, if they make one whole year out of the months of several."""
    steps_ms = np.diff(wall_ms)
    if len(steps_ms) < 364 or np.isnan(wall_ms).any():
        return None
    step_ms = np.median(steps_ms)
    jumps_ms = steps_ms[steps_ms != step_ms] - step_ms
    first = pd.Timestamp(wall_ms[0], unit="ms")
    is_whole = len(wall_ms) * step_ms == 365 * DAY_MS and first.dayofyear == 1
    if not is_whole or not 1 < len(jumps_ms) < 12 or np.any(np.abs(jumps_ms) < 360 * DAY_MS):
        return None
    return first.replace(year=_YEAR_OF_LENGTH[365]).value / 1e6 + np.arange(len(wall_ms)) * step_ms


def new_year(length_ms: float, zone: str | None) -> pd.Timestamp | None:
    """The start of a series without dates, if it is just a year long."""
    days = length_ms / DAY_MS
    if days not in _YEAR_OF_LENGTH:
        return None
    return _in_standard_time(pd.Timestamp(_YEAR_OF_LENGTH[int(days)], 1, 1), zone)


def on_dates(series: TimeSeries, dates: pd.DatetimeIndex, zone: tzinfo | None) -> TimeSeries:
    """The values of these days, in the standard time of the series' zone or else of this one.

    A 29 February that the series lacks is its 28th again.
    """
    assert series.start is not None
    step, start = pd.Timedelta(seconds=series.step_s), series.start
    if start.tz:
        zone, start = start.tz, start.tz_convert(None) + standard_offset(start.tz)
    first = pd.Timestamp((start + step * (len(series.values) // 2)).year, 1, 1)
    calendar = pd.date_range(first, first.replace(month=12, day=31))
    year = np.full((len(calendar), round(pd.Timedelta(days=1) / step)), np.nan)
    before, phase = divmod(start - first, step)
    year.flat[(before + np.arange(len(series.values))) % year.size] = series.values
    own, asked = (100 * each.month + each.day for each in (calendar, dates))
    values = year[own.searchsorted(asked, side="right") - 1].ravel()
    known = np.flatnonzero(~np.isnan(values))
    low, high = (known[0], known[-1] + 1) if len(known) else (0, 0)
    start = _in_standard_time(dates[0] + phase + low * step, zone)
    return replace(series, values=values[low:high], start=start, is_typical=False)


def _in_standard_time(clock: pd.Timestamp, zone: tzinfo | str | None) -> pd.Timestamp:
    if zone is None:
        return clock
    return (clock - standard_offset(zone, clock.year)).tz_localize("UTC").tz_convert(zone)
