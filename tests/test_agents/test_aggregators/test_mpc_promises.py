"""With foresight `mpc` is a bound, and without it, it lets no honest driver down."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from worlds import exact_fleet, exact_world, one_site, write_log

import cosim
from agents.aggregators.mpc import foresight

COST = {"name": "mpc", "objective": "cost"}
PERFECT = {"forecast.name": "perfect"}


def random_stays(seed, count=12):
    rng = np.random.default_rng(seed)
    arrival = rng.integers(0, 600, count) / 60
    departure = arrival + rng.integers(20, 400, count) / 60
    energy_kwh, max_kw = rng.uniform(2, 16, count), rng.choice([4.0, 11.0], count)
    columns = {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh}
    return pd.DataFrame(columns | {"max_kw": max_kw})


@pytest.mark.parametrize("objective", ["cost", "flatten"])
@pytest.mark.parametrize("seed", range(3))
def test_off_the_boundaries_it_meets_a_minute_by_minute_program(tmp_path, seed, objective):
    stays, limit_kw = random_stays(seed), (6, 9, 14)[seed]
    price = np.random.default_rng(seed).uniform(0.1, 0.5, 24)
    hour = (np.arange(17 * 60) + 0.5) / 60
    is_there = (stays.arrival.to_numpy()[:, None] < hour) & (
        hour < stays.departure.to_numpy()[:, None]
    )
    stay, minute = np.nonzero(is_there)
    kwh = cp.Variable(len(stay), bounds=[0, stays.max_kw.to_numpy()[stay] / 60])

    def sums(group):
        return pd.get_dummies(group, sparse=True, dtype=float).sparse.to_coo().T.tocsr() @ kwh

    rules = [sums(stay) <= stays.energy_kwh.to_numpy(), sums(minute) <= limit_kw / 60]
    most_kwh = cp.Problem(cp.Maximize(cp.sum(kwh)), rules).solve(solver="CLARABEL")
    goal = price[minute // 60] @ kwh if objective == "cost" else cp.sum_squares(sums(minute // 60))
    rules.append(cp.sum(kwh) >= most_kwh - 1e-5)
    best = cp.Problem(cp.Minimize(goal), rules).solve(solver="CLARABEL")

    result = cosim.replay(
        write_log(tmp_path, *stays.to_dict("records")),
        policy={"name": "mpc", "objective": objective},
        site_limit_kw=limit_kw,
        step_minutes=60,
        overrides=PERFECT | {"prices.per_kwh": price.tolist()},
    )
    reached = (
        result.metrics["energy_cost"] if objective == "cost" else sum(result.timeseries.ev_kw**2)
    )
    assert result.metrics["energy_delivered_kwh"] == pytest.approx(most_kwh, abs=1e-3)
    assert reached == pytest.approx(best, rel=1e-4)


def test_a_shortage_falls_on_few_drivers(tmp_path):
    stays = [{"arrival": 1.1, "departure": 5.1, "energy_kwh": kwh} for kwh in (5, 6, 7, 8, 20)]
    log = write_log(tmp_path, *stays)
    result = cosim.replay(log, policy=COST, site_limit_kw=10, step_minutes=60, overrides=PERFECT)
    assert result.sessions.shortfall_kwh.tolist() == pytest.approx([0, 0, 0, 0, 6], abs=1e-3)


def test_with_taper_it_meets_a_search_over_set_points():
    price = [0.3, 0.1, 0.4, 0.2, 0.15]

    def stored_kwh(power_kw):
        """By Euler steps of 15 s, in each hour's set point."""
        stored = [20.0]
        for each in power_kw:
            level = stored[-1]
            for _ in range(240):
                level += min(each, 10 - 0.36 * max(level - 25, 0)) / 240
            stored.append(level)
        return np.array(stored)

    best = minimize(
        lambda kw: np.diff(stored_kwh(kw)) @ price,
        np.full(5, 2.0),
        bounds=[(0, 10)] * 5,
        constraints={"type": "ineq", "fun": lambda kw: stored_kwh(kw)[-1] - 45},
        method="COBYQA",
        options={"maxfev": 300},
    )
    world = exact_world(COST, {"car": exact_fleet(0, 5, 25)}, {"taper_from_soc": 0.5})
    result = cosim.run(world | {"prices": {"per_kwh": price + [1] * 19}}, overrides=PERFECT)
    assert result.metrics["energy_unmet_kwh"] < 1e-3
    assert best.fun * 0.98 < result.metrics["energy_cost"] < best.fun + 0.02


def test_at_negative_prices_it_meets_brute_force():
    price = np.array([-0.02, -0.3, -0.25, -0.01, -0.5])
    kw, signs = cp.Variable(5), cp.Parameter(5)
    gain = cp.Parameter(5)
    stored = 50 + cp.cumsum(cp.multiply(gain, kw))
    rules = [cp.multiply(signs, kw) >= 0, cp.abs(kw) <= 10, stored <= 50, stored[-1] == 50]
    plain, costs = cp.Problem(cp.Minimize(price @ kw), rules), []
    for each in itertools.product([-1, 1], repeat=5):
        signs.value, gain.value = np.array(each), 0.9 ** np.array(each)
        costs.append(plain.solve(solver="CLARABEL"))
    fleet = exact_fleet(0, 5, 0) | {"target_soc": 1}
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    world = exact_world(COST | {"discharge": True}, {"car": fleet}, losses)
    result = cosim.run(world | {"prices": {"per_kwh": [*price, *[1] * 19]}}, overrides=PERFECT)
    assert result.metrics["energy_cost"] == pytest.approx(min(costs), abs=1e-3)


