"""Relative errors of forecasts that are made anew each period."""

import math
from functools import cached_property

import numpy as np

from cosim.base.autoregression import autoregression
from cosim.base.timeline import DAY_MS, Timeline
from cosim.behaviour.streams import Streams
from cosim.policy.observations import read_only

MEMORY_H = 4.0


class ForecastErrors:
    """A forecast's error is the sum of the revisions that are still to come.

    Each period brings a revision of the next 24 hours, alike for neighbouring times and
    independent of all others. So earlier forecasts tell nothing that the latest does not.
    """

    def __init__(self, deviation: float, timeline: Timeline, streams: Streams, name: str) -> None:
        self._streams, self._name = streams, name
        self._day = -(-DAY_MS // timeline.step_ms)
        self._revision_deviation = deviation / math.sqrt(self._day)
        self._horizon, self._step_h = timeline.horizon, timeline.step_h
        self._first, self._errors = 0, np.zeros((0, self._day))
        """A row for each period from `_first`, and a column for each lead."""
        self._yesterdays: np.ndarray | None = None

    def forecast(self, truth: np.ndarray, period: int) -> np.ndarray:
        """That of a series by period, across the horizon. It is read-only, and no view."""
        ahead = truth[period : period + self._horizon]
        return read_only(ahead * self.bias(period) if self._revision_deviation else ahead.copy())

    def bias(self, period: int) -> np.ndarray:
        """The forecast over the truth, across the horizon. Periods must be asked for in order."""
        if not self._revision_deviation:
            return self._unbiased
        while self._first + len(self._errors) < period + self._horizon:
            self._add_a_day(keep_from=period)
        return 1 + self._errors[period - self._first :].take(self._cells)

    @cached_property
    def _unbiased(self) -> np.ndarray:
        return read_only(np.ones(self._horizon))

    @cached_property
    def _cells(self) -> np.ndarray:
        """Where each period of the horizon has its error, counted from the first one's row."""
        ahead = np.arange(self._horizon)
        return ahead * self._day + np.minimum(ahead, self._day - 1)

    def _add_a_day(self, keep_from: int) -> None:
        day, lead = (self._first + len(self._errors)) // self._day, np.arange(self._day)
        before = self._revisions(day - 1) if self._yesterdays is None else self._yesterdays
        self._yesterdays = self._revisions(day)
        revisions = np.concatenate([before, self._yesterdays])
        errors = revisions[self._day + lead[:, None] - lead, lead].cumsum(axis=1)
        past = min(keep_from - self._first, len(self._errors))
        self._first, self._errors = self._first + past, np.vstack([self._errors[past:], errors])

    def _revisions(self, day: int) -> np.ndarray:
        """A row for each period that brings one, and a column for each lead."""
        shocks = self._streams.draw(self._name, day).standard_normal((self._day, self._day))
        return self._revision_deviation * autoregression(shocks, np.exp(-self._step_h / MEMORY_H))
