"""A run's periods. The clock counts whole milliseconds, so that ties are exact."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

MINUTE_MS = 60_000
QUARTER_MS = 15 * MINUTE_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
NEVER = 2**60


def to_ms(hours: ArrayLike) -> np.ndarray:
    """Hours as clock ticks."""
    return np.rint(np.asarray(hours, dtype=float) * HOUR_MS).astype(np.int64)


def one_to_ms(hours: float) -> int:
    return round(hours * HOUR_MS)


def on_the_clock(wall: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Wall-clock times as instants in a zone."""
    first = np.ones(len(wall), dtype=bool)
    times = wall.tz_localize(zone, ambiguous=first, nonexistent="NaT")
    if not times.hasnans:
        return times
    day = pd.Timedelta(days=1)
    return times.where(
        times.notna(),
        (wall - day).tz_localize(zone, ambiguous=first, nonexistent="shift_forward") + day,
    )


@dataclass(frozen=True)
class Timeline:
    """Time 0 is `start`. Draws and series reach one horizon past the last period."""

    start: pd.Timestamp
    step_ms: int
    periods: int
    horizon: int

    @cached_property
    def step_h(self) -> float:
        return self.step_ms / HOUR_MS

    @cached_property
    def end_ms(self) -> int:
        return self.periods * self.step_ms

    @property
    def end_h(self) -> float:
        return self.end_ms / HOUR_MS

    @cached_property
    def reach_ms(self) -> int:
        return (self.periods + self.horizon) * self.step_ms

    @cached_property
    def without_horizon(self) -> "Timeline":
        return Timeline(self.start, self.step_ms, self.periods, 0)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of every period, to the end of the last horizon."""
        step = pd.Timedelta(milliseconds=self.step_ms)
        return pd.date_range(self.start, periods=self.periods + self.horizon, freq=step)

    @cached_property
    def wall_h(self) -> np.ndarray:
        """What a wall clock shows at `times`, in hours from the first day's midnight."""
        wall = self.times.tz_localize(None)
        return ((wall - wall[0].normalize()) / pd.Timedelta(hours=1)).to_numpy()

    def quarter_hours_ms(self) -> np.ndarray:
        """When the clock's quarter hours begin, after the run's start and before its end."""
        past_ms = round(self.wall_h.item(0) * HOUR_MS) % QUARTER_MS
        return np.arange(QUARTER_MS - past_ms, self.end_ms, QUARTER_MS)

    def calendar_days(self) -> range:
        """Days from the first one whose stays can matter: yesterday's, to the last horizon's."""
        return range(-1, math.ceil(self.wall_h.item(0) / 24 + self.reach_ms / DAY_MS) + 1)

    def midnight(self, day: int) -> pd.Timestamp:
        """The start of a calendar day."""
        date = self.start.tz_localize(None).normalize() + pd.Timedelta(days=day)
        return date.tz_localize(self.start.tz, ambiguous=True, nonexistent="shift_forward")

    def midnight_ms(self, day: int) -> int:
        if self.start.tz is None:
            return day * DAY_MS - round(self.wall_h.item(0) * HOUR_MS)
        return (self.midnight(day) - self.start) // pd.Timedelta(milliseconds=1)

    def clock_ms(self, day: int, hours: ArrayLike) -> np.ndarray:
        """When a wall clock shows these hours from a day's midnight, as clock ticks.

        A time that a clock change repeats is the first, and one that it skips is an hour later.
        """
        wall_ms = to_ms(hours)
        if self.start.tz is None:
            return self.midnight_ms(day) + wall_ms
        date = self.start.tz_localize(None).normalize() + pd.Timedelta(days=day)
        times = on_the_clock(date + pd.to_timedelta(wall_ms.ravel(), unit="ms"), self.start.tz)
        elapsed_ms = (times - self.start) // pd.Timedelta(milliseconds=1)
        return elapsed_ms.to_numpy().reshape(wall_ms.shape)

    def ticks(self, times: pd.Series) -> np.ndarray:
        """Timestamps as clock ticks; a missing one is NEVER."""
        elapsed = (times - self.start) / pd.Timedelta(milliseconds=1)
        return np.rint(elapsed.fillna(NEVER).to_numpy(float)).astype(np.int64)

    def timestamps(self, ticks: np.ndarray) -> pd.DatetimeIndex:
        """Clock ticks as timestamps; NEVER is missing."""
        elapsed = ticks.astype("timedelta64[ms]")
        elapsed[ticks >= NEVER] = np.timedelta64("NaT")
        return self.start + pd.TimedeltaIndex(elapsed)

    def daily(self, values: Sequence[float], days: int = 1) -> np.ndarray:
        """Each period's mean of equal steps that span `days` from midnight, and then repeat."""
        if (key := (tuple(values), days)) not in self._daily:
            self._daily[key] = self._means(np.array(values, dtype=float), days)
        return self._daily[key].copy()

    @cached_property
    def _daily(self) -> dict[tuple[tuple[float, ...], int], np.ndarray]:
        """Every run of a study asks for the same series."""
        return {}

    def _means(self, steps: np.ndarray, days: int) -> np.ndarray:
        cycle_h = 24.0 * days
        edges_h = np.linspace(0, cycle_h, len(steps) + 1)
        area = np.concatenate([[0], np.cumsum(steps)]) * cycle_h / len(steps)

        def area_of(wall_h: np.ndarray, length_h: float) -> np.ndarray:
            from_h = wall_h % cycle_h
            wraps, to_h = np.divmod(from_h + length_h, cycle_h)
            return (
                wraps * area[-1] + np.interp(to_h, edges_h, area) - np.interp(from_h, edges_h, area)
            )

        between = area_of(self.wall_h, self.step_h)
        # A period within which the clock changes is added up by the second.
        for period in np.flatnonzero(np.abs(np.diff(self.wall_h) - self.step_h) > 1e-6):
            seconds_h = Timeline(self.times[period], 1000, self.step_ms // 1000, 0).wall_h
            between[period] = area_of(
                seconds_h - seconds_h[0] + self.wall_h[period], 1 / 3600
            ).sum()
        # Rounding keeps equal steps equal, which a tie between two prices relies on.
        return np.round(between / self.step_h, 9)
