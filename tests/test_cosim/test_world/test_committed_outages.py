"""Units that fail under a commitment."""

import numpy as np
import pytest
from outages import OWN_UNITS, with_outages
from worlds import IDEAL, exact_fleet

import cosim
from cosim.audit import audit
from cosim.templates import day_ahead, regulation

SLACK, OTHER = "unit at 1", "unit at 4"
"""Of `four_bus`: 0.5 to 2.5 MW, and 0.3 to 1.5 MW."""
CHEAP = {"name": "stochastic", "scenarios": 0, "fixed_reserve": 0.02}
WORLD = {
    "time": {"days": 0.25, "step_minutes": 30, "horizon_h": 6, "start_empty": True},
    "grid": {"network": "four_bus"},
    "base_load": {"shape": 1, "peak_kw": 3000},
    "forecast": {"load_error": 0},
    "units": OWN_UNITS,
    "dispatcher": {"day_ahead": CHEAP, "regulation": "causal"},
    "regulation": {"history_days": 1},
    "vehicle_models": {"ideal": IDEAL},
}
TEN_UNITS = {"grid.network": "ieee39_ten_units", "base_load.peak_kw": 1_000_000}


class AllOn(cosim.DayAheadPolicy):
    """Knows nothing of failures."""

    def commit(self, now):
        held_kw = dict.fromkeys(now.fleets, 200.0)
        return cosim.Commitment(
            is_on=[True, True], unit_mw=[1.0, 1.5], up_mw=[0.1, 0.1], fleet_up_kw=held_kw
        )


class Deaf(regulation.MyPolicy):
    def deploy(self, now):
        return 0 * now.max_mw


def test_units_that_never_fail_change_no_cost():
    plain, own = (cosim.run(WORLD | {"units": units}).metrics for units in ({}, OWN_UNITS))
    for name in ("system_cost", "fuel_cost", "regulation_score", "ramp_excess_mw"):
        assert own[name] == plain[name]


def test_a_failed_unit_burns_holds_and_earns_nothing_and_its_schedule_is_clipped():
    changes = {"dispatcher.day_ahead": AllOn, "base_load.peak_kw": 2000}
    simulation, result = with_outages(WORLD, [(OTHER, 1.3, 1.4)], changes)
    # It fails in the second hour, and rests through the third.
    steps, units = result.tables["regulation"], result.tables["units"]
    works = np.r_[[1] * 15, 0.6, [0] * 20, [1] * 36]
    assert steps[f"{OTHER}.up_mw"].to_numpy() == pytest.approx(0.1 * works)
    assert not steps[[f"{OTHER}.mw", f"{OTHER}.payment"]][works == 0].any(axis=None)
    assert ((units[OTHER] > 0) == works[::6].astype(bool)).all()
    assert result.metrics["commitment_clipped_mwh"] == pytest.approx(1.1)
    share = works.reshape(-1, 6).mean(axis=1)
    running_mw = units[OTHER] / np.where(share, share, 1)
    per_h = (50 + 30 * running_mw) * units[OTHER] + (40 + 20 * units[SLACK]) * units[SLACK]
    assert result.metrics["fuel_cost"] == pytest.approx(per_h.sum() / 2)
    assert result.metrics["energy_not_served_mwh"] == result.metrics["imbalance_mwh"] == 0
    simulation.regulation.up_mw[20, 0] = 0.1
    assert audit(simulation)["failed_units_carry_no_power"] == 1


@pytest.mark.parametrize("stage", [CHEAP, day_ahead.MyPolicy, AllOn])
def test_the_slack_fails_rests_and_returns_and_shed_load_is_priced_once(stage):
    _, result = with_outages(WORLD, [(SLACK, 0.5, 0.75)], {"dispatcher.day_ahead": stage})
    metrics, steps = result.metrics, result.tables["regulation"]
    assert (result.tables["units"][SLACK] > 0).tolist() == [1, 0, 0, 0] + [1] * 8
    assert metrics["loss_of_load_h"] == pytest.approx(1.5)
    assert metrics["energy_not_served_mwh"] == pytest.approx(1.5 * 1.5, rel=0.03)
    assert metrics["imbalance_mwh"] == 0
    # Units at their limits follow no signal upwards.
    up_mwh = steps.signal_mw[6:24].clip(lower=0).sum() / 12
    assert metrics["regulation_shed_mwh"] == pytest.approx(up_mwh)
    per_mwh = metrics["regulation_shortfall_cost"] / metrics["regulation_shortfall_mwh"]
    shed_cost = per_mwh * (metrics["energy_not_served_mwh"] - up_mwh)
    assert metrics["shed_cost"] == pytest.approx(shed_cost) and shed_cost < metrics["system_cost"]


@pytest.mark.parametrize("deployment", ["causal", Deaf])
def test_fleets_give_what_they_hold_before_load_is_shed(deployment):
    policy = {"name": "regulation", "delay_cost_per_kwh": 0}
    site = {"bus": 2, "policy": policy, "fleets": {"cars": exact_fleet(0, 12, 5, vehicles=40)}}
    changes = {
        "dispatcher": {"day_ahead": AllOn, "regulation": deployment},
        "base_load.peak_kw": 2550,
        "time.days": 1 / 12,
    }
    outage = [(OTHER, 1, 2)]
    assert with_outages(WORLD, outage, changes)[1].metrics["loss_of_load_h"] > 0.9
    _, result = with_outages(WORLD | {"aggregators": {"site": site}}, outage, changes)
    steps = result.tables["regulation"][12:]
    assert result.metrics["energy_not_served_mwh"] == 0
    assert (steps.called_mw > 0.05).all() and (steps.unit_mw <= 0).all()
    assert steps.shortfall_mw.max() < 1e-6


@pytest.mark.parametrize("repair_h", [0.75, 2.5])
def test_stochastic_plans_again_and_minimum_times_hold(repair_h):
    changes = TEN_UNITS | {"dispatcher": {"day_ahead": {"name": "stochastic", "gap": 0.05}}}
    simulation, whole = with_outages(WORLD, [], changes)
    units = simulation.day_ahead.units
    largest = int((units.max_mw * ~units.is_slack).argmax())
    simulation, result = with_outages(WORLD, [(units.name[largest], 0.5, repair_h)], changes)
    is_on = simulation.day_ahead.is_on[::2]
    assert not is_on[1 : 1 + int(units.min_down_h[largest]), largest].any()
    assert is_on[1].sum() > is_on[0].sum()
    assert result.metrics["loss_of_load_h"] == pytest.approx(0.5)
    assert result.metrics["commitment_clipped_mwh"] == 0
    assert result.metrics["start_cost"] > whole.metrics["start_cost"]
    unit_mw = result.tables["units"][list(units.name)].to_numpy().reshape(6, 2, -1).mean(axis=1)
    assert unit_mw[0, largest] > 0 and not unit_mw[1:, largest].any()
    assert not simulation.day_ahead.caller.policy.fallbacks
    assert result.tables["day_ahead.plan"].time_h[:6].tolist() == list(range(6))
