import numpy as np
import pytest
from worlds import one_site, small_city

import cosim
from agents.dispatchers import convex
from agents.optimisers.failure import SolverFailure
from agents.optimisers.flatten import flatten


def test_the_plan_fills_the_valley_to_one_level():
    ones = np.ones(4)
    offer = cosim.Offer(
        min_kw=0 * ones, max_kw=10 * ones, min_kwh=np.array([0, 0, 0, 12.0]), max_kwh=12 * ones
    )
    other = cosim.Offer.fixed(np.array([0, 0, 4.0, 0]), 1)
    plan_kw = flatten(np.array([20, 10, 10, 18.0]), [offer, other], 1)
    assert plan_kw == pytest.approx(np.array([[0, 8, 4, 0], [0, 0, 4, 0]]), abs=0.01)


def test_dispatch_flattens_the_load():
    planned = cosim.run(small_city()).metrics
    at_once = {
        f"{agent}.policy": "uncontrolled" for agent in ("aggregators.homes", "stations.depot")
    }
    unplanned = cosim.run(small_city(dispatcher={}), overrides=at_once).metrics
    assert (
        planned["load_variance_mw2"]
        < planned["base_load_variance_mw2"]
        < unplanned["load_variance_mw2"]
    )


@pytest.mark.parametrize(
    ("grid", "bus", "vehicles", "violations"),
    [
        ({"network": "ieee33", "min_voltage_pu": 0.91}, 18, 330, "periods_voltage_violated"),
        ({"network": "ieee30"}, 26, 0, "periods_overloaded"),
    ],
)
def test_a_plan_that_breaks_a_limit_is_corrected(grid, bus, vehicles, violations):
    world = one_site("mpc", {"vehicles": vehicles or 150, "daily_km": 60}, bus=bus)
    world |= {"grid": grid, "forecast": {"name": "perfect"}}
    if not vehicles:  # trucks, so that few of them fill a line
        world["grid"] |= {"min_voltage_pu": 0.8}
        world["vehicle_models"] = {
            "truck": {"capacity_kwh": 1500, "max_charge_kw": 300, "kwh_per_km": 8}
        }
        world["aggregators"]["site"]["fleets"]["cars"]["models"] = {"truck": 1}
    blind, checked = (
        cosim.run(world | {"dispatcher": {"rolling": {"name": "convex", "corrections": count}}})
        for count in (0, 4)
    )
    assert blind.metrics[violations] > 0
    assert blind.summary["agents"]["dispatcher"]["plans_insecure"] > 0
    assert checked.metrics[violations] == 0
    assert checked.summary["agents"]["dispatcher"]["plans_corrected"] > 0
    assert checked.metrics["energy_unmet_kwh"] == pytest.approx(
        blind.metrics["energy_unmet_kwh"], abs=0.5
    )


def test_a_limit_that_no_plan_can_meet_is_reported():
    result = cosim.run(small_city(), overrides={"grid.min_voltage_pu": 0.93, "time.days": 0.25})
    assert result.metrics["periods_violated_without_vehicles"] == 6
    assert any("broke a network limit" in note for note in result.summary["notes"])


def test_without_a_plan_the_agents_carry_on(monkeypatch):
    def fail(*_, **__):
        raise SolverFailure("it failed")

    monkeypatch.setattr(convex, "flatten", fail)
    result = cosim.run(small_city())
    assert result.summary["solver"]["fallbacks"] == 24
    assert result.metrics["energy_delivered_kwh"] > 0.8 * result.metrics["energy_requested_kwh"]
