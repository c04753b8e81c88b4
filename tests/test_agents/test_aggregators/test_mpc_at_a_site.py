import numpy as np
import pytest
from uncertain_sites import uncertain_site
from whole_bill import bill_of, least_bill, random_site
from worlds import exact_fleet, exact_world, one_site, write_log

import cosim
from agents.aggregators.mpc.site.solving import RollingSolver
from agents.optimisers.failure import SolverFailure

COST = {"name": "mpc", "objective": "cost"}
BATTERY = {"capacity_kwh": 20, "max_charge_kw": 10, "max_discharge_kw": 10}
LOSSLESS = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1}
PERFECT = {"forecast": {"name": "perfect"}}


def logged_site(log, step_minutes=15, policy=COST, **site):
    site |= {"policy": policy, "log": {"file": str(log), "max_kw": 10}}
    return {"time": {"step_minutes": step_minutes}, "aggregators": {"site": site}}


@pytest.mark.parametrize(
    ("seed", "case"),
    [
        (0, {"battery": False}),
        (1, {"battery": True}),
        (2, {"battery": True, "discharge": True}),
        (3, {"battery": False, "odd_prices": True}),
        (4, {"battery": True, "discharge": True, "odd_prices": True, "days": 1, "horizon_h": 24}),
    ],
)
def test_with_foresight_its_bill_is_the_least_of_the_whole_run(seed, case):
    world = random_site(seed, **case)
    result = cosim.run(world)
    assert result.metrics["energy_unmet_kwh"] < 0.01
    assert bill_of(result, world) == pytest.approx(least_bill(world), rel=0.005)


@pytest.mark.parametrize("step_minutes", [5, 10, 20, 60])
def test_the_peak_goes_by_clock_quarter_hours_at_any_step(step_minutes):
    world = exact_world(
        COST, {"car": exact_fleet(2, 6, 12)}, step_minutes=step_minutes, demand_charge_per_kw=300
    )
    world["time"] |= {"days": 0.25, "horizon_h": 6}
    result = cosim.run(
        world | PERFECT | {"prices": {"per_kwh": np.linspace(0.3, 0.1, 24).tolist()}}
    )
    assert result.metrics["site_peak_kw"] == pytest.approx(12 / 4, abs=1e-3)
    assert result.metrics["stays_short"] == 0


def test_power_below_the_months_peak_so_far_is_free():
    site = {"building_kw": [8] + [0] * 23, "demand_charge_per_kw": 300}
    world = exact_world(COST, {"car": exact_fleet(2, 6, 12)}, **site)
    result = cosim.run(world | {"prices": {"per_kwh": [1, 1, 0.4, 0.1, 0.3, 0.2] + [1] * 18}})
    assert result.timeseries.ev_kw[2:6].tolist() == pytest.approx([0, 8, 0, 4], abs=1e-3)


def test_a_newcomer_borrows_from_those_who_can_wait_and_leaves_the_peak(tmp_path):
    stays = [{"arrival": 1, "departure": 23, "energy_kwh": 30} for _ in range(3)]
    log = write_log(tmp_path, *stays, {"arrival": 2.1, "departure": 2.6, "energy_kwh": 5})
    world = logged_site(log, 60, building_kw=[12] + [0] * 23, demand_charge_per_kw=300)
    metrics = cosim.run(world | {"prices": {"per_kwh": 0.2}}).metrics
    assert metrics["site_peak_kw"] == pytest.approx(12, abs=1e-3)
    assert metrics["stays_short"] == 0


@pytest.mark.parametrize("failing", [range(8, 9), range(96)])
def test_a_failed_solve_leaves_the_peak_and_serves_all(monkeypatch, tmp_path, failing):
    def solve(self, site, *arguments, working=RollingSolver.solve, **options):
        if site.now.period in failing:
            raise SolverFailure("it failed")
        return working(self, site, *arguments, **options)

    monkeypatch.setattr(RollingSolver, "solve", solve)
    log = write_log(tmp_path, *[{"arrival": 2, "departure": 12, "energy_kwh": 20}] * 4)
    result = cosim.run(logged_site(log, building_kw=[12] + [0] * 23, demand_charge_per_kw=300))
    assert result.summary["solver"]["fallbacks"] >= 1
    assert result.metrics["site_peak_kw"] == pytest.approx(12, abs=1e-3)
    assert result.metrics["stays_short"] == 0


