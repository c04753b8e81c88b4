"""The day-ahead and regulation stages in the loop, with a regulating fleet."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from worlds import DISHONEST, finished, shared_file, small_city, write_log

import cosim
from agents.optimisers.failure import SolverFailure
from agents.regulation import day_ahead as commitment
from agents.regulation import solution_cache
from agents.regulation.day_ahead import StochasticCommitment
from agents.regulation.fleet import RegulatingFleet
from cosim.audit import audit
from cosim.results.stays import StayAccounts

CHEAP = {"name": "stochastic", "scenarios": 2, "paths": 20, "gap": 0.02}
CARS = "aggregators.site.fleets.cars"
MODE, FLEET = "dispatcher.day_ahead.mode", "aggregators.site.policy"
WORLD = {
    "time": {"start": "2026-03-02T07:00", "days": 0.25, "step_minutes": 30, "horizon_h": 6},
    "grid": {"network": "four_bus"},
    "dispatcher": {"day_ahead": CHEAP, "regulation": "causal"},
    "regulation": {"scale_mw": 0.4, "history_days": 2, "vehicles": {"capacity_per_mw": 10}},
    "aggregators": {
        "site": {
            "bus": 2,
            "policy": "regulation",
            "fleets": {"cars": {"vehicles": 40, "pattern": "several_stays", "target_soc": 0.8}},
        }
    },
}


def run(overrides=None, **keywords):
    return cosim.run(WORLD, overrides=overrides, **keywords)


def recorded(*days):
    """A signal that holds each of these values for a day."""
    return {"regulation.signal": {"values": list(days), "days": len(days)}}


@pytest.fixture(scope="module")
def result():
    return run()


class AlwaysUp(cosim.RegulationPolicy):
    def deploy(self, now):
        return np.full(len(now.max_mw), 1e6)


class FlipFlop(cosim.RegulationPolicy):
    def deploy(self, now):
        return np.full(len(now.max_mw), 1e6 * (-1) ** round(12 * now.time_h))


class Greedy(StochasticCommitment):
    """Awards the fleet more than it offered, and tells it never to charge."""

    def commit(self, now):
        plan = super().commit(now)
        plenty = {"site": np.full(len(plan.is_on), 1e6)}
        awards = {"fleet_kw": {"site": 0 * plenty["site"]}, "fleet_up_kw": plenty}
        return type(plan)(**vars(plan) | awards | {"fleet_down_kw": plenty})


@pytest.mark.parametrize(
    ("deploy", "minutes", "changes"),
    [
        (AlwaysUp, 60, {}),
        (AlwaysUp, 15, {"vehicle_models.compact.taper_from_soc": 0.5}),
        (AlwaysUp, 30, {"aggregators.site.site_limit_kw": 250, f"{CARS}.daily_sd_km": 0}),
        (FlipFlop, 60, {f"{CARS}.daily_km": 250}),
        ("causal", 60, {"vehicle_models.sedan.taper_from_soc": 0.6, f"{CARS}.daily_km": 250}),
    ],
)
def test_regulation_never_leaves_short_a_driver_who_stays_as_declared(deploy, minutes, changes):
    changes = changes | {
        "time.days": 0.5,
        "time.step_minutes": minutes,
        "dispatcher": {"day_ahead": {"name": Greedy, "scenarios": 0}, "regulation": deploy},
        f"{FLEET}.delay_cost_per_kwh": 0,
    }
    site = finished(WORLD, changes).aggregators[0]
    stays, ledger = StayAccounts.of(site), site.chargers.ledger
    arrived = site.on_arrival(stays.stay)
    has_time = arrived.charge_time_h <= arrived.declared_departure_h - arrived.arrival_h
    assert has_time.sum() > 80 and -ledger["grid_kwh"].clip(max=0).sum() > 20
    assert stays.shortfall_kwh[has_time].max() < 1e-3


def test_deployments_and_shortfall_add_up_to_the_signal(result):
    steps, metrics = result.tables["regulation"], result.metrics
    assert len(steps) == 72 and steps.vehicle_mw.abs().sum() > 0.5
    missed_mw = (steps.signal_mw - steps.unit_mw - steps.vehicle_mw).abs()
    assert metrics["regulation_shortfall_mwh"] == pytest.approx(missed_mw.sum() / 12)
    assert metrics["regulation_score"] == pytest.approx(
        1 - missed_mw.sum() / steps.signal_mw.abs().sum()
    )
    assert metrics["regulation_score"] > 0.9


def test_the_units_supply_load_vehicles_losses_and_signal(result):
    series, steps = result.timeseries, result.tables["regulation"]
    signal_kw = 1000 * steps.signal_mw.to_numpy().reshape(-1, 6).mean(axis=1)
    unit_mw = result.tables["units"].filter(like="unit at")
    drawn_kw = series.total_load_kw + series.loss_kw + signal_kw
    assert 1000 * unit_mw.sum(axis=1).to_numpy() == pytest.approx(drawn_kw.to_numpy(), abs=0.01)
    far, slack = unit_mw.to_numpy().T
    fuel_cost = (50 * far + 30 * far**2 + 40 * slack + 20 * slack**2).sum() / 2
    assert result.metrics["fuel_cost"] == pytest.approx(fuel_cost)


@pytest.mark.seeds(1)
def test_payments_follow_the_formula_and_reach_the_drivers(seed):
    prices = {"capacity_per_mw": 300, "mileage_per_mw": 2, "score": 0.5}
    changes = {"seed": seed, "regulation.units": prices, "regulation.mileage_ratio": 3}
    result = run(changes | {f"{FLEET}.driver_share": 0.9, f"{FLEET}.delay_cost_per_kwh": 0})
    steps, metrics = result.tables["regulation"], result.metrics
    held_mw_h = (steps.unit_up_mw + steps.unit_down_mw).sum() / 12
    assert metrics["regulation_unit_payments"] == pytest.approx(0.5 * (300 + 3 * 2) * held_mw_h)
    revenue = metrics["regulation_vehicle_payments"]
    assert revenue > 0.1 and held_mw_h > 0
    assert result.sessions.side_payment.sum() == pytest.approx(0.9 * revenue)
    assert metrics["aggregator_payoff"] == pytest.approx(0.1 * revenue)


@pytest.mark.seeds(1)
@pytest.mark.parametrize(("price", "takes_part"), [(0, False), (50, True), (20_000, False)])
def test_vehicles_take_part_at_middle_prices_only(price, takes_part, seed):
    # Units are dear, so that what vehicles save is well beyond the solver's gap.
    prices = {"vehicles": price, "units": 300}
    changes = {f"regulation.{seller}.capacity_per_mw": each for seller, each in prices.items()}
    plan = run(changes, seed=seed).tables["day_ahead.plan"]
    assert (plan.vehicle_up_mw.sum() + plan.vehicle_down_mw.sum() > 1e-6) == takes_part


@pytest.mark.parametrize(("mode", "idle"), [("units_only", "vehicle"), ("vehicles_only", "unit")])
def test_a_mode_leaves_the_others_out(mode, idle):
    steps = run({MODE: mode}).tables["regulation"]
    assert not steps[[f"{idle}_mw", f"{idle}_up_mw", f"{idle}_down_mw"]].any(axis=None)
    assert (steps.unit_mw + steps.vehicle_mw).abs().sum() > 1


def test_nothing_depends_on_the_signal_to_come():
    values = np.random.default_rng(0).uniform(-0.5, 0.5, 3 * 288)
    changed = np.where(np.arange(len(values)) < 2 * 288 + 7 * 12 + 40, values, -values)
    first, second = (
        run({"regulation.signal": {"values": each, "days": 3}}).tables["regulation"]
        for each in (values, changed)
    )
    by_step = first.columns.drop(["fuel_cost", "regulation_charging_cost"])  # these are by period
    pd.testing.assert_frame_equal(first[by_step][:40], second[by_step][:40], check_exact=True)
    assert first.vehicle_base_mw[40] == second.vehicle_base_mw[40]
    assert first.signal_mw[40] == pytest.approx(-second.signal_mw[40])


@pytest.mark.seeds(1)
def test_units_take_over_from_vehicles_that_did_not_come(seed):
    changes = {f"{CARS}.pattern": "workplace", f"{CARS}.honesty.no_show": 0.9, "seed": seed}
    # Units are dear and drivers willing, so that the first plan leans on vehicles.
    changes |= {"regulation.units.capacity_per_mw": 300, f"{FLEET}.delay_cost_per_kwh": 0}
    changes |= {"regulation.scale_mw": 0.3}
    replanned, rigid = (run(changes | {"dispatcher.day_ahead.replan": on}) for on in (True, False))
    replanned_mw, rigid_mw = (
        each.tables["regulation"].eval("unit_up_mw + unit_down_mw").sum()
        for each in (replanned, rigid)
    )
    assert replanned_mw > rigid_mw
    assert replanned.metrics["regulation_shortfall_mwh"] < rigid.metrics["regulation_shortfall_mwh"]


def test_a_line_limit_changes_the_dispatch_and_the_ac_flow_keeps_it():
    world = {"grid": {"network": "ieee30", "max_loading_percent": 75}, "time": WORLD["time"]}
    world["base_load"] = {"shape": 1, "peak_kw": 120_000}
    free, limited = (
        cosim.run(world | {"dispatcher": {"day_ahead": {"name": "stochastic"} | changes}})
        for changes in ({"network": False}, {"line_margin": 0.45})
    )
    assert limited.metrics["fuel_cost"] > free.metrics["fuel_cost"] * 1.001
    assert limited.metrics["max_loading_percent"] < free.metrics["max_loading_percent"]


def test_the_commitment_drives_the_flow_and_carries_over_from_plan_to_plan():
    changes = {"aggregators": {}, "dispatcher": {"day_ahead": {"name": "stochastic", "gap": 0.02}}}
    changes |= {"time": {"days": 0.5, "step_minutes": 60, "horizon_h": 6}}
    result = cosim.run("regulation", overrides=changes)
    plan, unit_mw = result.tables["day_ahead.plan"], result.tables["units"].filter(like="unit at")
    assert (unit_mw > 0).sum(axis=1).tolist() == plan.units_on.tolist()
    assert plan.units_on[0] == 2 and plan.units_on[11] > 6
    assert result.metrics["start_cost"] == pytest.approx(plan.start_cost.sum())
    assert result.metrics["periods_unit_limit_violated"] == 0


def test_it_composes_with_a_rolling_dispatcher_over_days():
    city = small_city(grid={"network": "ieee30"})
    city["time"] |= {"days": 1.25, "horizon_h": 8}
    city["dispatcher"] |= {"day_ahead": CHEAP, "regulation": "causal"}
    city["aggregators"]["site"] = WORLD["aggregators"]["site"]
    result = cosim.run(city)
    assert len(result.tables["day_ahead.plan"]) == 32
    assert result.timeseries["homes.plan_kw"].notna().any()
    assert result.timeseries["site.plan_kw"].isna().all()
    assert result.metrics["regulation_vehicle_payments"] > 0
    assert result.summary["solver"]["fallbacks"] == 0


def test_flexibility_cannot_be_sold_twice():
    class Twice(RegulatingFleet):
        def offer(self, now):
            zero = np.zeros(now.horizon)
            return cosim.Offer(min_kw=zero, max_kw=zero + 1, min_kwh=zero, max_kwh=zero + 1)

    with pytest.raises(cosim.PolicyError, match="sells as regulation"):
        run({FLEET: Twice})


def test_an_unchanged_plan_is_solved_once_whatever_ran_before(monkeypatch):
    calls, solve = [], commitment.solve_by_decomposition
    monkeypatch.setattr(solution_cache, "_results", type(solution_cache._results)())
    monkeypatch.setattr(
        commitment, "solve_by_decomposition", lambda *given: calls.append(1) or solve(*given)
    )
    changes = {f"{CARS}.honesty": DISHONEST}
    first = run(changes)
    run(changes, seed=1)
    assert len(calls) == 4
    again = run(changes)
    assert len(calls) == 4 and again.metrics == first.metrics


@pytest.mark.parametrize(("shape", "plans"), [([1, 1, 1], 2), ([1, 1.6, 1.6], 2), ([1, 1.6, 2], 3)])
def test_a_plan_is_repeated_for_its_days_while_it_fits(shape, plans, monkeypatch):
    calls, solve = [], commitment.solve_once
    monkeypatch.setattr(commitment, "solve_once", lambda *given: calls.append(1) or solve(*given))
    policy = {"name": "stochastic", "gap": 0.02, "plan_days": 2, "network": False, "ramps": False}
    changes = {"aggregators": {}, "dispatcher": {"day_ahead": policy}, "forecast.load_error": 0}
    changes |= {"time": {"days": 3 / 24, "step_minutes": 60, "horizon_h": 1}}
    changes |= {"base_load": {"shape": shape + [1] * 21, "peak_kw": 600_000 * max(shape)}}
    result = cosim.run("regulation", overrides=changes)
    assert len(calls) == plans and result.metrics["imbalance_mwh"] == 0
    assert result.tables["day_ahead.plan"].time_h.tolist() == [0, 1, 2]


def test_a_failed_solver_is_counted_and_the_units_still_run(monkeypatch):
    def fail(*_):
        raise SolverFailure("HiGHS failed")

    for name in ("solve_by_decomposition", "redispatch"):
        monkeypatch.setattr(commitment, name, fail)
    result = run()
    assert result.summary["solver"]["fallbacks"] == 6
    assert result.summary["agents"]["day_ahead"]["planned_cost"] is None
    assert result.metrics["regulation_score"] == 0 and result.metrics["fuel_cost"] > 0


def test_without_the_stage_the_fleet_charges_at_once():
    plain, fleet = (run({"dispatcher": {}, FLEET: name}) for name in ("llf", "regulation"))
    assert fleet.metrics["stays_short"] == plain.metrics["stays_short"]
    assert fleet.sessions.charged_kwh.tolist() == pytest.approx(plain.sessions.charged_kwh.tolist())


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_logged_stay_that_took_no_energy_changes_no_plan(tmp_path):
    def system_cost(arrival_h):
        log = write_log(tmp_path, {"arrival": arrival_h, "departure": 12.9, "energy_kwh": 0})
        site = {"bus": 2, "policy": "regulation", "log": {"file": log}}
        result = run({"aggregators.site": site})
        assert result.summary["solver"]["fallbacks"] == 0
        return result.metrics["system_cost"]

    assert system_cost(7) == pytest.approx(system_cost(12.8), rel=CHEAP["gap"])


def test_a_recorded_signal_is_fitted_on_some_days_and_run_on_the_others():
    file = shared_file("data/regulation/PJM_RegD_1week.mat")
    means = loadmat(file)["D"][:-1].T.reshape(7, 288, 150).mean(axis=2)
    stage = finished(WORLD, {"regulation.signal": {"file": file}}).regulation
    assert stage.market.history_mw == pytest.approx(0.4 * means[:2].ravel())
    assert stage.signal_mw == pytest.approx(0.4 * means[2, 84:156])


def test_a_signal_in_megawatts_is_taken_as_it_is_and_a_gap_is_refused(tmp_path):
    times = pd.date_range("2026-01-01", periods=3 * 288, freq="5min")
    table = pd.DataFrame({"time": times, "signal (MW)": np.sin(np.arange(len(times))).round(3) / 9})
    table.to_csv(tmp_path / "whole.csv", index=False)
    table.drop(index=400).to_csv(tmp_path / "gap.csv", index=False)
    changes = {"regulation.scale_mw": None, "regulation.signal": {"file": tmp_path / "whole.csv"}}
    signal_mw = run(changes).tables["regulation"].signal_mw
    assert signal_mw.tolist() == pytest.approx(table["signal (MW)"][660:732].tolist())
    with pytest.raises(cosim.InputError, match="have no value"):
        run(changes | {"regulation.signal": {"file": tmp_path / "gap.csv"}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dispatcher.day_ahead": "none"}, "needs capacity to deploy"),
        ({"grid": None}, "needs units to commit"),
        ({"time.step_minutes": 45}, "does not fit"),
        ({"time.horizon_h": 0.5}, "too short"),
        ({"aggregators.site.plan_kw": 5}, "site.plan_kw"),
        (recorded(0.1, 0.2), "Lower regulation.history_days"),
        (recorded(5, 6, 7) | {"regulation.scale_mw": None}, "not per unit"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(cosim.InputError, match=message):
        run(changes)


def test_a_schedule_that_units_cannot_follow_is_refused():
    class AllOff(StochasticCommitment):
        def commit(self, now):
            plan = super().commit(now)
            return type(plan)(**vars(plan) | {"is_on": plan.is_on & False})

    with pytest.raises(cosim.PolicyError, match="which is the slack"):
        run({"dispatcher.day_ahead": {"name": AllOff, "scenarios": 0}})


def test_the_audit_sees_a_forged_record():
    world = finished(WORLD)
    world.regulation.delivered_mw[30] += 1
    world.day_ahead.is_on[3, 0] = False
    failed = {check for check, count in audit(world).items() if count}
    assert failed == {
        "regulation_capacity",
        "regulation_ramps",
        "regulation_meter",
        "regulation_money",
        "no_output_while_off",
    }


def test_the_report_tells_of_regulation(result, tmp_path):
    page = (result.save(tmp_path / "out") / "report.html").read_text()
    assert "steps short" in page and "capacity in the first plan" in page
