"""When each driver will really leave, learned from the site's stays.

The logarithm of a stay's hazard is a weighted sum of those that `similar_stays` gives. The weights
are a Poisson regression, which takes one Newton step for each stay that ends, and slowly forgets.
"""

from dataclasses import dataclass

import numpy as np

from agents.aggregators.hedge.similar_stays import (
    BINS,
    EDGES_H,
    ON_TIME_H,
    STAY,
    Likeness,
    hazards,
)
from cosim.base.compiled import compiled

MOST_STAYS, MEMORY_H = 30_000, 365 * 24
FIRST_WEIGHTS = np.array([0, 0, 0, 0.1, 0.1, 0.25, 0.15, 0.3, 0.1, 0, 0, 0])
"""Of the rows of `hazards`, and an intercept. With no record, they give the prior."""
FIRMNESS, KEPT = 15.0, 0.998
"""The precision of the first weights, and the share of later evidence that outlasts a stay."""
CURVE = BINS + 3
"""A curve is the chance of staying to each edge, the declared length, and the share gone then."""


@dataclass(frozen=True)
class Guess:
    curve: np.ndarray
    evidence: np.ndarray
    """The hazards that it was made of."""


class Departures:
    """Times are hours from the start of the run."""

    def __init__(self) -> None:
        self._likeness = Likeness()
        self._record, self._count, self._dropped = np.zeros(256, STAY), 0, 0
        self._weights = FIRST_WEIGHTS.copy()
        self._precision = FIRMNESS * np.eye(len(FIRST_WEIGHTS))

    def guess(self, stay: np.ndarray, time_h: float) -> Guess:
        """For one `STAY`, in an array."""
        evidence, on_time = hazards(stay[0], self._record[: self._count], time_h, self._likeness)
        curve = _curve(evidence, self._weights, stay["declared_h"].item(), on_time)
        return Guess(curve, evidence.astype(np.float32))

    def add(self, stays: np.ndarray) -> int:
        """Records stays, ended or not. Returns the number of the first."""
        if self._count + len(stays) > len(self._record):
            known = self._record[: self._count]
            is_recent = known["arrival_h"] > stays["arrival_h"].max() - MEMORY_H
            old = max(int(np.append(is_recent, True).argmax()), self._count - MOST_STAYS)
            self._count, self._dropped = self._count - old, self._dropped + old
            self._record = np.append(known[old:], np.zeros(len(stays) + self._count // 4, STAY))
        self._record[self._count : self._count + len(stays)] = stays
        self._count += len(stays)
        return self._dropped + self._count - len(stays)

    def amend(self, number: int, column: str, hours: float) -> None:
        if number >= self._dropped:
            self._record[column][number - self._dropped] = hours

    def learn(self, guess: Guess, length_h: float) -> None:
        has_left = abs(length_h - guess.curve[-2]) >= ON_TIME_H
        slope, bend = _fit(guess.evidence, self._weights, length_h, has_left)
        self._precision = KEPT * self._precision + bend + (1 - KEPT) * FIRMNESS * np.eye(len(slope))
        self._weights += np.linalg.solve(self._precision, slope)


def certain(declared_h: float) -> Guess:
    return Guess(np.append(np.ones(BINS + 1), [declared_h, 1.0]), np.zeros((0, BINS), np.float32))


@compiled
def staying(
    curves: np.ndarray, stayed_h: np.ndarray, step_h: float, periods: int
) -> tuple[np.ndarray, np.ndarray]:
    """The hours that each stay (a row) can use in each period, and its chance of being there.

    `stayed_h` is how long each has lasted, and negative for one that is still to come.
    """
    hours, chances = np.zeros((len(curves), periods)), np.zeros((len(curves), periods))
    for row in range(len(curves)):
        curve, place, so_far = curves[row], 0, 1.0
        declared_h, on_time = curve[-2], curve[-1] * (stayed_h[row] < curve[-2])
        for period in range(-1, periods):  # the first round finds the chance of having got so far
            from_h = max(stayed_h[row] + max(period, 0) * step_h, 0.0)
            until_h = max(stayed_h[row] + (period + 1) * step_h, 0.0)
            if on_time > 0.5 and from_h + 1e-9 < declared_h < until_h:
                until_h = declared_h
            middle_h = min((from_h + until_h) / 2, EDGES_H[-1])
            while EDGES_H[place + 1] < middle_h:
                place += 1
            part = (middle_h - EDGES_H[place]) / (EDGES_H[place + 1] - EDGES_H[place])
            chance = curve[place] + part * (curve[place + 1] - curve[place])
            if period < 0:
                so_far = chance
            elif until_h > from_h:
                overdue = min(max(until_h - declared_h, 0.0) / (until_h - from_h), 1.0)
                hours[row, period] = until_h - from_h
                chances[row, period] = chance / so_far * (1 - on_time * overdue)
    return hours, chances


@compiled
def _rate(evidence: np.ndarray, weights: np.ndarray, place: int) -> float:
    total = weights[-1]
    for kind in range(len(evidence)):
        total += weights[kind] * evidence[kind, place]
    return np.exp(min(total, 1.0))


@compiled
def _curve(
    evidence: np.ndarray, weights: np.ndarray, declared_h: float, on_time: float
) -> np.ndarray:
    curve = np.ones(CURVE)
    for place in range(BINS):
        curve[place + 1] = curve[place] * np.exp(-_rate(evidence, weights, place))
    curve[-2], curve[-1] = declared_h, on_time
    return curve


@compiled
def _fit(
    evidence: np.ndarray, weights: np.ndarray, length_h: float, has_left: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of one stay's log-likelihood in the weights, and its curvature."""
    slope, bend = np.zeros(len(weights)), np.zeros((len(weights), len(weights)))
    inputs = np.ones(len(weights))
    for place in range(BINS):
        part = (length_h - EDGES_H[place]) / (EDGES_H[place + 1] - EDGES_H[place])
        if part <= 0:
            break
        for kind in range(len(evidence)):
            inputs[kind] = evidence[kind, place]
        expected, left = _rate(evidence, weights, place) * min(part, 1), has_left and part <= 1
        for row in range(len(weights)):
            slope[row] += (left - expected) * inputs[row]
            for column in range(len(weights)):
                # Counting the departure too keeps the step short after a great surprise.
                bend[row, column] += (expected + left) / 2 * inputs[row] * inputs[column]
    return slope, bend