def test_a_site_too_large_for_the_exact_problem_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(foresight, "MOST_CUTS", 3)
    log = write_log(tmp_path, *random_stays(0).to_dict("records"))
    result = cosim.replay(log, policy=COST, site_limit_kw=9, step_minutes=60, overrides=PERFECT)
    assert "site: it may not be a bound" in str(result.summary["notes"])


@pytest.mark.parametrize("forecast", ["declared", "perfect"])
@pytest.mark.parametrize("taper", [1, 0.6])
@pytest.mark.parametrize("seed", range(3))
def test_it_serves_every_honest_driver_at_the_least_limit_that_llf_needs(seed, taper, forecast):
    changes = {"seed": seed, "time.start_empty": True, "vehicle_models.sedan.taper_from_soc": taper}

    def metrics(policy, limit_kw, **more):
        world = one_site(policy, {"vehicles": 8, "models": {"sedan": 1}}, site_limit_kw=limit_kw)
        return cosim.run(world, overrides=changes | more).metrics

    limits_kw = 3 * 1.15 ** np.arange(20)
    limit_kw = next(each for each in limits_kw if not metrics("llf", each)["stays_short"])
    assert metrics(COST, limit_kw, **{"forecast.name": forecast})["stays_short"] == 0


def test_a_limit_with_room_to_spare_costs_nothing():
    free, loose = (
        cosim.run(one_site(COST, {"vehicles": 10}, site_limit_kw=limit_kw)).metrics["energy_cost"]
        for limit_kw in (None, 70)
    )
    assert loose == pytest.approx(free, rel=1e-3)


def test_it_leaves_room_for_the_unbooked_drivers_of_earlier_days(tmp_path):
    """One car could wait for the cheap hours, if two others did not need them every day."""
    day = [(6, 14, 20), (12, 14, 10), (12, 14, 10)]
    stays = [
        {"arrival": 24 * number + come, "departure": 24 * number + go, "energy_kwh": kwh}
        for number in range(3)
        for come, go, kwh in day
    ]
    result = cosim.replay(
        write_log(tmp_path, *stays),
        policy=COST,
        site_limit_kw=10,
        max_kw=10,
        overrides={"prices.per_kwh": [0.3] * 12 + [0.1] * 12},
    )
    assert result.metrics["stays_short"] == 0
    assert "would have put drivers at risk" in str(result.summary["notes"])


def test_a_newcomer_in_a_hurry_borrows_from_one_with_time():
    hurried = exact_fleet(1.2, 1.8, 6) | {"honesty": {"unannounced": 1}}
    world = exact_world(COST, {"calm": exact_fleet(0, 9, 20), "hurried": hurried}, site_limit_kw=10)
    result = cosim.run(world | {"prices": {"per_kwh": [1, 0.1] + [0.5] * 22}})
    assert result.metrics["energy_unmet_kwh"] < 1e-3


@pytest.mark.parametrize("policy", ["mpc", "pricing", "priority"])
def test_a_tapering_newcomer_with_no_time_to_lose_starts_at_once(policy):
    # 1 h to the bend, and -ln(0.55) / 0.9 = 0.664 h from there.
    fleet = exact_fleet(3.1, 4.77, 15) | {"honesty": {"unannounced": 1}}
    result = cosim.run(exact_world(policy, {"car": fleet}, {"taper_from_soc": 0.8}))
    assert result.metrics["energy_unmet_kwh"] < 1e-3


@pytest.mark.parametrize(
    "policy", [COST | {"discharge": True}, {"name": "pricing", "power": "continuous"}, "pricing"]
)
def test_it_feeds_in_no_more_than_a_tapering_battery_can_take_back(policy):
    world = exact_world(policy, {"car": exact_fleet(0, 6.5, 2)}, {"taper_from_soc": 0})
    result = cosim.run(world | {"prices": {"per_kwh": [0.9] * 3 + [0.1] * 21}})
    assert result.metrics["discharged_kwh"] > 5
    assert result.metrics["energy_unmet_kwh"] < 1e-3


@pytest.mark.parametrize("step", [15, 60])
@pytest.mark.parametrize(
    ("limit_kw", "stays"),
    [
        (2, [(8.5, 10, 2.9)]),
        (10, [(8, 8.1, 0.95), (8.02, 9, 9)]),
        (10, [(8.5, 11, 9), (9, 11, 15)]),
    ],
    ids=["a limit below its rating", "behind another in a hurry", "before one that needs it all"],
)
def test_an_unbooked_newcomer_does_not_count_on_its_rating(tmp_path, step, limit_kw, stays):
    log = write_log(
        tmp_path,
        *({"arrival": come, "departure": go, "energy_kwh": kwh} for come, go, kwh in stays),
    )
    result = cosim.replay(log, policy=COST, site_limit_kw=limit_kw, step_minutes=step, max_kw=10)
    assert result.metrics["energy_unmet_kwh"] < 1e-3


def test_it_does_not_sell_a_surplus_that_a_newcomer_was_only_booked_to_have():
    fleet = exact_fleet(3.2, 3.8, 10, vehicles=20, target_soc=0.5) | {"daily_sd_km": 4}
    world = exact_world(COST | {"discharge": True}, {"cars": fleet | {"past": {"soc": 0.8}}})
    stays = cosim.run(world).sessions
    assert (stays.arrival_kwh < 28).any()
    assert stays.shortfall_kwh[stays.requested_kwh == 0].max() < 1e-3
