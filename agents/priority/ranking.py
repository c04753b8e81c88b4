"""Scores candidates by the entropy-weight method."""

import math

import numpy as np
from scipy.special import entr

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
    if not rows.size:
        return rows
    low, high = rows.min(axis=1, keepdims=True), rows.max(axis=1, keepdims=True)
    varies = high - low > 1e-9 * np.maximum(np.abs(low), np.abs(high))
    return (rows - low) / np.where(varies, high - low, np.inf)


def entropy_weights(scaled: np.ndarray, count: int | None = None) -> np.ndarray:
    """Weights in proportion to 1 - entropy, which is normalised by the log of `count`.

    `count` is at least the number of candidates. An indicator that tells none apart weighs 0.
    """
    totals = scaled.sum(axis=1)
    varies = totals > 0
    weights = np.zeros(len(scaled))
    if varies.any():
        entropy = entr(scaled[varies] / totals[varies, None]).sum(axis=1)
        weights[varies] = 1 - entropy / math.log(max(count or 0, scaled.shape[1]))
        weights /= weights.sum()
    return weights


def best_first(scores: np.ndarray) -> np.ndarray:
    """Positions by falling score, ties in row order."""
    return (-scores.round(12)).argsort(kind="stable")
