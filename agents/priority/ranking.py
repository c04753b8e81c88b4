"""Scores candidates by the entropy-weight method."""

import math

import numpy as np

from cosim.base.compiled import compiled

LEAST_WEAR = 0.2
"""Of the candidates' mean. One new battery's reciprocal would flatten the scale for all others."""


def scaled_indicators(
    urgency: np.ndarray,
    honesty: np.ndarray,
    wear: np.ndarray,
    *,
    invert_honesty: bool = False,
    reciprocal_wear: bool = True,
) -> np.ndarray:
    """A row an indicator, from 0 for the worst candidate to 1 for the best; all 0 if constant."""
    least = max(LEAST_WEAR * wear.sum() / max(len(wear), 1), 1e-12)
    freshness = 1 / np.maximum(wear, least) if reciprocal_wear else -wear
    rows = np.array([urgency, -honesty if invert_honesty else honesty, freshness], dtype=float)
    _scale(rows)
    return rows


def entropy_weights(scaled: np.ndarray, count: int | None = None) -> np.ndarray:
    """Weights in proportion to 1 - entropy, which is normalised by the log of `count`.

    `count` is at least the number of candidates. An indicator that tells none apart weighs 0.
    """
    weights = np.zeros(len(scaled))
    _weigh(scaled, max(count or 0, scaled.shape[1]), weights)
    return weights


def best_first(scores: np.ndarray) -> np.ndarray:
    """Positions by falling score, ties in row order."""
    return (-scores.round(12)).argsort(kind="stable")


@compiled
def _scale(rows: np.ndarray) -> None:
    for row in range(rows.shape[0]):
        low, high = np.inf, -np.inf
        for each in range(rows.shape[1]):
            low, high = min(low, rows[row, each]), max(high, rows[row, each])
        varies = high - low > 1e-9 * max(abs(low), abs(high))
        for each in range(rows.shape[1]):
            rows[row, each] = (rows[row, each] - low) / (high - low) if varies else 0.0


@compiled
def _weigh(scaled: np.ndarray, count: int, weights: np.ndarray) -> None:
    all_weights = 0.0
    for row in range(len(weights)):
        total = entropy = 0.0
        for each in range(scaled.shape[1]):
            total += scaled[row, each]
        for each in range(scaled.shape[1]):
            if scaled[row, each] > 0:
                share = scaled[row, each] / total
                entropy -= share * math.log(share)
        if total > 0:
            weights[row] = 1 - entropy / math.log(count)
            all_weights += weights[row]
    for row in range(len(weights)):
        weights[row] /= all_weights or 1.0
