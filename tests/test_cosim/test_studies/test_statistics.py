import numpy as np
import pytest
from scipy import stats

from cosim.studies import statistics

TRIALS = 1000


def coverage(estimate, truth):
    rng = np.random.default_rng(0)
    return np.mean(
        [low <= truth <= high for _, low, high in (estimate(rng) for _ in range(TRIALS))]
    )


def test_intervals_of_means_and_tails_cover_about_95_percent():
    truths = {statistics.mean: 4, statistics.percentile_95: stats.gamma.ppf(0.95, 4)}
    truths[statistics.cvar_95] = 4 * stats.gamma.sf(truths[statistics.percentile_95], 5) / 0.05
    for estimator, truth in truths.items():
        assert (
            0.92
            <= coverage(lambda rng, of=estimator: of(rng.gamma(4, size=400), 0.95), truth)
            <= 0.98
        )


def test_a_probabilitys_interval_covers_although_a_runs_trials_go_together():
    def estimate(rng, treat_as_independent=False):
        hits = rng.binomial(24, rng.beta(1, 4, 200))
        if treat_as_independent:
            hit, missed = hits.sum(), 24 * 200 - hits.sum()  # Clopper and Pearson's interval
            return 0, *stats.beta.ppf([0.025, 0.975], [hit, hit + 1], [missed + 1, missed])
        return statistics.probability(hits, np.full(200, 24), 0.95)

    assert 0.94 <= coverage(estimate, 0.2) <= 0.98
    assert coverage(lambda rng: estimate(rng, True), 0.2) < 0.8


def test_rare_bad_days_are_covered_too():
    def estimate(rng):
        hits = np.where(rng.random(60) < 0.01, 24, rng.binomial(24, 0.002, 60))
        return statistics.probability(hits, np.full(60, 24), 0.95)

    assert coverage(estimate, 0.01 + 0.99 * 0.002) >= 0.95


@pytest.mark.parametrize("hits", [0, 1, 17, 50])
def test_with_one_trial_a_run_it_is_clopper_pearson(hits):
    _, *bounds = statistics.probability(1.0 * (np.arange(50) < hits), np.ones(50), 0.95)
    assert bounds == pytest.approx(stats.binomtest(hits, 50).proportion_ci(), abs=1e-9)


def test_no_failure_seen_still_has_an_upper_bound():
    assert statistics.probability(np.zeros(300), np.full(300, 24), 0.95) == pytest.approx(
        (0, 0, 1 - 0.025 ** (1 / 300))
    )


def test_a_paired_difference_covers_and_is_narrower_than_either_estimate():
    widths = []

    def estimate(rng):
        hits, trials = rng.binomial(20, rng.beta(2, 2, 100)), np.full(100, 20)
        fewer = rng.binomial(hits, 0.9)
        found = statistics.probability_difference(hits, trials, fewer, trials, 0.95)
        (_, low, high) = statistics.probability(hits, trials, 0.95)
        widths.append((found.high - found.low) / (high - low))
        return found

    assert 0.93 <= coverage(estimate, 0.05) <= 0.97
    assert max(widths) < 0.5


def test_a_bound_that_the_runs_cannot_give_is_missing():
    assert np.isnan(statistics.percentile_95(np.arange(30.0), 0.95).high)
    assert np.isnan(statistics.cvar_95(np.arange(99.0), 0.95).high)
    assert statistics.cvar_95(np.arange(100.0), 0.95).value == pytest.approx(97)
