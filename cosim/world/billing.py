"""The slots of time in which no price, limit or other load changes. Meters are read after each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cosim.base.timeline import MINUTE_MS, QUARTER_MS, Timeline
from cosim.scenario.series import Series

GRID_PRICE = "prices.per_kwh"


@dataclass(frozen=True)
class Billing:
    """A slot is a period, or a part of one in which a price or a site's power changes, or a
    quarter hour begins at a site that keeps its peak.
    """

    start_ms: np.ndarray
    period: np.ndarray
    prices: dict[str, np.ndarray]
    """By scenario key, and then by slot."""
    powers: dict[str, np.ndarray]
    """The same for sites' buildings, solar and limits."""
    finer_than_periods: list[str]
    """The keys of those that change within a period."""
    end_ms: np.ndarray
    quarter_hours: tuple[np.ndarray, np.ndarray] | None
    """The first slot and the ms of each clock quarter hour, if each begins with a slot."""

    @classmethod
    def of(
        cls,
        prices: Mapping[str, Series],
        powers: Mapping[str, Series],
        timeline: Timeline,
        by_quarter_hours: bool,
    ) -> "Billing":
        series = {**prices, **powers}
        ticks_ms = [_tick_ms(each, timeline) for each in series.values()]
        tick_ms = math.gcd(timeline.step_ms, *ticks_ms)
        per_period = timeline.step_ms // tick_ms
        ticks = Timeline(timeline.start, tick_ms, timeline.periods * per_period, 0)
        by_tick = {
            key: each.on(ticks if per_period > 1 else timeline) for key, each in series.items()
        }
        starts_period = np.arange(ticks.periods) % per_period == 0
        changes = {
            key: ~starts_period & (np.abs(np.diff(each[: ticks.periods], prepend=0)) > 1e-8)
            for key, each in by_tick.items()
        }
        first = np.flatnonzero(np.logical_or.reduce([starts_period, *changes.values()]))
        start_ms = first * tick_ms
        if by_quarter_hours:
            start_ms = np.union1d(start_ms, timeline.quarter_hours_ms())
        edges_ms = np.union1d([0, timeline.end_ms], timeline.quarter_hours_ms())
        opening = start_ms.searchsorted(edges_ms[:-1], "right") - 1
        return cls(
            start_ms,
            start_ms // timeline.step_ms,
            {key: by_tick[key][start_ms // tick_ms] for key in prices},
            {key: by_tick[key][start_ms // tick_ms] for key in powers},
            [key for key, each in changes.items() if each.any()],
            np.append(start_ms[1:], timeline.end_ms),
            (opening, np.diff(edges_ms)) if (start_ms[opening] == edges_ms[:-1]).all() else None,
        )

    def slot_at(self, time_ms: np.ndarray) -> np.ndarray:
        return self.start_ms.searchsorted(time_ms, side="right") - 1


def _tick_ms(series: Series, timeline: Timeline) -> int:
    """A whole number of minutes at whose multiples the series changes, or else one minute."""
    if series.values and len(set(series.values)) == 1:
        return timeline.step_ms
    steps = series.read()
    # Zones differ from one another by whole quarter hours.
    offsets_ms = [QUARTER_MS, round(steps.step_s * 1000)] + [
        (each - each.normalize()).value // 10**6 for each in (timeline.start, steps.start) if each
    ]
    tick_ms = math.gcd(*offsets_ms)
    return MINUTE_MS if tick_ms % MINUTE_MS else tick_ms
