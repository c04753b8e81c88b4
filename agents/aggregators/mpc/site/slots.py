"""The stretches of a horizon in which a schedule holds power steady."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cosim.policy.observations import AggregatorObservation
from cosim.policy.tasks import Tasks

FINE_H, HOURLY_H = 0.75, 6.0
"""How far ahead a coarse horizon keeps single periods, and single hours."""
MOST_STEPS, MOST_EVENTS = 24, 200


@dataclass(frozen=True)
class Cells:
    """One entry for each slot that each task touches, task by task."""

    task: np.ndarray
    slot: np.ndarray
    hours: np.ndarray
    """For which it is there."""
    share: np.ndarray
    """Those hours over the slot's."""


@dataclass(frozen=True)
class Slots:
    """A block is one or more whole periods. A slot is a block, or a part between two events."""

    now: AggregatorObservation
    block_edges: np.ndarray
    """In periods from now, as are `edges`."""
    edges: np.ndarray

    @classmethod
    def by_period(cls, now: AggregatorObservation, events_h: np.ndarray | None = None) -> Self:
        """Cut at the nearest of these times too."""
        whole = np.arange(now.horizon + 1)
        if events_h is None:
            return cls(now, whole, whole.astype(float))
        events = np.unique(np.round((events_h - now.time_h) / now.step_h, 8))
        events = events[(events > 0) & (events < now.horizon) & (events % 1 > 0)]
        return cls(now, whole, np.union1d(whole, events[:MOST_EVENTS]))

    @classmethod
    def coarse(cls, now: AggregatorObservation) -> Self:
        """Periods, then clock hours, then pairs of them, cut where a tariff or limit steps."""
        ahead_h = np.arange(now.horizon) * now.step_h
        hour = np.floor(now.hour_of_day + ahead_h + 1e-9)
        is_far = hour >= 2 * np.ceil((now.hour_of_day + HOURLY_H) / 2)
        starts = np.diff(hour - is_far * (hour % 2), prepend=-1) > 0
        starts |= hour < np.ceil(now.hour_of_day + FINE_H - 1e-9)
        starts[:2], meter = True, now.meter
        for series in (meter.month, meter.import_limit_kw, now.price_per_kwh, meter.export_per_kwh):
            steps = series[1:] != series[:-1]
            starts[1:] |= steps if steps.sum() <= MOST_STEPS else np.diff(hour) > 0
        edges = np.append(np.flatnonzero(starts), now.horizon)
        return cls(now, edges, edges.astype(float))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def edges_h(self) -> np.ndarray:
        return self.edges * self.now.step_h

    @cached_property
    def hours(self) -> np.ndarray:
        return np.diff(self.edges_h)

    @cached_property
    def block(self) -> np.ndarray:
        """By slot. Block 0 is this period."""
        return self.block_edges.searchsorted(self.edges[:-1], side="right") - 1

    @cached_property
    def block_hours(self) -> np.ndarray:
        return np.diff(self.block_edges) * self.now.step_h

    @cached_property
    def end_s(self) -> np.ndarray:
        """From the start of the run, so that it names a slot from period to period."""
        return np.round((self.now.time_h + self.edges_h[1:]) * 3600).astype(np.int64)

    @cached_property
    def block_end_s(self) -> np.ndarray:
        return self.end_s[self.edges.searchsorted(self.block_edges[1:]) - 1]

    def block_mean(self, by_period: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(by_period, self.block_edges[:-1], axis=-1)
        return sums * (self.now.step_h / self.block_hours)

    def mean(self, by_period: np.ndarray) -> np.ndarray:
        """By slot, along the last axis."""
        return self.block_mean(by_period)[..., self.block]

    def least(self, by_period: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(by_period, self.block_edges[:-1], axis=-1)[..., self.block]

    def cells(self, tasks: Tasks) -> Cells:
        floor_kwh = np.where(tasks.max_discharge_kw > 0, tasks.min_kwh, tasks.stored_kwh)
        can_move = (tasks.max_kwh - floor_kwh > 1e-7) & (tasks.end_h - tasks.start_h > 1e-7)
        edges_h = self.edges_h
        first = edges_h.searchsorted(tasks.start_h + 2e-8, side="right") - 1
        last = np.minimum(edges_h.searchsorted(tasks.end_h - 2e-8), len(self))
        task, slot = ranges(first, np.where(can_move, last - first, 0))
        hours = np.minimum(tasks.end_h[task], edges_h[slot + 1]) - np.maximum(
            tasks.start_h[task], edges_h[slot]
        )
        return Cells(task, slot, hours, hours / self.hours[slot])


def ranges(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of consecutive numbers, end to end: which run each entry is in, and its number."""
    run = np.repeat(np.arange(len(first)), counts)
    return run, np.arange(len(run)) + (first - np.cumsum(counts) + counts)[run]
