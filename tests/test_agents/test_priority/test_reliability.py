"""The chance of staying, the reliability that follows from it, and what is really delivered."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom, norm, poisson_binom
from worlds import exact_fleet, exact_world, write_log

import cosim
from agents.priority import hazard
from agents.priority.coverage import coverage
from agents.priority.staying import Chances


def dischargers(vehicles, until_h=1, **past):
    return exact_fleet(0, until_h, 0, vehicles, target_soc=0.2) | {"past": {"soc": 0.9} | past}


def first_hour(fleets, plan_kw, model=None, site_limit_kw=None, **policy):
    world = exact_world(
        {"name": "priority", "keep_rankings": True} | policy,
        fleets,
        model,
        plan_kw=plan_kw,
        site_limit_kw=site_limit_kw,
    )
    result = cosim.run(world, overrides={"time.days": 1 / 24})
    return result.tables["site.enrolments"].iloc[0], result


def test_coverage_with_mixed_ratings_and_a_shock_equals_brute_force():
    rng = np.random.default_rng(0)
    outcomes = np.array(list(itertools.product([0, 1], repeat=9)))
    for _ in range(30):
        kw, plan_kw = rng.choice([3.68, 7, 11, 2.5], 9), rng.uniform(3, 45)
        chances = Chances(rng.uniform(0.5, 1, (3, 9)), rng.dirichlet(np.ones(3)))
        keep = chances.keep[:, None]
        likelihood = chances.weights @ np.where(outcomes, keep, 1 - keep).prod(axis=2)
        expected = [likelihood @ (outcomes[:, :n] @ kw[:n] >= plan_kw) for n in range(10)]
        assert coverage(kw, chances, plan_kw) == pytest.approx(expected, abs=1e-12)


def test_coverage_of_ten_thousand_vehicles():
    keep, kw = np.random.default_rng(0).uniform(0.82, 1, 10_000), np.full(10_000, 7.0)
    exact = poisson_binom.sf(9089, keep)
    assert coverage(kw, Chances.independent(keep), 7 * 9090)[-1] == pytest.approx(exact, abs=1e-9)
    two_levels = Chances(np.array([keep, keep]), np.array([0.3, 0.7]))
    assert coverage(kw, two_levels, 7 * 9090)[-1] == pytest.approx(exact, abs=0.005)


def test_a_margin_is_not_rounded_up_by_floating_point():
    row, _ = first_hour({"cars": dischargers(20)}, -100, margin=0.1)
    assert (row.serving, row.standby) == (10, 1)


def test_a_target_gets_the_fewest_standbys():
    row, _ = first_hour(
        {"cars": dischargers(40)}, -103, target_reliability=0.99, keep_probability=0.85
    )
    enrolled = row.serving + row.standby
    assert binom.sf(10, enrolled - 1, 0.85) < 0.99 <= binom.sf(10, enrolled, 0.85)


@pytest.mark.parametrize("target", [0, 1e-13, 0.1])
def test_those_who_serve_are_enrolled_however_low_the_target(target):
    row, _ = first_hour(
        {"cars": dischargers(9)}, -35, target_reliability=target, keep_probability=0.85
    )
    assert [row.serving, row.standby, row.reliability] == pytest.approx([4, 0, 0.85**4])


@pytest.mark.parametrize(
    ("vehicles", "plan_kw", "limit_kw", "delivered_kw", "reliability"),
    [(0, -6, None, 0, 0), (2, -20.1, None, -20, 0.81), (2, -21, None, -20, 0), (2, -9, 8, -8, 0)],
)
def test_only_a_plan_beyond_the_tolerance_is_hopeless(
    vehicles, plan_kw, limit_kw, delivered_kw, reliability
):
    row, result = first_hour(
        {"cars": dischargers(vehicles)}, plan_kw, site_limit_kw=limit_kw, keep_probability=0.9
    )
    assert [result.timeseries.ev_kw[0], row.reliability] == pytest.approx(
        [delivered_kw, reliability]
    )


def test_a_plan_that_forced_charging_meets_is_as_reliable_as_its_driver():
    row, result = first_hour({"car": exact_fleet(0, 0.5, 5)}, 5, keep_probability=0.9)
    assert [row.serving, row.reliability, result.timeseries.ev_kw[0]] == pytest.approx([0, 0.9, 5])


def test_the_taper_of_forced_charging_is_made_up_for():
    fleets = {"must": exact_fleet(0, 1, 9), "may": dischargers(3, soc=0.3)}
    _, result = first_hour(fleets, 20, {"taper_from_soc": 0.6})
    assert result.sessions.delivered_kwh[0] < 8.5
    assert result.timeseries.ev_kw[0] == pytest.approx(20)


@pytest.mark.parametrize("plan_kw", [-12, 12])
def test_the_others_make_room_for_a_newcomer_who_cannot_wait(plan_kw):
    fleets = {"late": exact_fleet(0.25, 0.75, 4), "cars": dischargers(3, soc=0.5)}
    _, result = first_hour(fleets, plan_kw)
    assert result.timeseries.ev_kw[0] == pytest.approx(plan_kw)
    assert result.metrics["energy_unmet_kwh"] == pytest.approx(0, abs=1e-6)


def test_newcomers_who_spoil_the_plan_every_day_lower_the_reliability(tmp_path):
    stays = [
        {"arrival": 24 * day + start, "departure": 24 * day + end, "energy_kwh": 3, "max_kw": 6}
        for day in range(20)
        for start, end in ((8, 17), (9.25, 9.75))
    ]
    result = cosim.replay(
        write_log(tmp_path, *stays),
        policy="priority",
        step_minutes=60,
        overrides={"aggregators.site.plan_kw": [0] * 9 + [1] + [0] * 14},
    )
    assert result.timeseries.ev_kw[9::24].min() > 2
    assert result.tables["site.enrolments"].reliability.iloc[-1] < 0.06
    assert "in 20 periods newcomers" in " ".join(result.summary["notes"])


def test_the_fit_finds_the_rate_and_the_spreads_that_made_the_stays():
    rng = np.random.default_rng(0)
    day, driver = np.indices((150, 200)).reshape(2, -1)
    rate = 0.03 * rng.gamma(4, 1 / 4, 150)[day] * rng.gamma(1, 1, 200)[driver]
    lasts_h = np.minimum(rng.exponential(1 / rate), 8)
    came_h, due_h = np.zeros(len(day)), np.full(len(day), 8.0)
    start, end, due = (hazard.Moments(each, came_h, due_h) for each in (came_h, lasts_h, due_h))
    fit = hazard.fit(start, end, 1.0 * (lasts_h < 8), [day, driver], 0.1, 8)
    assert fit.shapes == pytest.approx([4, 1], rel=0.4)
    assert fit.rates.between(start, due)[0] / 8 == pytest.approx(rate.mean(), rel=0.1)


@pytest.mark.parametrize(("early_leave", "early_h"), [(0, 2), (0.25, 5), (0.7, 1)])
def test_a_past_teaches_the_chance_that_the_drivers_were_drawn_with(early_leave, early_h):
    fleet = dischargers(300, 3, days=40)
    fleet["honesty"] = {"early_leave": early_leave, "early_h": early_h}
    _, result = first_hour({"cars": fleet}, -1)
    within_first_hour = 1 - np.expm1(-2 / early_h) / np.expm1(-3 / early_h)
    leaves = 1 - result.tables["site.rankings"].keep_probability.mean()
    assert leaves == pytest.approx(early_leave * within_first_hour, rel=0.2, abs=1e-3)
    assert "past.days" not in " ".join(result.summary["notes"])


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_reliability_is_that_of_the_drivers_true_mixture(correlation):
    honesty = {"early_leave": 0.1, "persistence": 0, "correlation": correlation}
    fleet = dischargers(60, days=400) | {"honesty": honesty}
    row, _ = first_hour({"cars": fleet}, -400, margin=0.2, order="arrival")
    shock = norm.ppf(np.arange(0.0005, 1, 0.001))
    leaves = norm.cdf((norm.ppf(0.1) - correlation**0.5 * shock) / (1 - correlation) ** 0.5)
    assert row.reliability == pytest.approx(binom.cdf(8, 48, leaves).mean(), abs=0.04)


def test_a_driver_is_judged_by_their_own_record():
    fleet = dischargers(30, days=40) | {"honesty": {"early_leave": 0.5, "persistence": 1}}
    _, result = first_hour({"cars": fleet}, -1)
    keep = result.tables["site.rankings"].sort_values("driver").keep_probability.to_numpy()
    stayed = (result.sessions.departure == result.sessions.declared_departure).to_numpy()
    assert keep[stayed].min() > 0.95 and keep[~stayed].max() < 0.4


def test_without_stays_a_record_of_hours_leads():
    fleets = {str(missed): dischargers(1, 8, declared_h=100, missed_h=missed) for missed in (1, 40)}
    _, result = first_hour(fleets, -1)
    good, bad = result.tables["site.rankings"].sort_values("driver").keep_probability
    assert good > 0.99 > 0.95 > bad
