"""Fits a fleet to observed stays.

Arrivals are Poisson by weekday and hour, with a gamma factor a day. A stay's distribution depends
on its arrival, and its energy's on both; each is piecewise linear through the observed quantiles.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri, owens_t

from cosim.readers.log_amounts import IMPOSSIBLE_KW
from cosim.scenario.habits import ENERGY_SHARES, LONGEST_STAY_H, STAY_CLASSES, STAY_SHARES

GROUP_STAYS = 150
MOST_GROUPS = 8
_GRID = (np.arange(100) + 0.5) / 100


def fit_fleet(stays: pd.DataFrame, days: pd.DatetimeIndex, max_kw: float) -> dict[str, Any]:
    """A scenario's fleet table, from the stays on these days.

    `stays` has day, hour, stay_h, energy_kwh, and early_h (NaN where nothing was declared).
    """
    weekday = stays.day.dt.dayofweek.to_numpy()
    counts = np.zeros((7, 24))
    np.add.at(counts, (weekday, stays.hour.to_numpy(int)), 1)
    seen = np.bincount(days.dayofweek, minlength=7)
    rates = counts / np.maximum(seen, 1)[:, None]
    rates[seen == 0] = counts.sum(axis=0) / len(days)
    vehicles = max(round(rates.sum() / 7), 1)

    mean_kw = (stays.energy_kwh / stays.stay_h).to_numpy()
    peak_kw = float(np.clip(np.quantile(mean_kw, 0.995, method="higher"), 0.1, IMPOSSIBLE_KW))
    is_weekend = weekday >= 5
    if min(is_weekend.sum(), (~is_weekend).sum()) < GROUP_STAYS / 3:
        is_weekend[:] = False
    honesty, declaring = _honesty(stays)
    habits = {
        "daily_spread": _daily_spread(stays, days, rates.sum(axis=1)),
        "max_kw": round(max_kw, 3),
        "peak_kw": round(peak_kw, 3),
        **declaring,
        "arrivals": [[float(f"{rate:.3g}") for rate in day] for day in rates / vehicles],
        "weekday": _groups(stays[~is_weekend], peak_kw),
        "weekend": _groups(stays[is_weekend], peak_kw),
    }
    return {"pattern": "fitted", "vehicles": vehicles, "honesty": honesty, "habits": habits}


def _daily_spread(stays: pd.DataFrame, days: pd.DatetimeIndex, by_weekday: np.ndarray) -> float:
    """By moments: a gamma-mixed Poisson count has the variance mean + (spread * mean)^2."""
    if len(days) < 14:
        return 0.0
    count, mean = stays.day.value_counts().reindex(days, fill_value=0), by_weekday[days.dayofweek]
    excess = ((count - mean) ** 2).sum() * len(days) / (len(days) - 7) - mean.sum()
    return round(min(math.sqrt(max(excess, 0) / (mean**2).sum()), 10), 3)


def _groups(stays: pd.DataFrame, peak_kw: float) -> list[dict[str, Any]]:
    """Runs of hours, each with enough stays to show a distribution."""
    if stays.empty:
        return []
    enough = max(GROUP_STAYS, len(stays) / (1.5 * MOST_GROUPS))
    before = np.cumsum([0, *np.bincount(stays.hour.to_numpy(int), minlength=24)])
    edges = [0]
    for hour in range(1, 24):
        if min(before[hour] - before[edges[-1]], len(stays) - before[hour]) >= enough:
            edges.append(hour)
    return [
        {"from_h": first, **_group(stays[stays.hour.between(first, end, "left")], peak_kw)}
        for first, end in itertools.pairwise([*edges, 24])
    ]


def _group(stays: pd.DataFrame, peak_kw: float) -> dict[str, Any]:
    stays = stays.sort_values("stay_h", kind="stable")
    stay_h = _knots(stays.stay_h.to_numpy(), STAY_SHARES).clip(max=LONGEST_STAY_H)
    energies = []
    for low, high in itertools.pairwise(STAY_CLASSES):
        observed = stays.energy_kwh.to_numpy()[int(low * len(stays)) : math.ceil(high * len(stays))]
        most_kwh = peak_kw * np.interp(low + (high - low) * _GRID, STAY_SHARES, stay_h)
        knots = _knots(observed, ENERGY_SHARES)
        # The cap on power takes energy from short stays, which a common factor gives back.
        drawn, factor = np.interp(_GRID, ENERGY_SHARES, knots)[:, None], 1.0
        for _ in range(20 if drawn.any() and most_kwh.any() else 0):
            factor = min(factor * drawn.mean() / np.minimum(factor * drawn, most_kwh).mean(), 1.5)
        energies.append((knots * factor).round(2).tolist())
    return {"stay_h": stay_h.round(3).tolist(), "energy_kwh": energies}


def _knots(observed: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Quantiles whose lines keep the mean. A line to the largest value would overstate a tail."""
    knots = np.quantile(observed, shares)
    tail = np.quantile(observed, shares[-2] + (1 - shares[-2]) * _GRID).mean()
    knots[-1] = max(2 * tail - knots[-2], knots[-2])
    mean = np.trapezoid(knots, shares)
    return knots * (observed.mean() / mean if mean else 1)


def _honesty(stays: pd.DataFrame) -> tuple[dict[str, float], dict[str, float]]:
    """The keys of `honesty`, and those of `habits` that concern declarations."""
    declared = stays.dropna(subset="early_h")
    if declared.empty:
        return {}, {}
    early = declared.early_h > 0
    honesty = {"early_leave": round(float(early.mean()), 4)}
    if early.any():
        # The median resists the odd declaration that is days off.
        honesty["early_h"] = max(
            round(float(declared.early_h[early].median()) / math.log(2), 3), 0.001
        )
        honesty["correlation"] = _daily_correlation(
            early.groupby(declared.day).agg(["sum", "size"])
        )
    overstay_h = _mean_before_cut(
        -declared.early_h[~early].to_numpy(), declared.stay_h[~early].to_numpy()
    )
    return honesty, {"declared": round(len(declared) / len(stays), 4), "overstay_h": overstay_h}


def _mean_before_cut(observed_h: np.ndarray, room_h: np.ndarray) -> float:
    """The exponential's mean that gives the observed one, once each time is cut to its room."""
    if not observed_h.any():
        return 0.0

    def excess(mean_h: float) -> float:
        cut_h = mean_h - room_h / np.expm1(np.minimum(room_h / mean_h, 500))
        return cut_h.mean() - observed_h.mean()

    if excess(0.001) * excess(100) >= 0:
        return 100.0 if excess(100) < 0 else 0.0
    return round(brentq(excess, 0.001, 100), 3)


def _daily_correlation(by_day: pd.DataFrame) -> float:
    """The common shock's weight that makes two drivers of one day both leave early as often."""
    early, drivers = by_day["sum"], by_day["size"]
    pairs = (drivers * (drivers - 1)).sum()
    if pairs < 1000:
        return 0.0
    rate, both = (early * (drivers - 1)).sum() / pairs, (early * (early - 1)).sum() / pairs

    def excess(weight: float) -> float:
        return rate - 2 * owens_t(ndtri(rate), math.sqrt((1 - weight) / (1 + weight))) - both

    if not 0 < rate < 1 or excess(0) >= 0:
        return 0.0
    return 1.0 if excess(1) <= 0 else round(brentq(excess, 0, 1), 3)
