"""Units that fail on a grid, without a commitment."""

import copy
import itertools

import feeders
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from feeders import village
from outages import OWN_UNITS, with_outages
from pandapower.control import DiscreteTapControl
from worlds import IDEAL, exact_fleet, shared_file

import cosim
from cosim.audit import audit
from cosim.base.errors import InputError
from grids.loading import load_grid

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")
SLACK, OTHER = "unit at 1", "unit at 4"
"""Of `four_bus`: 0.5 to 2.5 MW, and 0.3 to 1.5 MW."""


def world(network="four_bus", peak_mw=2.0, hours=3, **changes):
    return {
        "time": {"days": hours / 24, "step_minutes": 60, "horizon_h": 3, "start_empty": True},
        "grid": {"network": str(network)},
        "base_load": {"shape": 1, "peak_kw": 1000 * peak_mw},
        "forecast": {"load_error": 0},
        "units": OWN_UNITS,
        "vehicle_models": {"ideal": IDEAL},
    } | changes


def cars(policy="uncontrolled", bus=2, vehicles=20):
    fleets = {"cars": exact_fleet(0, 3, 15, vehicles=vehicles)}
    return {"site": {"bus": bus, "policy": policy, "fleets": fleets}}


def saved(net, folder):
    return feeders.saved(net, folder / "net.json")


def assert_is_pandapowers(simulation, result, period, out, peak_mw):
    """With the same dispatch, these units out of service, and all loads cut by the same share."""
    grid = simulation.network.grid
    net, unit_mw = copy.deepcopy(grid.net), result.tables["units"][grid.unit_names].iloc[period]
    row = result.tables["timeseries"].iloc[period]
    net.load["scaling"] *= (peak_mw - row.shed_mw) / grid.load_mw
    net.gen["p_mw"] = unit_mw.to_numpy()[: len(net.gen)]
    net.gen["in_service"] = [name not in out for name in grid.unit_names[: len(net.gen)]]
    pp.runpp(net, numba=False, lightsim2grid=False)
    voltages_pu = result.tables["voltages"][grid.bus_names].iloc[period].to_numpy(float)
    assert voltages_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=2e-6)
    slack_mw = unit_mw.iloc[len(net.gen)]
    assert slack_mw == pytest.approx(net.res_ext_grid.p_mw.iloc[0], abs=1e-6 * grid.load_mw)
    loss_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert row.loss_kw / 1000 == pytest.approx(loss_mw, rel=1e-4)
    assert not unit_mw[list(out)].any()
    if grid.units.is_slack.sum() < len(unit_mw):
        assert (unit_mw <= grid.units.max_mw + 1e-9).all()
    return unit_mw, loss_mw


@pytest.mark.parametrize(
    ("out", "peak_mw", "left_mw"),
    [(OTHER, 2, 2.5), (OTHER, 3, 2.5), (SLACK, 1.2, 1.5), (SLACK, 3, 1.5), (SLACK, 0.2, 1.5)],
)
def test_the_flow_is_pandapowers_without_the_unit_and_the_shed_load(out, peak_mw, left_mw):
    simulation, result = with_outages(world(peak_mw=peak_mw), [(out, 1, 2)])
    unit_mw, loss_mw = assert_is_pandapowers(simulation, result, 1, {out}, peak_mw)
    lacking_mw = max(peak_mw + loss_mw - left_mw, 0)
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(lacking_mw, abs=1e-5)
    assert result.metrics["loss_of_load_h"] == (lacking_mw > 0)
    assert unit_mw.sum() == pytest.approx(peak_mw + loss_mw - lacking_mw, abs=1e-5)
    assert_is_pandapowers(simulation, result, 2, set(), peak_mw)
    violations = result.tables["violations"]
    assert out not in set(violations.element[violations.time == simulation.timeline.times[1]])


def test_units_that_share_a_bus_fail_one_by_one():
    scenario = world(shared_file("data/matpower/case24_ieee_rts.m"), 2850)
    out = {"unit at 18", "unit at 21", "unit at 1 (3)", "unit at 13", "unit at 14"}
    simulation, result = with_outages(scenario, [(name, 0, 2) for name in out])
    units = simulation.supply.units
    assert len(set(units.name)) == 33 and units.capacity_mw.sum() == 3405
    unit_mw, loss_mw = assert_is_pandapowers(simulation, result, 0, out, 2850)
    assert unit_mw.sum() == pytest.approx(3405 - 800 - 76 - 197)
    lacking_mw = 2850 + loss_mw - unit_mw.sum()
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(2 * lacking_mw, rel=1e-5)


