import numpy as np
import pytest
from adequacy import plate
from scipy import stats

import cosim
from cosim.studies.indices import INDICES
from cosim.studies.statistics import mean, rare_difference, rare_mean


def test_rare_counts_get_poissons_exact_interval():
    estimate = rare_mean(np.arange(100_000.0) < 3, 1, 0.95)
    exact = stats.chi2.ppf([0.025, 0.975], [6, 8]) / 2 / 100_000
    assert estimate[1:] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize(("runs", "chance"), [(50, 0.02), (200, 0.05), (100, 0.5)])
def test_skewed_amounts_are_covered_where_students_interval_fails(runs, chance):
    random = np.random.default_rng(0)
    samples = (random.random((600, runs)) < chance) * random.lognormal(-0.5, 1, (600, runs))

    def coverage(estimates):
        return np.mean([low <= chance <= high for _, low, high in estimates])

    ours = coverage(rare_mean(each, 1, 0.95) for each in samples)
    assert ours > max(0.92, coverage(mean(each, 0.95) for each in samples))
    assert coverage(rare_difference(each - 0.0, 0.95) for each in samples if each.any()) > 0.8


def test_a_study_that_saw_no_loss_does_not_claim_that_there_is_none():
    study = cosim.study(plate(90, (2, 0.1, 2000, 20)), runs=20, workers=1)
    exact_h = 24 * (20 / 2020) ** 2
    for name, exact in (("loss_of_load_h", exact_h), ("energy_not_served_mwh", 0.09 * exact_h)):
        estimate = study.estimate(name).iloc[0]
        assert estimate.value == estimate.low == 0 < exact < estimate.high
    assert study.estimate("loss_of_load_run_probability").high[0] == pytest.approx(0.1684, abs=1e-4)


def test_no_bound_is_of_zero_width_or_longer_than_the_run():
    scenario, vary = plate(250, (2, 0.1, 450, 50)), {"units.u0.count": [9, 10, 2]}
    study = cosim.study(scenario, runs=100, vary=vary, workers=1)
    assert study.estimate("loss_of_load_h").high[2] == pytest.approx(24)
    difference = study.tables["differences"].query("`index` == 'loss_of_load_h'").iloc[0]
    assert difference.low < difference.value == 0 < difference.high
    worst = INDICES["loss_of_load_h"].tails(study.runs.query("variant == 0"), 0.95)["cvar95"]
    assert worst.value == 0 < worst.high <= 24
