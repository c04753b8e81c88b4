import numpy as np
import pytest
from worlds import DISHONEST, exact_fleet, exact_world, one_site, write_log

import cosim
from agents.aggregators.mpc import policy as mpc
from agents.optimisers.failure import SolverFailure

RULES = ["uncontrolled", "fcfs", "edf", "llf"]


def test_cost_buys_the_cheapest_hours():
    world = exact_world({"name": "mpc", "objective": "cost"}, {"car": exact_fleet(1, 6, 15)})
    result = cosim.run(world | {"prices": {"per_kwh": [0, 5, 2, 4, 1, 3] + [0] * 18}})
    assert result.timeseries.ev_kw[:6].tolist() == pytest.approx([0, 0, 5, 0, 10, 0], abs=1e-4)
    assert result.metrics["energy_cost"] == pytest.approx(20, abs=1e-3)


@pytest.mark.parametrize("site", [{}, {"site_limit_kw": 20}])
def test_its_response_includes_stays_that_do_not_bear_on_the_present(site):
    responses = {}

    class Asked(mpc.ModelPredictive):
        def decide(self, now):
            responses[now.period] = self.respond(now)
            return super().decide(now)

    fleets = {"early": exact_fleet(1, 3, 10), "late": exact_fleet(5, 7, 4)}
    world = exact_world({"name": Asked, "objective": "cost"}, fleets, **site)
    cosim.run(world | {"prices": {"per_kwh": [0, 1, 2, 0, 0, 2, 1] + [0] * 17}})
    assert responses[1][:7].tolist() == pytest.approx([10, 0, 0, 0, 0, 4, 0], abs=1e-4)


@pytest.mark.parametrize("solver", ["fast", "clarabel"])
def test_flatten_fills_the_valley_to_one_level(solver):
    policy = {"name": "mpc", "objective": "flatten", "solver": solver}
    world = exact_world(policy, {"car": exact_fleet(0, 4, 12)})
    world |= {"base_load": {"shape": [20, 10, 14, 18] + [20] * 20, "peak_kw": 20}}
    result = cosim.run(world, overrides={"forecast.load_error": 0})
    assert result.timeseries.total_load_kw[:4].tolist() == pytest.approx([20, 18, 18, 18], abs=0.02)


def test_track_follows_a_plan_in_both_directions():
    plan_kw = [0, 16, -12, 4, 12] + [0] * 19
    fleets = {"cars": exact_fleet(1, 5, 10, vehicles=2)}
    result = cosim.run(exact_world({"name": "mpc", "discharge": True}, fleets, plan_kw=plan_kw))
    assert result.timeseries.ev_kw.tolist() == pytest.approx(plan_kw, abs=0.01)
    assert result.metrics["stays_short"] == 0


def test_arbitrage_earns_the_spread_less_the_losses():
    policy = {"name": "mpc", "objective": "cost", "discharge": True}
    model = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    world = exact_world(policy, {"car": exact_fleet(0, 2, 0)}, model)
    result = cosim.run(world | {"prices": {"per_kwh": [3, 1] + [0] * 22}})
    assert result.timeseries.ev_kw[:2].tolist() == pytest.approx([-10 * 0.9 * 0.8, 10], abs=1e-4)


def test_it_allows_for_taper():
    world = exact_world(
        {"name": "mpc", "objective": "cost"},
        {"car": exact_fleet(0, 12, 30)},
        {"taper_from_soc": 0.5},
    )
    result = cosim.run(world | {"prices": {"per_kwh": list(range(24, 0, -1))}})
    assert result.metrics["energy_unmet_kwh"] < 1e-3
    assert result.timeseries.ev_kw[:5].max() < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_with_perfect_foresight_it_bounds_the_rules_under_a_limit(tmp_path, seed):
    rng = np.random.default_rng(seed)
    stays = [
        {"arrival": start, "departure": start + hours, "energy_kwh": kwh, "declared_departure": 23}
        for start, hours, kwh in zip(
            rng.integers(0, 12, 15), rng.integers(2, 9, 15), rng.uniform(5, 20, 15), strict=True
        )
    ]
    log, perfect = write_log(tmp_path, *stays), {"forecast.name": "perfect"}
    best = cosim.replay(log, policy="mpc", site_limit_kw=12, step_minutes=60, overrides=perfect)
    assert best.summary["foresight"] == "perfect"
    assert best.metrics["energy_unmet_kwh"] > 1
    for rule in RULES:
        other = cosim.replay(log, policy=rule, site_limit_kw=12, step_minutes=60, overrides=perfect)
        assert best.metrics["energy_unmet_kwh"] <= other.metrics["energy_unmet_kwh"] + 1e-4


@pytest.mark.parametrize(
    ("objective", "metric"), [("cost", "energy_cost"), ("flatten", "load_variance_mw2")]
)
def test_with_perfect_foresight_it_bounds_the_others_in_continuous_time(objective, metric):
    def outcome(policy, forecast):
        world = one_site(policy, {"vehicles": 30, "honesty": DISHONEST})
        changes = {"forecast.name": forecast, "time.start_empty": True, "base_load.peak_kw": 200}
        return cosim.run(world, overrides=changes).metrics

    best = outcome({"name": "mpc", "objective": objective}, "perfect")
    at_once = outcome("uncontrolled", "declared")
    assert best["energy_unmet_kwh"] == pytest.approx(at_once["energy_unmet_kwh"], abs=1e-2)
    assert best[metric] < at_once[metric]
    trusting = outcome({"name": "mpc", "objective": objective}, "declared")
    assert trusting["energy_unmet_kwh"] > best["energy_unmet_kwh"] + 1


def test_a_failed_solve_falls_back_and_is_counted(monkeypatch):
    def fail(*_):
        raise SolverFailure("it failed")

    monkeypatch.setattr(mpc, "schedule", fail)
    result = cosim.run(exact_world("mpc", {"car": exact_fleet(1, 4, 15)}))
    assert result.summary["solver"]["reasons"] == {"site: it failed: least laxity first": 3}
    assert result.summary["solver"]["fallbacks"] == 3
    assert result.timeseries.ev_kw[1:4].tolist() == pytest.approx([10, 5, 0])