def test_a_unit_gives_nothing_for_its_part_of_a_period():
    _, result = with_outages(world(peak_mw=3), [(SLACK, 0.25, 1)])
    slack_mw, other_mw = result.tables["units"][[SLACK, OTHER]].to_numpy()[:2].T
    assert slack_mw[0] == pytest.approx(0.25 * slack_mw[1], rel=0.01)
    assert other_mw[0] == pytest.approx(0.25 * other_mw[1] + 0.75 * 1.5, rel=0.01)
    assert result.metrics["loss_of_load_h"] == 0.75
    assert result.metrics["periods_unit_limit_violated"] == 0


def test_with_every_unit_down_the_vehicles_are_shed_too():
    scenario = world(aggregators=cars())
    _, result = with_outages(scenario, [(SLACK, 0, 1), (OTHER, 0, 1)])
    assert not result.tables["units"][[SLACK, OTHER]].iloc[0].any()
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(2.2, abs=1e-3)


def test_shedding_follows_the_vehicles_within_a_period():
    _, result = with_outages(world(peak_mw=1.4, aggregators=cars()), [(SLACK, 0, 3)])
    assert result.metrics["loss_of_load_h"] == pytest.approx(1.5)
    lacking_mwh = (0.1 + result.tables["timeseries"].loss_kw[:2] / 1000) @ [1, 0.5]
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(lacking_mwh, abs=1e-5)


@pytest.mark.parametrize("units", [OWN_UNITS, {"plant": {"count": 2, "capacity_mw": 5}}])
def test_where_nothing_is_down_or_short_the_flows_are_the_same(units):
    network = "four_bus" if units is OWN_UNITS else "ieee33"
    scenario = world(network, hours=24, aggregators=cars(), base_load={})
    plain, own = (cosim.run(scenario | {"units": each}).tables for each in ({}, units))
    for name in ("units", "voltages", "loadings", "violations"):
        pd.testing.assert_frame_equal(plain[name], own[name], check_exact=True)


def test_units_behind_the_slack_serve_the_losses_and_the_rest_is_shed():
    scenario = world("ieee33", 3.715, units={"plant": {"count": 2, "capacity_mw": 2}})
    simulation, result = with_outages(scenario, [("plant 2", 1, 2)])
    unit_mw, loss_mw = assert_is_pandapowers(simulation, result, 1, set(), 3.715)
    assert unit_mw.sum() == pytest.approx(2)
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(1.715 + loss_mw, abs=1e-5)
    # Baran and Wu's 202.7 kW of losses alone make 3.8 MW too little.
    result = cosim.run(scenario | {"units": {"plant": {"capacity_mw": 3.8}}})
    assert result.metrics["loss_of_load_h"] == 3


@pytest.mark.parametrize("phases", [1, 3])
def test_a_feeder_with_taps_and_its_own_generation_sheds_only_what_it_lacks(tmp_path, phases):
    net = village()
    DiscreteTapControl(net, 0, 1.0, 1.014)
    units = {"plant": {"count": 2, "capacity_mw": 0.06}}
    scenario = world(saved(net, tmp_path), 0.15, units=units, aggregators=cars(bus=5, vehicles=1))
    _, result = with_outages(scenario, [("plant 1", 1, 2)], {"grid.phases": phases})
    series = result.tables["timeseries"].iloc[1]
    lacking_mw = 0.15 + 0.005 - 0.044 + series.loss_kw / 1000 - 0.06
    assert series.shed_mw == pytest.approx(lacking_mw, abs=1e-5)
    assert result.tables["units"].iloc[1, 1] == pytest.approx(0.06)


def test_a_held_unit_fails_but_makes_up_nothing(tmp_path):
    net = copy.deepcopy(load_grid("four_bus").net)
    pp.create_gen(net, 2, 0.4, controllable=False, max_p_mw=3)
    scenario = world(saved(net, tmp_path), 3)
    _, result = with_outages(scenario, [(SLACK, 0, 1), ("unit at 3", 1, 2)])
    assert result.tables["units"]["unit at 3"].tolist() == pytest.approx([0.4, 0, 0.4])
    assert result.tables["timeseries"].available_mw.tolist() == pytest.approx([1.9, 4, 4.4])


@pytest.mark.parametrize("network", ["four_bus", "ieee33"])
def test_a_constant_other_load_is_served_first(network):
    units = OWN_UNITS if network == "four_bus" else {"plant": {"capacity_mw": 4}}
    _, result = with_outages(world(network, units=units), [], other_load_mw=2.5)
    series = result.tables["timeseries"]
    assert series.shed_mw.tolist() == pytest.approx(0.5 + series.loss_kw / 1000, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_gen(net, 2, 0.1), "'unit at 3' of .* has no max_p_mw"),
        (lambda net: pp.create_ext_grid(net, 2, max_p_mw=1), "has 2 slacks"),
    ],
)
def test_what_cannot_be_balanced_is_refused(tmp_path, change, message):
    change(net := copy.deepcopy(load_grid("four_bus").net))
    with pytest.raises(InputError, match=message):
        cosim.run(world(saved(net, tmp_path)))


