"""Scenarios keep what the history says about the signal."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import ks_2samp
from worlds import shared_file

from agents.regulation.signal_paths import draw_paths, reduce_paths
from cosim.readers.series import read_series


def lag_one(paths):
    paths = np.atleast_2d(paths)
    return np.corrcoef(paths[:, :-1].ravel(), paths[:, 1:].ravel())[0, 1]


def history_of(kind):
    if kind == "pjm":
        file = shared_file("data/regulation/PJM_RegD_1week.mat")
        return read_series(file).resampled(300).values
    memory = {"skewed": 0.8, "saturated": 0.9, "alternating": -0.5, "normal": 0.7}[kind]
    shocks = np.random.default_rng(1).standard_normal(4000) * np.sqrt(1 - memory**2)
    normal = lfilter([1], [1, -memory], shocks)
    if kind == "normal":
        return normal
    return np.exp(normal) - 1 if kind == "skewed" else np.tanh(3 * normal)


@pytest.mark.parametrize("kind", ["skewed", "saturated", "alternating", "normal", "pjm"])
def test_paths_keep_the_distribution_and_lag_one_correlation(kind):
    history = history_of(kind)
    paths = draw_paths(history, 5000, 288, np.random.default_rng(0))
    assert ks_2samp(paths.ravel(), history, method="asymp").statistic < 0.015
    assert lag_one(paths) == pytest.approx(lag_one(history), abs=0.015)

    kept = reduce_paths(paths[:500], 20)
    assert kept.signal_mw.shape == (20, 288) and kept.probability.sum() == pytest.approx(1)
    hourly_size = (kept.probability @ np.abs(kept.signal_mw)).reshape(24, 12).mean(axis=1)
    assert hourly_size == pytest.approx(np.abs(history).mean(), rel=0.04)
    by_weight = np.repeat(kept.signal_mw, np.rint(500 * kept.probability).astype(int), axis=0)
    # Stretching a heavy tail into every hour costs some correlation.
    within = 0.13 if kind == "skewed" else 0.035
    assert lag_one(by_weight) == pytest.approx(lag_one(history), abs=within)


def test_each_scenario_takes_the_weight_of_the_paths_near_it():
    levels = np.repeat([-10, 0, 10], [20, 50, 30])[:, None]
    kept = reduce_paths(levels + np.random.default_rng(0).normal(0, 0.1, (100, 12)), 3)
    order = np.argsort(kept.signal_mw.mean(axis=1))
    assert kept.probability[order] == pytest.approx([0.2, 0.5, 0.3])
    assert kept.signal_mw.mean(axis=1)[order] == pytest.approx([-10, 0, 10], abs=0.05)


def test_a_constant_history_gives_one_constant_scenario():
    kept = reduce_paths(draw_paths(np.full(300, 2.0), 30, 24, np.random.default_rng(0)), 5)
    assert kept.probability.tolist() == [1] and kept.signal_mw == pytest.approx(2)