@pytest.mark.parametrize("objective", ["cost", "flatten", "track"])
def test_the_battery_is_there_when_the_building_needs_it(objective):
    site = {"building_kw": [5] * 18 + [26] * 2 + [5] * 4, "site_limit_kw": 20, "battery": BATTERY}
    site |= {"plan_kw": [0, 5] + [0] * 22} if objective == "track" else {}
    world = exact_world(
        {"name": "mpc", "objective": objective}, {"car": exact_fleet(1, 4, 5)}, **site
    )
    dear_before = {"prices": {"per_kwh": [0.1] * 12 + [0.9] * 6 + [0.1] * 6}}
    for seed in range(3):
        assert cosim.run(world | dear_before, seed=seed).metrics["over_limit_kwh"] < 1e-6


def test_track_follows_a_plan_above_the_limit_with_the_batterys_help():
    plan_kw = [0, 0, 0, 18, -6, 8] + [0] * 18
    site = {"plan_kw": plan_kw, "site_limit_kw": 10, "export_limit_kw": 0, "battery": LOSSLESS}
    fleets = {"cars": exact_fleet(3, 6, 10, vehicles=2)}
    result = cosim.run(exact_world({"name": "mpc", "discharge": True}, fleets, **site) | PERFECT)
    assert result.timeseries.ev_kw.tolist() == pytest.approx(plan_kw, abs=0.01)


@pytest.mark.parametrize("discharge", [False, True])
def test_flatten_agrees_with_the_plain_solver_where_the_equipment_is_idle(discharge):
    def load_kw(**site):
        policy = {"name": "mpc", "objective": "flatten", "discharge": discharge}
        world = one_site(policy, {"vehicles": 8}, **site) | PERFECT
        changes = {"base_load.peak_kw": 60, "time.start_empty": True}
        return cosim.run(world, overrides=changes).timeseries.total_load_kw.to_numpy()

    assert np.square(load_kw(export_per_kwh=0.01)).sum() == pytest.approx(
        np.square(load_kw()).sum(), rel=2e-3
    )


def test_small_needs_take_turns_at_the_least_current():
    site = {
        "circuits": {"main": {"limit_a": 10}},
        "charge_points": {"wall": {"phases": "L1", "min_a": 6, "max_a": 16, "circuit": "main"}},
        "demand_charge_per_kw": 20,
    }
    fleets = {"cars": exact_fleet(1, 9, 4, vehicles=3)}
    metrics = cosim.run(exact_world(COST, fleets, step_minutes=15, **site)).metrics
    assert metrics["stays_short"] == 0 and metrics["clipped_kwh"] < 1e-3


def test_it_plans_for_the_reserve_and_waits_with_the_rest():
    fleets = {"car": exact_fleet(1, 6, 35) | {"reserve_soc": 0.5}}
    world = exact_world(COST, fleets) | {"prices": {"per_kwh": [9, 9, 9, 9, 1, 1] + [9] * 18}}
    assert cosim.run(world).timeseries.ev_kw[1:6].tolist() == pytest.approx(
        [10, 5, 0, 10, 10], abs=1e-3
    )


def test_offers_and_responses_keep_the_circuits():
    seen = []

    class Asking(cosim.DispatcherPolicy):
        def plan(self, now):
            seen.append([now.offers["site"].max_kw, now.respond("site", np.full(now.horizon, 50))])
            return {}

    points = {"wall": {"phases": "L1", "circuit": "main"}}
    site = {"circuits": {"main": {"limit_a": 20}}, "charge_points": points}
    world = exact_world("mpc", {"cars": exact_fleet(1, 9, 8, vehicles=3)}, **site)
    cosim.run(world | {"dispatcher": {"rolling": Asking}})
    offered_kw, answered_kw = np.max(seen, axis=(0, 2))
    assert 3 <= answered_kw <= offered_kw == pytest.approx(20 * 0.23)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5])
def test_without_foresight_it_serves_whom_llf_serves_for_less(seed):
    by_rule, ours = (cosim.run(uncertain_site(seed, each)) for each in ("llf", COST))
    is_served = by_rule.sessions.shortfall_kwh < 0.01
    assert (ours.sessions.shortfall_kwh[is_served] < 0.01).all() and is_served.any()
    assert ours.metrics["site_bill"] < by_rule.metrics["site_bill"]
    assert ours.summary["solver"]["fallbacks"] == 0