def test_without_losses_the_indices_are_the_convolutions(tmp_path):
    net, sizes_mw, down = pp.create_empty_network(), np.array([5, 3, 2]), 0.2
    pp.create_buses(net, 4, 110)
    pp.create_lines_from_parameters(net, [0, 1, 2], [3] * 3, 1, 0, 0.4, 0, 1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=5)
    pp.create_gens(net, [1, 2], 1.0, min_p_mw=0, max_p_mw=sizes_mw[1:])
    pp.create_load(net, 3, 6)
    units = {"own": {"in_network": "all", "failures": {"mean_up_h": 4, "mean_down_h": 1}}}
    result = cosim.run(world(saved(net, tmp_path), 6, hours=600, units=units))
    states = np.array(list(itertools.product([0, 1], repeat=3)))
    chances = np.where(states, 1 - down, down).prod(axis=1)
    exact_mw = chances @ (6 - states @ sizes_mw).clip(min=0)
    flow_mw = 6 - result.tables["units"].filter(regex="^unit").sum(axis=1).to_numpy()
    batches_mw = flow_mw.reshape(30, -1).mean(axis=1)
    assert abs(batches_mw.mean() - exact_mw) < 4 * batches_mw.std() / 30**0.5 < exact_mw
    assert result.metrics["energy_not_served_mwh"] == pytest.approx(flow_mw.sum(), rel=1e-6)


@pytest.mark.parametrize("policy", ["economic", "convex"])
@pytest.mark.parametrize("network", ["four_bus", "ieee33"])
def test_a_dispatcher_moves_charging_out_of_a_shortage(policy, network):
    units = OWN_UNITS if network == "four_bus" else {"plant": {"count": 2, "capacity_mw": 1.5}}
    name = SLACK if network == "four_bus" else "plant 1"
    scenario = world(network, 1.35, units=units, aggregators=cars())
    assert with_outages(scenario, [(name, 0, 3)])[1].metrics["loss_of_load_h"] > 1
    scenario |= {"aggregators": cars("mpc"), "dispatcher": {"rolling": policy}}
    _, result = with_outages(scenario, [(name, 0, 3)])
    assert result.metrics["energy_not_served_mwh"] < 1e-3
    assert result.tables["timeseries"].ev_kw.sum() == pytest.approx(300, rel=0.01)


def test_the_stepper_meets_the_failures_of_a_plain_run():
    units = {"own": OWN_UNITS["own"] | {"failures": {"mean_up_h": 3, "mean_down_h": 2}}}
    scenario = world(hours=24, units=units, aggregators=cars())
    stepper = cosim.Stepper(scenario)
    while now := stepper.observation:
        stepper.step(now.vehicles.max_charge_kw)
    expected = cosim.run(scenario).metrics["energy_not_served_mwh"]
    assert stepper.result().metrics["energy_not_served_mwh"] == pytest.approx(expected) != 0


def test_a_dispatcher_sees_what_is_down_and_nothing_to_come():
    seen = []

    class Watching(cosim.DispatcherPolicy):
        def plan(self, now):
            network, outputs = now.network, now.network.limits.outputs
            flow_mw = network.values(2, np.zeros(0))[outputs]
            limits_mw = network.limits.upper[outputs]
            seen.append([*network.units.max_mw, *limits_mw, *flow_mw, now.margin_kw[2]])
            return {}

        def unit_mw(self, now):
            return [1.5, 0.5]

    scenario = world(dispatcher={"rolling": Watching})
    with_outages(scenario, [])
    _, result = with_outages(scenario, [(OTHER, 0.5, 1.5)])
    loss_mw = result.tables["timeseries"].loss_kw[0] / 1000
    assert seen[3] == seen[0]
    assert seen[4][:5] == [0, 2.5, 0, 2.5, 0]
    assert seen[4][-1] == pytest.approx(1000 * (0.5 - loss_mw), abs=0.01)
    assert seen[5][:-1] == pytest.approx(seen[2][:-1])
    assert result.tables["units"][OTHER].tolist() == pytest.approx([0.75, 0.75, 1.5])


@pytest.mark.parametrize(
    ("limit", "check"),
    [
        (OTHER, "failed_units_carry_no_power"),
        ("reactive power at 4", "failed_units_carry_no_power"),
        (SLACK, "shed_load_leaves_the_flow"),
    ],
)
def test_the_audit_finds_power_that_no_unit_had(limit, check):
    simulation, _ = with_outages(world(peak_mw=3), [(OTHER, 1, 2)])
    network = simulation.network
    network.values[1, network.limits.names.index(limit)] += 0.01
    assert audit(simulation)[check] == 1
