"""Variants that are truly alike are seldom told apart, however many are compared."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cosim.studies.findings.comparison import Comparison, paired_gaps
from cosim.studies.indices import INDICES
from cosim.studies.record import StudyRecord


def comparison(columns):
    shape = np.broadcast_shapes(*map(np.shape, columns.values()))
    variant, run = (each.ravel() for each in np.indices(shape))
    values = {name: np.broadcast_to(each, shape) for name, each in columns.items()}
    runs = {"run": run, "variant": variant, "status": "ok"}
    rows = [
        (name, number, "mean", value, np.nan, np.nan)
        for name, index in INDICES.items()
        if index.column in values
        for number, value in enumerate(values[index.column].mean(axis=1))
    ]
    tables = {
        "runs": pd.DataFrame(runs | {name: each.ravel() for name, each in values.items()}),
        "indices": pd.DataFrame(
            rows, columns=["index", "variant", "statistic", "value", "low", "high"]
        ),
    }
    summary = {"variants": [{}] * shape[0], "confidence": 0.95, "target": None}
    return Comparison(StudyRecord(summary, tables))


def alike(random, variants, runs):
    """A cost, a yes or no, counts that cluster, and a rare large amount, over shared days."""
    shape, day = (variants, runs), random.lognormal(0, 0.5, runs)
    stays = random.integers(20, 60, runs)
    return {
        "energy_cost": 100 * day + random.normal(0, 3, shape),
        "days_unsafe": random.random(shape) < 0.5,
        "grid_days": 1,
        "stays_short": random.binomial(stays, random.beta(0.5, 5, shape)),
        "stays_ended": stays,
        "energy_unmet_kwh": (random.random(shape) < 0.2) * random.lognormal(0, 1.5, shape) * day,
    }


@pytest.mark.parametrize(("variants", "runs"), [(2, 3), (2, 40), (10, 20)])
def test_variants_that_are_alike_are_told_apart_in_at_most_one_study_of_twenty(variants, runs):
    random, studies = np.random.default_rng(variants * runs), 150
    found = (comparison(alike(random, variants, runs)) for _ in range(studies))
    false = sum(any(map(each.differs, each.indices)) for each in found)
    assert false <= stats.binom.ppf(0.999, studies, 0.05)


def test_the_same_studies_would_mislead_without_the_guard():
    random, misled = np.random.default_rng(0), 0
    for _ in range(30):
        found = comparison(alike(random, 10, 20))
        found.tests = 1
        misled += any(map(found.differs, found.indices))
    assert misled > 20


def test_a_real_difference_is_found_among_many_that_are_none():
    columns = alike(np.random.default_rng(0), 30, 60)
    columns["energy_cost"][17] -= 6
    ranking = comparison(columns).ranking("energy_cost")
    assert (ranking.best, len(ranking.beaten)) == (17, 29)


def test_the_interval_is_students_with_one_more_run_that_ties():
    hits = np.random.default_rng(0).normal([[0], [1]], 1, (2, 12))
    hits[1, 3] = np.nan
    differences = np.append(np.delete(hits[1] - hits[0], 3), 0)
    expected = stats.ttest_1samp(differences, 0).confidence_interval(0.99)
    value, *bounds = paired_gaps(hits, np.ones_like(hits), 0, 0.01)[1]
    assert value == pytest.approx(differences[:-1].mean())
    assert bounds == pytest.approx(np.multiply(expected, 12 / 11))


def test_neither_rounding_nor_three_equal_counts_are_a_finding():
    cost = np.random.default_rng(0).normal(100, 10, 200)
    assert not comparison({"energy_cost": [cost, cost * (1 + 1e-9)]}).differs("energy_cost")
    assert not comparison({"days_unsafe": [[0] * 3, [1] * 3], "grid_days": 1}).differs(
        "violation_day_probability"
    )
    assert comparison({"days_unsafe": [[0] * 6, [1] * 6], "grid_days": 1}).differs(
        "violation_day_probability"
    )


def test_many_small_losses_do_not_beat_a_rare_large_one_of_the_same_mean():
    random, false = np.random.default_rng(0), 0
    for _ in range(60):
        rare = (random.random(40) < 0.1) * random.exponential(10, 40)
        usual = (random.random(40) < 0.5) * random.exponential(2, 40)
        false += comparison({"loss_of_load_h": [rare, usual]}).differs("loss_of_load_h")
    assert false <= stats.binom.ppf(0.999, 60, 0.05)
