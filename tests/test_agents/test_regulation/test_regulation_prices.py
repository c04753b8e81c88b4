"""Prices by seller and hour: in the plan, the accounts and the audit."""

import json

import numpy as np
import pandas as pd
import pytest
from worlds import IDEAL, exact_fleet, finished

import cosim
from agents.regulation.day_ahead import StochasticCommitment
from cosim.audit import audit

FAR, SLACK = "unit at 4", "unit at 1"
SITE = {
    "bus": 2,
    "policy": {"name": "regulation", "delay_cost_per_kwh": 0},
    "fleets": {"cars": exact_fleet(0, 6, 15, vehicles=4)},
}
WORLD = {
    "time": {"start": "2026-03-02T01:00", "days": 0.125, "step_minutes": 30, "horizon_h": 3},
    "grid": {"network": "four_bus"},
    "base_load": {"shape": 1, "peak_kw": 3000},
    "forecast": {"load_error": 0},
    "dispatcher": {
        "day_ahead": {"name": "stochastic", "scenarios": 2, "paths": 20, "gap": 1e-4},
        "regulation": "causal",
    },
    "regulation": {"history_days": 1, "mileage_ratio": 2},
    "vehicle_models": {"ideal": IDEAL},
    "aggregators": {"site": SITE},
}
KEY = "regulation.units.capacity_per_mw"


def run(changes):
    return cosim.run(WORLD, overrides=changes)


def hours(*values):
    """A day's series with these values from 1:00, when the run starts."""
    return [0, *values, *[0] * (23 - len(values))]


def held_mw(result, seller):
    steps = result.tables["regulation"]
    return (steps[f"{seller}.up_mw"] + steps[f"{seller}.down_mw"]).to_numpy()[::12]


@pytest.mark.parametrize("replan", [True, False])
def test_each_hour_goes_to_its_cheapest_seller_who_is_paid_its_own_price(replan):
    sellers = {
        FAR: {"capacity_per_mw": hours(5, 900, 7), "mileage_per_mw": hours(1, 2, 3), "score": 0.5},
        "site": {"capacity_per_mw": 5000},
    }
    changes = {"regulation.sellers": sellers, "dispatcher.day_ahead.replan": replan}
    result = run(changes | {KEY: hours(900, 6, 900)})
    far_mw, slack_mw = held_mw(result, FAR), held_mw(result, SLACK)
    assert (far_mw > 1e-6).tolist() == [True, False, True]
    assert (slack_mw > 1e-6).tolist() == [False, True, False]
    paid = 0.5 * (7 * far_mw[0] + 13 * far_mw[2]) + 0.9 * 8 * slack_mw[1]
    assert result.metrics["regulation_unit_payments"] == pytest.approx(paid, rel=1e-4)
    planned = result.tables["day_ahead.plan"].regulation_unit_payments.sum()
    assert replan or planned == pytest.approx(paid, rel=1e-4)


def test_deployed_energy_has_its_own_price_each_way():
    sellers = {
        FAR: {"up_cost_per_mwh": 3000, "down_cost_per_mwh": hours(-300, -400, -500)},
        SLACK: {"down_cost_per_mwh": 3000},
    }
    changes = {"regulation.deployment_cost_per_mwh": hours(1, 2, 3), "aggregators": {}}
    result = run(changes | {"regulation.sellers": sellers})
    steps = result.tables["regulation"]
    far_mwh, slack_mwh = (steps[f"{name}.mw"].to_numpy() / 12 for name in (FAR, SLACK))
    assert far_mwh.min() < 0 < slack_mwh.max()
    cost = np.where(far_mwh > 0, 3000, np.repeat([300, 400, 500], 12)) @ far_mwh
    cost += np.where(slack_mwh > 0, np.repeat([1, 2, 3], 12), -3000) @ slack_mwh
    assert result.metrics["regulation_deployment_cost"] == pytest.approx(cost)
    assert steps[f"{FAR}.up_mw"].sum() < 0.01 * steps[f"{SLACK}.up_mw"].sum()
    assert steps[f"{SLACK}.down_mw"].sum() < 0.01 * steps[f"{FAR}.down_mw"].sum()


