"""The rate at which drivers leave, fitted to stays of which some are still under way.

A stay's rate is the pool's, by its declared length and the time to its declared end, times a factor
of its driver and one of its day. Both factors are gamma distributed around 1, with fitted spreads.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from cosim.base.compiled import compiled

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
_LOG_SHAPES, _SHAPE_COLUMN = np.log(SHAPES), SHAPES[:, None]


class Moments:
    """A moment in each of some stays, as its cell and the hours that it lies into it.

    `time_h` may have a row for each of several moments.
    """

    def __init__(self, time_h: np.ndarray, arrival_h: np.ndarray, declared_h: np.ndarray) -> None:
        self.into_h = (time_h - declared_h).ravel()
        self.cell, self.shape = np.empty(len(self.into_h), np.int64), time_h.shape
        _locate(declared_h - arrival_h, self.into_h, self.cell)

    def count(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self.cell, weights, CELLS[0] * CELLS[1]).reshape(CELLS)


class Rates:
    """The pool's departures an hour, by cell."""

    def __init__(self, per_h: np.ndarray) -> None:
        whole = per_h * WIDTHS_H
        self._per_h, self._before = per_h.ravel(), (whole.cumsum(axis=1) - whole).ravel()

    def until(self, moments: Moments) -> np.ndarray:
        """The rate's integral from the first band's start."""
        integral = np.empty(len(moments.cell))
        _integrate(self._before, self._per_h, moments.cell, moments.into_h, integral)
        return integral.reshape(moments.shape)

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
    pooled: np.ndarray
    """The integral of `rates` over each stay."""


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
    departures, kinds = end.count(left), [_Groups(group, left) for group in groups]
    for _ in range(ROUNDS):
        hours = _hours_between(start, end, factors[0] * factors[1])
        rates.append(_shrunk(departures, hours, prior_per_h, prior_h))
        pooled = rates[-1].between(start, end)
        for own, kind in enumerate(kinds):
            shapes[own], factors[own] = kind.fit(pooled * factors[1 - own])
    return Fit(rates[-1], rates[0], shapes, factors, pooled)


class _Groups:
    """The days, or the drivers, with the departures of each."""

    def __init__(self, group: np.ndarray, left: np.ndarray) -> None:
        self._group, self._count = group, np.bincount(group, left)
        has_stays = np.bincount(group) > 0
        self._share = has_stays / np.count_nonzero(has_stays)
        count = self._count.astype(int)
        times = np.arange(count.max() + 1)
        fixed = gammaln(_SHAPE_COLUMN + times) - gammaln(_SHAPE_COLUMN)
        self._fixed = (fixed - times * _LOG_SHAPES[:, None]).take(count, axis=1)
        """The terms of each one's log likelihood that the expected departures have no part in."""

    def fit(self, by_stay: np.ndarray) -> tuple[float, np.ndarray]:
        """The shape, and each stay's factor, from the departures that are expected without it.

        The shape is the geometric mean of `SHAPES`, weighted by the counts' negative binomial
        likelihood.
        """
        count, expected = self._count, np.bincount(self._group, by_stay)
        terms = self._fixed - (_SHAPE_COLUMN + count) * np.log1p(expected / _SHAPE_COLUMN)
        likelihood = terms.dot(np.sign(expected))
        weights = np.exp(likelihood - max(likelihood.tolist()))
        shape = math.exp(weights.dot(_LOG_SHAPES) / sum(weights.tolist()))
        factor = (shape + count) / (shape + expected)
        # The level is the pool's to carry, which it would otherwise take many rounds to find.
        return shape, (factor / factor.dot(self._share)).take(self._group)


def _hours_between(start: Moments, end: Moments, weights: np.ndarray) -> np.ndarray:
    """The weighted hours of these spans in each cell."""
    sums = np.zeros((2, CELLS[0] * CELLS[1]))
    _add_spans(start.cell, start.into_h, end.cell, end.into_h, weights, sums)
    ending, partial_h = sums[0].reshape(CELLS), sums[1].reshape(CELLS)
    passed = ending.cumsum(axis=1)
    return np.maximum((passed[:, -1:] - passed) * WIDTHS_H + partial_h, 0)


def _shrunk(departures: np.ndarray, hours: np.ndarray, prior_per_h: float, prior_h: float) -> Rates:
    by_band, band_h, due = departures.sum(axis=0), hours.sum(axis=0), len(BEFORE_H)
    early = (by_band[:due].sum() + prior_h * prior_per_h) / (band_h[:due].sum() + prior_h)
    overdue = (by_band[due:].sum() + 1) / (band_h[due:].sum() + 1 / OVERDUE_PER_H)
    mean = np.where(EDGES_H[1:] <= 0, early, overdue)
    band = (by_band + BAND_WEIGHT) / (band_h + BAND_WEIGHT / mean)
    return Rates((departures + CELL_WEIGHT) / (hours + CELL_WEIGHT / band))


@compiled
def _locate(length_h: np.ndarray, hours: np.ndarray, cell: np.ndarray) -> None:
    """Turns the `hours` from the declared end into those from the start of their cell."""
    for moment in range(len(hours)):
        own_h, length, band = length_h[moment % len(length_h)], 0, 0
        for edge in range(len(LENGTHS_H)):
            length += LENGTHS_H[edge] < own_h
        for edge in range(1, CELLS[1]):
            band += EDGES_H[edge] < hours[moment]
        cell[moment] = length * CELLS[1] + band
        hours[moment] -= EDGES_H[band]


@compiled
def _integrate(
    before: np.ndarray, per_h: np.ndarray, cell: np.ndarray, into_h: np.ndarray, out: np.ndarray
) -> None:
    for moment in range(len(cell)):
        out[moment] = before[cell[moment]] + per_h[cell[moment]] * into_h[moment]


@compiled
def _add_spans(
    first: np.ndarray,
    first_h: np.ndarray,
    last: np.ndarray,
    last_h: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Rows: the weight that ends in each cell less what starts, and so for the hours into it."""
    for span in range(len(weights)):
        sums[0, last[span]] += weights[span]
        sums[0, first[span]] -= weights[span]
        sums[1, last[span]] += weights[span] * last_h[span]
        sums[1, first[span]] -= weights[span] * first_h[span]
