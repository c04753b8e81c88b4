"""Relative errors of forecasts that are made anew each period."""

import math

import numpy as np

from cosim.base.autoregression import autoregression
from cosim.base.timeline import DAY_MS, Timeline
from cosim.behaviour.streams import Streams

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
        self._memory = np.exp(-timeline.step_h / MEMORY_H)
        self._ahead = np.arange(timeline.horizon)
        self._unbiased = np.ones(timeline.horizon)
        self._unbiased.setflags(write=False)
        self._lead = np.minimum(self._ahead, self._day - 1)
        self._first, self._errors = 0, np.zeros((0, self._day))
        """A row for each period from `_first`, and a column for each lead."""
        self._yesterdays: np.ndarray | None = None

    def bias(self, period: int) -> np.ndarray:
        """The forecast over the truth, across the horizon. Periods must be asked for in order."""
        if not self._revision_deviation:
            return self._unbiased
        while self._first + len(self._errors) < period + len(self._ahead):
            self._add_a_day(keep_from=period)
        return 1 + self._errors[period - self._first + self._ahead, self._lead]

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
        return self._revision_deviation * autoregression(shocks, self._memory)