@pytest.mark.parametrize(("price", "stays"), [(9, 0), (11, 4)])
def test_drivers_weigh_their_own_fleets_mean_pay_over_the_stay(price, stays):
    world, seen = finished(WORLD), []

    class Watching(StochasticCommitment):
        def commit(self, now):
            seen.append(now.market)
            return super().commit(now)

    # The delay cost is such that a mean pay of 10 just covers it.
    stay = world.aggregators[0].on_arrival(np.arange(1))
    spare_share = 1 - stay.charge_time_h[0] / (stay.declared_departure_h - stay.arrival_h)[0]
    own = {"capacity_per_mw": hours(0, 0, 3 * price), "mileage_per_mw": 0, "score": 1}
    delay_cost = 10 * spare_share / 1000 / world.regulation.market.deployed_share
    result = run(
        {
            "aggregators": {"rich": SITE, "site": SITE},
            "aggregators.site.policy.delay_cost_per_kwh": delay_cost,
            "regulation.sellers": {"site": own, "rich": {"capacity_per_mw": 998, "score": 1}},
            "dispatcher.day_ahead.name": Watching,
        }
    )
    assert result.summary["agents"]["site"]["stays_regulating"] == stays
    assert [each.vehicle_pay_per_mw for each in seen] == [500, 500, 500 + 1.5 * price]
    assert seen[1].hourly_vehicle_pay_per_mw.tolist() == [[1000, 0], [1000, 3 * price], [1000, 0]]


@pytest.mark.parametrize(("unit", "factor"), [("USD/MWh", 1), ("ct/kWh", 0.1)])
def test_a_file_gives_what_the_same_number_does(unit, factor, tmp_path):
    times = pd.date_range("2026-03-02", periods=96, freq="15min")
    prices = factor * np.tile([10, 30, 25, 15], 24)
    pd.DataFrame({"time": times, f"price ({unit})": prices}).to_csv(tmp_path / "p.csv", index=False)
    from_file = run({KEY: {"file": tmp_path / "p.csv"}})
    assert from_file.metrics == run({KEY: 20}).metrics
    assert cosim.load_scenario(WORLD, {KEY: 20}).regulation.units.capacity_per_mw == 20


@pytest.mark.parametrize(
    ("header", "value", "message"),
    [
        ("price", 5, "names no unit"),
        ("MW", 5, "is in MW"),
        ("price (USD/MWh)", -5, "falls to -5"),
        ("price (EUR/MWh)", 5, "Nothing is converted"),
    ],
)
def test_a_file_that_holds_no_such_price_is_refused(header, value, message, tmp_path):
    times = pd.date_range("2026-03-02", periods=24, freq="h")
    pd.DataFrame({"time": times, header: value}).to_csv(tmp_path / "p.csv", index=False)
    with pytest.raises(cosim.InputError, match=f"{KEY}.*{message}"):
        run({KEY: {"file": tmp_path / "p.csv"}})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({KEY: -1}, f"{KEY}: got -1"),
        ({KEY: [3, -2]}, f"{KEY}: got -2"),
        ({KEY: True}, f"{KEY}: got True"),
        ({KEY: {"flie": "p.csv"}}, "flie: unknown key.*file"),
        ({"regulation.sellers": {"unit at 44": {}}}, "no unit or regulating.*unit at 4"),
        ({"regulation.sellers.site.up_cost_per_mwh": 3}, "site.up_cost_per_mwh.*Remove it"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(cosim.InputError, match=message):
        run(changes)


@pytest.mark.parametrize("record", ["payment", "deployment_cost"])
def test_the_audit_sees_money_at_another_hours_price(record):
    world = finished(
        WORLD, {KEY: hours(1, 2, 3), "regulation.deployment_cost_per_mwh": [1, 2] * 12}
    )
    assert not any(audit(world).values())
    setattr(world.regulation, record, np.roll(getattr(world.regulation, record), 12, axis=0))
    assert {check for check, count in audit(world).items() if count} == {"regulation_money"}


def test_the_table_of_steps_adds_up_to_the_systems_cost():
    result = run({"regulation.vehicles.capacity_per_mw": hours(1, 2, 3)})
    steps, metrics = result.tables["regulation"], result.metrics
    parts = steps.filter(regex="_cost$|_payments$").sum().sum()
    assert parts + metrics["regulation_wear_cost"] == pytest.approx(metrics["system_cost"])
    assert steps["site.payment"].sum() == pytest.approx(result.sessions.side_payment.sum())
    assert steps["site.stored_kwh"][0] == pytest.approx(result.sessions.arrival_kwh.sum())


def test_a_table_that_is_absent_can_be_removed():
    plain = {"aggregators": {"site": {"fleets": {"cars": {"vehicles": 1}}}}}
    assert cosim.load_scenario(plain, {"regulation": None}) == cosim.load_scenario(plain)


@pytest.mark.filterwarnings("error::UserWarning")
def test_sellers_series_reach_the_recorded_scenario_and_a_study():
    changes = {"regulation.sellers": {FAR: {"capacity_per_mw": hours(1, 2, 3)}}}
    result = run(changes)
    again = cosim.run(json.loads(json.dumps(result.summary["scenario"])))
    assert again.metrics == result.metrics
    study = cosim.study(cosim.load_scenario(WORLD, changes), runs=2, workers=1)
    assert study.runs.system_cost[0] == pytest.approx(result.metrics["system_cost"])
