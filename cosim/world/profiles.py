"""Lays a network's own profiles on a run's periods."""

import functools

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.timeline import Timeline
from grids.profiles import Profiles

DAY_H, WEEK_H, YEAR_H = 24, 168, 365.2425 * 24
HOUR = pd.Timedelta(hours=1)


def profile_means(profiles: Profiles, timeline: Timeline) -> np.ndarray:
    """By period and profile, where the wall clocks meet."""
    return _means(profiles, timeline, str(timeline.start.tz))


@functools.lru_cache(maxsize=4)
def _means(profiles: Profiles, timeline: Timeline, _zone: str) -> np.ndarray:
    """Timelines that start at one instant are equal, whatever their zones."""
    from_h, step_h = _hours_into(profiles, timeline), profiles.step / HOUR
    # A period may reach past the end of profiles that repeat.
    ahead = profiles.factors[: int(np.ceil(timeline.step_h / step_h))]
    means = step_means(
        np.vstack([profiles.factors, ahead]), from_h / step_h, timeline.step_h / step_h
    )
    if np.isnan(means).any():
        period, column = np.argwhere(np.isnan(means))[0]
        time = (profiles.start + from_h[period] * HOUR).round("s")
        raise InputError(
            f"grid.network: its profile {profiles.names[column]!r} lacks a value in the period "
            f"from {time}. Fill the gap, or choose other days."
        )
    means.flags.writeable = False
    return means


def first_time_taken(profiles: Profiles, timeline: Timeline) -> pd.Timestamp:
    return (profiles.start + _hours_into(profiles, timeline)[0] * HOUR).round("s")


def step_means(steps: np.ndarray, first: np.ndarray, length: float) -> np.ndarray:
    """The mean of rows from each of `first`, over `length` rows. Both may be fractions."""
    first = np.round(first, 7)
    last = np.round(first + length, 7)
    means = np.zeros((len(first), steps.shape[1]))
    for offset in range(int(np.ceil(length)) + 1):
        row = np.floor(first).astype(int) + offset
        share = (np.minimum(row + 1, last) - np.maximum(row, first)) / (last - first)
        means[share > 0] += share[share > 0, None] * steps[row[share > 0]]
    return means


def _hours_into(profiles: Profiles, timeline: Timeline) -> np.ndarray:
    """The same dates if the profiles have them. A day repeats, and a year serves any year."""
    length_h = (profiles.end - profiles.start) / HOUR
    midnight = timeline.start.tz_localize(None).normalize()
    from_h = (midnight - profiles.start) / HOUR + timeline.wall_h
    if length_h == DAY_H:
        return from_h % DAY_H
    latest_h = length_h - timeline.step_h + 1e-9
    if length_h >= 52 * WEEK_H:
        # Whole weeks keep the weekday, and the nearest such date keeps the season.
        years = np.where(
            from_h < 0, np.floor(from_h / YEAR_H), np.ceil((from_h - latest_h) / YEAR_H)
        )
        years[(from_h >= 0) & (from_h <= latest_h)] = 0
        from_h = from_h - np.round(years * YEAR_H / WEEK_H) * WEEK_H
        from_h += WEEK_H * (from_h < 0)
        return from_h - WEEK_H * (from_h > latest_h)
    if from_h[0] < 0 or from_h[timeline.periods - 1] > latest_h:
        raise InputError(
            f"grid.network: its profiles run from {profiles.start:%Y-%m-%d %H:%M} to "
            f"{profiles.end:%Y-%m-%d %H:%M}, which does not cover the run from "
            f"{timeline.start:%Y-%m-%d %H:%M}. Change time.start or time.days, or set "
            "grid.profiles = false."
        )
    # Past the end, horizons see the last day again.
    from_h = from_h - DAY_H * np.ceil(np.maximum(from_h - latest_h, 0) / DAY_H)
    return np.where(from_h < 0, latest_h - 1e-9, from_h)
