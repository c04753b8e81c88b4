"""Scenarios of a regulation signal: a Gaussian copula fitted to a history, drawn and reduced."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from cosim.base.autoregression import autoregression
from cosim.policy.regulation import STEPS_PER_HOUR


@dataclass(frozen=True)
class Scenarios:
    signal_mw: np.ndarray
    """A row a scenario, a column every 5 minutes."""
    probability: np.ndarray


def draw_paths(
    history: np.ndarray, count: int, steps: int, random: np.random.Generator
) -> np.ndarray:
    """Paths with the history's distribution and lag-one correlation.

    A normal process with exponential covariance is mapped through the history's quantiles.
    """
    normal = autoregression(random.standard_normal((count, steps)), _memory(history))
    return _quantiles(np.sort(history), ndtr(normal))


def reduce_paths(paths: np.ndarray, count: int) -> Scenarios:
    """Fast forward selection (Heitsch and Roemisch): a dropped path's weight goes to the nearest.

    Paths are compared by their mean, spread and steps. Compared point by point, the quietest would
    be kept, which have too little memory. Some hours are still calm by chance, so each hour's
    values are stretched, in their own order, to the distribution of all the paths.
    """
    traits = [paths.mean(axis=1), paths.std(axis=1), np.diff(paths).std(axis=1)]
    distance = cdist(np.transpose(traits), np.transpose(traits))
    nearest, kept = np.full(len(paths), np.inf), list[int]()
    for _ in range(min(count, len(paths))):
        left = np.minimum(distance, nearest).sum(axis=1)
        left[kept] = np.inf
        kept.append(int(left.argmin()))
        nearest = np.minimum(nearest, distance[kept[-1]])
    shares = np.bincount(distance[kept].argmin(axis=0), minlength=len(kept)) / len(paths)
    chosen, probability = paths[kept][shares > 0], shares[shares > 0]

    area = np.cumsum(np.append(0, np.sort(paths, axis=None))) / paths.size
    hours = np.split(chosen, chosen.shape[1] // STEPS_PER_HOUR, axis=1)
    return Scenarios(
        np.hstack([_stretched(hour, probability, area) for hour in hours]), probability
    )


def _stretched(values: np.ndarray, probability: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Each value becomes the mean of its slice of the quantiles whose integral is `area`."""
    order = np.argsort(values, axis=None, kind="stable")
    weight = np.repeat(probability / values.shape[1], values.shape[1])[order]
    edges = np.interp(np.cumsum(np.append(0, weight)), np.linspace(0, 1, len(area)), area)
    stretched = np.empty(values.size)
    stretched[order] = np.diff(edges) / weight
    return stretched.reshape(values.shape).round(9)


def _quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.interp(levels * len(ordered) - 0.5, np.arange(len(ordered)), ordered)


def _memory(history: np.ndarray) -> float:
    """The correlation of the normal process that becomes the history's after the mapping."""
    if np.ptp(history[1:]) == 0 or np.ptp(history[:-1]) == 0:
        return 0.0
    wanted, ordered = np.corrcoef(history[:-1], history[1:])[0, 1], np.sort(history)
    points = np.linspace(-5, 5, 201)
    weight = np.exp(-(points**2) / 2) / np.exp(-(points**2) / 2).sum()
    first = _quantiles(ordered, ndtr(points))
    mean = weight @ first

    def excess(memory: float) -> float:
        next_points = memory * points[:, None] + np.sqrt(1 - memory**2) * points
        then = _quantiles(ordered, ndtr(next_points)) @ weight
        return weight @ ((first - mean) * (then - mean)) - wanted * (weight @ (first - mean) ** 2)

    limit = 0.9999
    if excess(-limit) * excess(limit) >= 0:
        return limit * float(np.sign(wanted))
    return brentq(excess, -limit, limit, xtol=1e-6)
