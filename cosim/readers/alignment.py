"""Lays a file's series on a run's periods."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.timeline import Timeline
from cosim.readers.time_series import TimeSeries
from cosim.readers.typical_year import on_dates
from cosim.readers.zones import instants, to_epoch_ms

DAY_S = 86_400


def period_means(
    series: TimeSeries, timeline: Timeline, first_day: date | None, file: str
) -> np.ndarray:
    """A dated file must cover the run; past its end, horizons see its last day again.

    A file without dates, or of one day, repeats. A typical year holds in every year.
    """
    step_s, length_s = timeline.step_ms / 1000, len(series.values) * series.step_s
    start = series.start
    if start is None or (length_s == DAY_S and start == start.normalize()):
        if length_s % DAY_S and timeline.wall_h[0] * 3600 + timeline.end_ms / 1000 > length_s:
            raise InputError(
                f"{file} covers {length_s / 3600:g} h from midnight, which is less than the run "
                "and no whole number of days to repeat. Lengthen it, or check step_s."
            )
        from_s = timeline.wall_h * 3600 % length_s
        if start and _is_on_another_clock(start, timeline) and first_day is None:
            from_s = (
                to_epoch_ms(timeline.times.tz_convert(start.tz).tz_localize(None)) / 1000 % DAY_S
            )
        again = series.values[: int(np.ceil(step_s / series.step_s))]
        means = replace(series, values=np.append(series.values, again)).means(from_s, step_s)
    else:
        form = "%d %B %H:%M" if series.is_typical else "%Y-%m-%d %H:%M"
        span = f"from {start:{form}} to {start + pd.Timedelta(seconds=length_s):{form}}"
        if series.is_typical:
            # The file's zone may be a day from the run's, either way.
            first = pd.Timestamp(first_day or timeline.start.date()) - pd.Timedelta(days=2)
            dates = pd.date_range(first, periods=int(timeline.wall_h[-1] / 24) + 6)
            series = on_dates(series, dates, timeline.start.tz)
            start, length_s = pd.Timestamp(series.start), len(series.values) * series.step_s
        from_s = _seconds_into(series, start, timeline, first_day)
        if from_s[0] < 0 or from_s[timeline.periods - 1] + step_s > length_s:
            raise InputError(
                f"{file} runs {span}, which does not "
                f"cover the run's {timeline.end_ms / 1000 / DAY_S:g} days from "
                f"{first_day or timeline.start.date()} {timeline.start:%H:%M}. Change time.start "
                "or time.days, or set first_day to the date in the file to start from."
            )
        days_over = np.ceil(np.maximum(from_s + step_s - length_s, 0) / DAY_S)
        from_s = from_s - days_over * DAY_S
        from_s[from_s < 0] = length_s - step_s
        means = series.means(from_s, step_s)
    if np.isnan(means).any():
        gap = pd.Timedelta(seconds=from_s[np.isnan(means).argmax()])
        raise InputError(
            f"{file} lacks a value in the period from {start + gap if start else gap}. "
            'Fill the gap, choose other days, or set gaps = "interpolate".'
        )
    return means


def meets_by_instants(series: TimeSeries, timeline: Timeline, first_day: date | None) -> bool:
    """Instants meet where both sides have a zone. Otherwise wall clocks do."""
    has_zone = series.start and series.start.tz and not series.zone_is_guessed
    return bool(has_zone and timeline.start.tz and first_day is None)


def _is_on_another_clock(start: pd.Timestamp, timeline: Timeline) -> bool:
    zone = timeline.start.tz
    return bool(start.tz and zone and start.tz_convert(zone).utcoffset() != start.utcoffset())


def _seconds_into(
    series: TimeSeries, start: pd.Timestamp, timeline: Timeline, first_day: date | None
) -> np.ndarray:
    if meets_by_instants(series, timeline, first_day):
        time_ms = to_epoch_ms(timeline.times)
    else:
        midnight = pd.Timestamp(first_day or timeline.start.date())
        time_ms = midnight.value // 10**6 + np.rint(timeline.wall_h * 3_600_000)
        if start.tz:
            first, second = instants(time_ms, start.tz)
            is_repeat = time_ms <= np.maximum.accumulate(np.append(-np.inf, time_ms[:-1]))
            time_ms = np.where(is_repeat, np.maximum(first, second), first)
    return (time_ms - start.value // 10**6) / 1000
