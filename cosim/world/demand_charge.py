"""Each calendar month's highest mean import over a clock quarter hour."""

from datetime import timedelta

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER, QUARTER_MS, Timeline


class MonthlyPeaks:
    """A quarter hour that the run covers in part counts by its mean over that part."""

    def __init__(self, timeline: Timeline, charge_per_kw: float) -> None:
        self._timeline = timeline
        self._month_ms = _month_starts_ms(timeline)
        covered_ms = np.diff(self._month_ms.clip(0, timeline.end_ms))
        self.cost_per_kw = charge_per_kw * covered_ms / np.diff(self._month_ms)
        """By month of the run, as is `peak_kw`."""
        self.peak_kw = np.zeros(len(covered_ms))
        # What follows the run is a month of its own, at the last month's cost. A peak in it is then
        # neither free to an optimiser, nor paid for by this run's bill.
        start_ms = np.arange(timeline.periods + timeline.horizon) * timeline.step_ms
        month = self._month_ms.searchsorted(np.minimum(start_ms, timeline.end_ms - 1), "right") - 1
        self._months, self._costs_per_kw = (
            month + (start_ms >= timeline.end_ms),
            self.cost_per_kw[month],
        )
        self.quarter_kwh = 0.0
        self._month = self._quarter_ms = 0
        self._due_ms = int(timeline.quarter_hours_ms()[:1].min(initial=timeline.end_ms))

    @property
    def so_far_kw(self) -> float:
        return float(self.peak_kw[self._month])

    @property
    def cost(self) -> float:
        return float(self.peak_kw @ self.cost_per_kw)

    def add(self, import_kwh: float, until_ms: int) -> None:
        """Takes a stretch of import that lies within one quarter hour."""
        self.quarter_kwh += import_kwh
        if until_ms < self._due_ms:
            return
        mean_kw = self.quarter_kwh * HOUR_MS / (until_ms - self._quarter_ms)
        self.peak_kw[self._month] = max(self.so_far_kw, mean_kw)
        end_ms = self._timeline.end_ms
        self.quarter_kwh, self._quarter_ms = 0.0, until_ms
        self._due_ms = min(until_ms + QUARTER_MS, end_ms) if until_ms < end_ms else NEVER
        self._month += self._month_ms[self._month + 1] <= until_ms < end_ms

    def ahead(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The month of each period of the horizon, counted from this one, and its cost of a kW."""
        ahead = slice(period, period + self._timeline.horizon)
        return self._months[ahead] - self._months[period], self._costs_per_kw[ahead].copy()


def _month_starts_ms(timeline: Timeline) -> np.ndarray:
    """From the start of the run's first month to the end of its last."""
    first = timeline.start.date()
    starts_ms, day = [timeline.midnight_ms(1 - first.day)], first.replace(day=1)
    while starts_ms[-1] < timeline.end_ms:
        day = (day + timedelta(days=31)).replace(day=1)
        starts_ms.append(timeline.midnight_ms((day - first).days))
    return np.array(starts_ms)
