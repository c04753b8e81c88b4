"""The rate at which drivers leave, fitted to stays of which some are still under way.

A stay's rate is the pool's, by its declared length and the time to its declared end, times a factor
of its driver and one of its day. Both factors are gamma distributed around 1, with fitted spreads.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

BEFORE_H = [1e4, 24, 16, 12, 10, 8, 7, 6, 5, 4, 3, 2, 1.5, 1, 0.75, 0.5, 0.25, 0.125]
EDGES_H = np.array([*np.negative(BEFORE_H), 0, 0.25, 0.5, 1, 2, 4, 8, 1e4])
"""The bands of time, from the declared departure, within which a rate is constant."""
WIDTHS_H = np.diff(EDGES_H)
LENGTHS_H = np.array([1.5, 3, 6, 12])
"""Where the classes of declared length part."""
CELLS = (len(LENGTHS_H) + 1, len(WIDTHS_H))
OVERDUE_PER_H = 0.5
"""Assumed until a driver has outstayed their word."""
BAND_WEIGHT, CELL_WEIGHT = 0.5, 3.0
"""In departures: how firmly a band is held to the mean of all bands, and a cell to its band."""
SHAPES = np.geomspace(0.125, 128, 11)
"""The gamma shapes that are tried. A factor's variance is 1 / shape."""
ROUNDS = 4


class Moments:
    """A moment in each of some stays, as its cell and the hours that it lies into it.

    `time_h` may have a row for each of several moments.
    """

    def __init__(self, time_h: np.ndarray, arrival_h: np.ndarray, declared_h: np.ndarray) -> None:
        from_end_h = time_h - declared_h
        band = EDGES_H[1:-1].searchsorted(from_end_h)
        self.cell = LENGTHS_H.searchsorted(declared_h - arrival_h) * CELLS[1] + band
        self.into_h = from_end_h - EDGES_H[band]

    def count(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.cell, weights, CELLS[0] * CELLS[1]).reshape(CELLS)

    def hours_before(self, weights: np.ndarray) -> np.ndarray:
        """The weighted hours in each cell that come before these moments."""
        within = self.count(weights)
        later = within.sum(axis=1, keepdims=True) - within.cumsum(axis=1)
        return later * WIDTHS_H + self.count(weights * self.into_h)


@dataclass(frozen=True)
class Rates:
    """The pool's departures an hour, by cell."""

    per_h: np.ndarray

    @cached_property
    def _before(self) -> np.ndarray:
        whole = self.per_h * WIDTHS_H
        return (whole.cumsum(axis=1) - whole).ravel()

    def until(self, moments: Moments) -> np.ndarray:
        """The rate's integral from the first band's start."""
        return self._before[moments.cell] + self.per_h.ravel()[moments.cell] * moments.into_h

    def between(self, start: Moments, end: Moments) -> np.ndarray:
        """The rate's integral over each span."""
        return np.maximum(self.until(end) - self.until(start), 0)


@dataclass(frozen=True)
class Fit:
    """`shapes` and `factors` have an entry for the days, and one for the drivers."""

    rates: Rates
    """For factors of 1."""
    plain: Rates
    """Of all stays together, as if there were no factors."""
    shapes: list[float]
    factors: list[np.ndarray]
    """By stay."""


def fit(
    start: Moments,
    end: Moments,
    left: np.ndarray,
    groups: list[np.ndarray],
    prior_per_h: float,
    prior_h: float,
) -> Fit:
    """Fits the pool, the days and the drivers in turn, each with the others held.

    `left` is 1 for a stay that ended at another time than declared. `groups` has each stay's day,
    and its driver.
    """
    factors, shapes, rates = [np.ones(len(left))] * 2, [1.0] * 2, []
    departures, counts = end.count(left), [np.bincount(group, left) for group in groups]
    has_stays = [np.bincount(group) > 0 for group in groups]
    for _ in range(ROUNDS):
        weights = factors[0] * factors[1]
        hours = np.maximum(end.hours_before(weights) - start.hours_before(weights), 0)
        rates.append(_shrunk(departures, hours, prior_per_h, prior_h))
        pooled = rates[-1].between(start, end)
        for own, (group, count) in enumerate(zip(groups, counts, strict=True)):
            expected = np.bincount(group, pooled * factors[1 - own])
            shape = shapes[own] = _shape(count, expected)
            factor = (shape + count) / (shape + expected)
            # The level is the pool's to carry, which it would otherwise take many rounds to find.
            factors[own] = factor[group] / factor[has_stays[own]].mean()
    return Fit(rates[-1], rates[0], shapes, factors)


def _shrunk(departures: np.ndarray, hours: np.ndarray, prior_per_h: float, prior_h: float) -> Rates:
    by_band, band_h, due = departures.sum(axis=0), hours.sum(axis=0), len(BEFORE_H)
    early = (by_band[:due].sum() + prior_h * prior_per_h) / (band_h[:due].sum() + prior_h)
    overdue = (by_band[due:].sum() + 1) / (band_h[due:].sum() + 1 / OVERDUE_PER_H)
    mean = np.where(EDGES_H[1:] <= 0, early, overdue)
    band = (by_band + BAND_WEIGHT) / (band_h + BAND_WEIGHT / mean)
    return Rates((departures + CELL_WEIGHT) / (hours + CELL_WEIGHT / band))


def _shape(count: np.ndarray, expected: np.ndarray) -> float:
    """The geometric mean of `SHAPES`, weighted by the counts' negative binomial likelihood."""
    seen, shape = expected > 0, SHAPES[:, None]
    count, expected = count[seen], expected[seen]
    times = np.bincount(count.astype(int))
    likelihood = (gammaln(shape + np.arange(len(times))) - gammaln(shape)) @ times
    likelihood -= ((shape + count) * np.log1p(expected / shape)).sum(axis=1)
    likelihood -= count.sum() * np.log(SHAPES)
    weights = np.exp(likelihood - likelihood.max())
    return float(np.exp(weights @ np.log(SHAPES) / weights.sum()))
