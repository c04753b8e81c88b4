"""Estimates with two-sided confidence intervals. Each takes one value a run."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

TAIL = 0.95
FEW = 10


class Estimate(NamedTuple):
    """A bound that the runs cannot give is NaN."""

    value: float
    low: float
    high: float


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def mean(values: np.ndarray, confidence: float) -> Estimate:
    """Student's interval."""
    if not len(values):
        return UNKNOWN
    return _student(float(values.mean()), values, len(values) - 1, confidence)


def rare_mean(values: np.ndarray, unseen: float, confidence: float) -> Estimate:
    """The mean of amounts that are often 0 and sometimes large, and never negative.

    Each bound is a quantile of the gamma distribution with the sum's mean and variance, after Fay
    and Feuer. For the upper one, the sum gains one more of its largest amount; while few are above
    0, an amount of at least `unseen`.
    """
    if len(values) < 2:
        return mean(values, confidence)
    total, tail = float(values.sum()), (1 - confidence) / 2
    variance = float(values.var(ddof=1)) * len(values)
    added = max(float(values.max()), unseen * (np.count_nonzero(values) < FEW))

    def bound(centre: float, spread: float, quantile: float) -> float:
        if spread <= 1e-24 * centre**2:
            return centre / len(values)
        shape, scale = centre**2 / spread, spread / centre
        return float(special.gammaincinv(shape, quantile)) * scale / len(values)

    low, high = bound(total, variance, tail), bound(total + added, variance + added**2, 1 - tail)
    return Estimate(total / len(values), low, high)


def rare_difference(differences: np.ndarray, confidence: float, unseen: float = 0.0) -> Estimate:
    """Paired differences of such amounts. The gains' and the losses' errors add in squares."""
    if len(differences) < 2:
        return mean(differences, confidence)
    unseen = max(float(np.abs(differences).max()), unseen * (np.count_nonzero(differences) < FEW))
    up, down = (
        rare_mean(np.maximum(sign * differences, 0), unseen, confidence) for sign in (1, -1)
    )
    value = up.value - down.value
    return Estimate(
        value,
        value - math.hypot(up.value - up.low, down.high - down.value),
        value + math.hypot(up.high - up.value, down.value - down.low),
    )


def probability(hits: np.ndarray, trials: np.ndarray, confidence: float) -> Estimate:
    """All hits over all trials, where the trials of one run may depend on one another.

    For the upper bound the sample gains a run of nothing but hits, and for the lower a run of
    none; each bound is a quantile of the beta distribution with the Bayesian bootstrap's mean and
    variance. With one trial a run, that is exactly the Clopper-Pearson interval.
    """
    hits, trials = hits[trials > 0], trials[trials > 0]
    if not len(trials):
        return UNKNOWN

    def bound(extra_share: float, quantile: float) -> float:
        all_trials = np.append(trials, trials.mean())
        all_hits = np.append(hits, extra_share * trials.mean())
        share = all_hits.sum() / all_trials.sum()
        variance = np.square(all_hits - share * all_trials).sum() / all_trials.sum() ** 2
        if variance <= 0 or not 0 < share < 1:
            return float(share)
        weight = share * (1 - share) / (variance * len(all_trials) / (len(all_trials) + 1)) - 1
        return float(special.betaincinv(share * weight, (1 - share) * weight, quantile))

    tail = (1 - confidence) / 2
    return Estimate(float(hits.sum() / trials.sum()), bound(0.0, tail), bound(1.0, 1 - tail))


def probability_difference(
    hits: np.ndarray,
    trials: np.ndarray,
    other_hits: np.ndarray,
    other_trials: np.ndarray,
    confidence: float,
) -> Estimate:
    """The first probability less the other, from the same runs."""
    if not trials.any() or not other_trials.any():
        return UNKNOWN
    share, other = hits.sum() / trials.sum(), other_hits.sum() / other_trials.sum()
    influence = (hits - share * trials) / trials.mean() - (
        other_hits - other * other_trials
    ) / other_trials.mean()
    if np.ptp(influence) < 1e-12:
        # No run differed from another, but a share of runs too small to have been seen might.
        unseen = 1 - ((1 - confidence) / 2) ** (1 / len(hits))
        difference = float(share - other)
        return Estimate(difference, max(difference - unseen, -1.0), min(difference + unseen, 1.0))
    return _student(float(share - other), influence, len(hits) - 1, confidence)


def percentile_95(values: np.ndarray, confidence: float) -> Estimate:
    """Between two order statistics, which holds for any distribution."""
    if not len(values):
        return UNKNOWN
    ordered = np.concatenate([[np.nan], np.sort(values), [np.nan]])
    at_most = special.bdtr(np.arange(len(values) + 1), len(values), TAIL)
    low, high = np.searchsorted(at_most, [(1 - confidence) / 2, (1 + confidence) / 2])
    value = ordered[math.ceil(TAIL * len(values) - 1e-9)]
    return Estimate(float(value), float(ordered[low]), float(ordered[high + 1]))


def cvar_95(values: np.ndarray, confidence: float) -> Estimate:
    """The mean of the highest 5%. Its interval needs 100 runs, five of them in that tail."""
    if not len(values):
        return UNKNOWN
    threshold = percentile_95(values, confidence).value
    terms = threshold + np.maximum(values - threshold, 0) / (1 - TAIL)
    in_tail = int(len(values) * (1 - TAIL) + 1e-9)
    return _student(float(terms.mean()), terms, in_tail - 1 if in_tail >= 5 else 0, confidence)


def rare_cvar_95(values: np.ndarray, unseen: float, confidence: float) -> Estimate:
    """The same for amounts that are often 0, by the rare mean of what passes the percentile."""
    plain = cvar_95(values, confidence)
    if math.isnan(plain.high):
        return plain
    threshold = percentile_95(values, confidence).value
    beyond = rare_mean(np.maximum(values - threshold, 0), unseen, confidence)
    return Estimate(*(threshold + each / (1 - TAIL) for each in beyond))


def _student(value: float, terms: np.ndarray, degrees: int, confidence: float) -> Estimate:
    if degrees < 1:
        return Estimate(value, math.nan, math.nan)
    error = terms.std(ddof=1) / math.sqrt(len(terms))
    half = float(special.stdtrit(degrees, (1 + confidence) / 2) * error)
    return Estimate(value, value - half, value + half)
