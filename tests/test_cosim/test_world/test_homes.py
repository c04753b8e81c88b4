"""Fleets that are spread over a feeder, and policies that are given its limits."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import linprog
from worlds import IDEAL, exact_fleet, finished, recorder

import cosim

HOMES = 12


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """A 63 kVA transformer, and a cable with a home of 2 kW every 25 m."""
    net = pp.create_empty_network()
    before, grid = pp.create_bus(net, 0.4, name="low"), pp.create_bus(net, 20, name="high")
    pp.create_ext_grid(net, grid, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 1e4, "mag0_rx": 0}
    zero |= {"vector_group": "Dyn", "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net, grid, before, 0.063, 20, 0.4, 1, 4, 0, 0, 150, **zero
    )
    for home in range(HOMES):
        bus = pp.create_bus(net, 0.4, name=f"home {home}")
        cable = {"r0_ohm_per_km": 1.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
        pp.create_line_from_parameters(net, before, bus, 0.025, 0.64, 0.08, 0, 0.142, **cable)
        pp.create_load(net, before := bus, 0.002, 0.0005)
    pp.to_json(net, file := str(tmp_path_factory.mktemp("street") / "street.json"))
    return net, file


def feeder(street, policy="uncontrolled", phases=1, fleet=None, **aggregator):
    fleet = {"buses": "loads", "share": 1, "daily_km": 80} | (fleet or {})
    return {
        "time": {"start": "2026-03-02T12:00", "step_minutes": 30},
        "grid": {"network": street[1], "phases": phases},
        "aggregators": {"homes": {"policy": policy, "fleets": {"cars": fleet}, **aggregator}},
    }


def places(world):
    """Each vehicle's bus, and its connection: 0 for all lines, or 1 to 3."""
    tie = world.ties.sites[0]
    connection, bus = np.divmod(tie.ports[tie.columns[:, 0]], HOMES + 2)
    return bus, connection


@pytest.mark.parametrize("phases", [1, 3])
def test_vehicles_at_their_homes_give_pandapowers_flow(street, phases):
    cars = exact_fleet(18, 20, 30, vehicles=0) | {"share": 0.5}
    scenario = feeder(street, phases=phases, fleet=cars, charge_points={"box": {"max_a": 16}})
    world = finished(scenario | {"vehicle_models": {"ideal": IDEAL}, "base_load": {"shape": 1}})
    net = copy.deepcopy(street[0])
    buses, connections = places(world)
    assert len(set(buses)) == 6
    for bus, connection in zip(buses, connections, strict=True):
        if phases == 1:
            pp.create_load(net, bus, 0.00368)
        else:
            pp.create_asymmetric_load(net, bus, **{f"p_{'abc'[connection - 1]}_mw": 0.00368})
    (pp.runpp if phases == 1 else pp.runpp_3ph)(net, numba=False)
    expected = (net.res_bus if phases == 1 else net.res_bus_3ph).filter(like="vm_")
    network = world.network
    assert network.values[12, network.limits.voltages] == pytest.approx(
        expected.to_numpy().ravel(), abs=1e-6 if phases == 1 else 1e-3
    )


def test_a_larger_share_moves_nobody_and_each_run_places_anew(street):
    few, many, other = (
        finished(feeder(street, phases=3, fleet={"share": share}), {"seed": seed})
        for share, seed in ((0.5, 0), (1.5, 0), (0.5, 1))
    )
    assert np.array(places(many))[:, :6].tolist() == np.array(places(few)).tolist()
    assert np.bincount(places(many)[0])[2:].tolist().count(1) == 6
    assert places(other)[0].tolist() != places(few)[0].tolist()
    rows, more = (each.aggregators[0].stays.rows for each in (few, many))
    assert (more[more["vehicle"] < 6] == rows).all()
    # Two vehicles of one home share its line.
    assert len(set(zip(*places(many), strict=True))) == HOMES


def test_a_list_of_buses_and_named_phases(street):
    cars = {"buses": ["home 3", "home 9"], "share": None, "vehicles": 4}
    scenario = feeder(street, phases=3, fleet=cars, charge_points={"box": {"phases": "L2"}})
    buses, connections = places(finished(scenario))
    assert (sorted(buses), set(connections)) == ([5, 5, 11, 11], {2})


def broken(result):
    return result.metrics["periods_overloaded"] + result.metrics["periods_voltage_violated"]


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("policy", ["fcfs", "edf", "llf"])
def test_a_rule_that_knows_the_feeder_breaks_nothing_and_serves_all(street, policy, phases):
    perfect = {"forecast": {"name": "perfect"}}
    boxes = {"charge_points": {"box": {"max_kw": 7.4}}}
    blind, aware = (
        cosim.run(feeder(street, policy, phases, network_limits=each, **boxes) | perfect, seed=1)
        for each in (False, True)
    )
    assert broken(blind) > 0 == broken(aware)
    assert aware.metrics["avoidable_unmet_kwh"] == pytest.approx(0, abs=0.01)
    assert aware.metrics["clipped_kwh"] == pytest.approx(0, abs=1e-3)


def most_kwh(stays, room_kw):
    """What any schedule of 10 kW chargers can deliver, by a linear program in continuous time."""
    since, until = (
        ((stays[name] - stays.arrival.min()) / pd.Timedelta(hours=1)).to_numpy()[:, None]
        for name in ("arrival", "departure")
    )
    edges = np.union1d(since, until)
    hours, is_there = np.diff(edges), (since <= edges[:-1]) & (edges[1:] <= until)
    by_stay = np.kron(np.eye(len(stays)), np.ones(len(hours)))
    by_time = np.tile(np.eye(len(hours)), len(stays))
    return -linprog(
        -np.ones(is_there.size),
        np.vstack([by_stay, by_time]),
        [*stays.requested_kwh, *(room_kw * hours)],
        bounds=[(0, each) for each in (10 * hours * is_there).ravel()],
    ).fun


@pytest.mark.seeds(2)
@pytest.mark.parametrize("trip_kwh", [22, 40])
def test_llf_serves_all_whom_a_linear_program_can(street, seed, trip_kwh):
    """The transformer has 63 kVA less 30 kW of homes. 12% is for losses and caution."""
    cars = exact_fleet(18, 7, trip_kwh, vehicles=0, arrival_sd_h=1, departure_sd_h=0.7)
    blind, aware = (
        cosim.run(
            feeder(street, policy, fleet=cars | {"daily_sd_km": 5}, network_limits=policy == "llf")
            | {"vehicle_models": {"ideal": IDEAL}, "forecast": {"name": "perfect"}}
            | {"base_load": {"shape": 1, "peak_kw": 30}},
            seed=seed,
        )
        for policy in ("uncontrolled", "llf")
    )
    assert broken(blind) > 0 == broken(aware)
    least, most = (most_kwh(aware.sessions, share * 63 - 30) for share in (0.88, 1))
    assert least - 0.01 <= aware.metrics["energy_delivered_kwh"] <= most + 0.01
    assert (least < aware.sessions.requested_kwh.sum() - 0.01) == (trip_kwh == 40)


def test_the_sessions_tell_each_stays_bus_and_line(street):
    scenario = feeder(street, phases=3, bus="low")
    scenario["aggregators"]["homes"]["fleets"]["depot"] = {"vehicles": 3}
    result, (bus, line) = cosim.run(scenario), places(finished(scenario))
    stays = result.sessions.drop_duplicates("driver").set_index("driver")
    homes = stays.loc[[f"homes.cars.{number + 1}" for number in range(HOMES)]]
    assert homes.bus.tolist() == [f"home {each - 2}" for each in bus[:HOMES]]
    assert homes.phases.tolist() == [f"L{each}" for each in line[:HOMES]]
    assert sorted(stays.phases[stays.bus == "low"]) == ["L1", "L2", "L3"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"aggregators.homes.charge_points": {}}, "up to 11 kW are each put on one line"),
        ({"grid.phases": 1}, "draws evenly from three lines"),
        ({"base_load.peak_kw": 400}, "12 are above 30 kW"),
        ({"stations": {"depot": {"bus": "low", "vehicles": 1}}}, "expect depot to go on"),
        ({"base_load.spread": 0.5}, "Set grid.load_margin"),
        ({"aggregators.homes.policy": "uncontrolled"}, "nothing enforces"),
    ],
)
def test_a_note_names_what_is_assumed(street, changes, words):
    scenario = feeder(street, "llf", 3, network_limits=True, charge_points={"box": {"max_a": 32}})
    notes = [
        str(cosim.run(scenario, overrides=each | {"time.days": 1 / 48}).summary["notes"])
        for each in ({}, changes)
    ]
    assert [words in each for each in notes] == [False, True]


def test_a_policy_that_asks_for_the_one_bus_of_a_spread_fleet_is_stopped(street):
    class ByBus(cosim.DispatcherPolicy):
        def plan(self, now):
            assert now.network.agent_shares[0, 2:].tolist() == pytest.approx([1 / HOMES] * HOMES)
            return {"homes": np.full(now.horizon, now.network.agent_buses[0])}

    with pytest.raises(Exception, match=r"Use network.agent_shares"):
        cosim.run(feeder(street) | {"dispatcher": {"rolling": ByBus}})


@pytest.mark.parametrize("dispatcher", ["convex", {"name": "bilevel", "solver": "convex"}])
def test_a_dispatcher_keeps_vehicles_out_of_the_base_loads_own_breach(street, dispatcher):
    """The far home's load breaks the voltage just when the total is lowest."""
    far, near = (
        [high if 2 <= hour < 4 else low for hour in range(24)] for low, high in ((0, 30), (34, 0))
    )
    scenario = feeder(street, "mpc", fleet=exact_fleet(0, 6, 6, vehicles=0) | {"share": 0.25}) | {
        "time": {"days": 0.25, "step_minutes": 60, "horizon_h": 6, "start_empty": True},
        "base_load": {"shape": 1, "bus_kw": {"home 11": far, "low": near}, "peak_kw": 6},
        "forecast": {"name": "perfect"},
        "vehicle_models": {"ideal": IDEAL},
        "dispatcher": {"rolling": dispatcher},
    }
    metrics = cosim.run(scenario, overrides={"grid.min_voltage_pu": 0.965}).metrics
    assert metrics["periods_violated_without_vehicles"] == 2
    assert metrics["periods_violated_by_vehicles"] == metrics["stays_short"] == 0


def test_charging_on_another_line_counts_as_no_help(street):
    policy = recorder()
    cosim.run(feeder(street, policy, phases=3, network_limits=True), seed=1)
    now = max(policy.seen, key=lambda now: len(now.vehicles))
    assert now.limits.coefficients(now.vehicles).real.min() == 0


@pytest.mark.parametrize("policy", ["priority", "pricing", "regulation", "hedge"])
def test_the_other_policies_run_with_the_feeders_limits(street, policy):
    scenario = feeder(street, policy, network_limits=True)
    result = cosim.run(scenario, overrides={"time.days": 0.4, "time.step_minutes": 60})
    assert result.metrics["charged_kwh"] > 0 == broken(result)


def test_the_feeders_limits_are_shown_and_never_enforced(street):
    policy = recorder()
    result = cosim.run(feeder(street, policy, network_limits=True), seed=1)
    assert broken(result) > 0 and result.metrics["clipped_kwh"] == 0
    now = max(policy.seen, key=lambda now: len(now.vehicles))
    limits = now.limits
    assert limits.base.shape == (len(limits), now.horizon) and len(limits) > 1
    load = limits.base[:, 0] + limits.coefficients(now.vehicles) @ now.vehicles.max_charge_kw
    assert (np.abs(load) > limits.bound[:, 0]).any()


def test_vehicles_add_nothing_where_the_base_load_breaks_a_limit(street):
    scenario = feeder(street, "llf", network_limits=True) | {
        "base_load": {"shape": [1] * 18 + [3] * 3 + [1] * 3, "peak_kw": 70},
        "forecast": {"name": "perfect"},
    }
    result = cosim.run(scenario)
    assert result.metrics["periods_violated_without_vehicles"] == 6
    assert result.metrics["periods_overloaded"] == 6
    assert result.timeseries.ev_kw[12:18].tolist() == pytest.approx([0] * 6, abs=1e-6)


def test_a_stay_that_the_feeder_holds_back_says_so(street):
    cars = exact_fleet(18, 20, 30, vehicles=0)
    scenario = feeder(street, "llf", fleet=cars, network_limits=True)
    result = cosim.run(scenario | {"vehicle_models": {"ideal": IDEAL | {"max_charge_kw": 20}}})
    assert set(result.sessions.shortfall_cause) - {""} == {"feeder limit"}
    assert result.metrics["tight_limit_unmet_kwh"] == result.metrics["avoidable_unmet_kwh"] > 0


def test_two_aggregators_share_the_feeder(street):
    scenario = feeder(street, "llf", network_limits=True) | {"forecast": {"name": "perfect"}}
    scenario["aggregators"]["others"] = scenario["aggregators"]["homes"]
    result = cosim.run(scenario, seed=1)
    assert broken(result) == 0 and result.metrics["max_loading_percent"] > 80


def test_a_margin_allows_for_households_that_differ(street):
    scenario = feeder(street, "llf", fleet={"share": 2}, network_limits=True)
    scenario |= {"base_load": {"spread": 0.5}}
    assert broken(cosim.run(scenario)) > 0
    assert broken(cosim.run(scenario, overrides={"grid.load_margin": 0.8})) == 0


def test_a_sites_building_is_base_load_to_the_network(street):
    def run(**changes):
        site = {"bus": "home 11", "fleets": {"cars": {"vehicles": 2}}, "policy": "llf"}
        site |= {"network_limits": True} | changes.pop("site", {})
        perfect = {"forecast": {"name": "perfect"}, "base_load": {"shape": 1} | changes}
        return cosim.run(feeder(street) | {"aggregators": {"shop": site}} | perfect)

    behind = run(site={"building_kw": 20})
    beside = run(bus_kw={"home 11": 22}, bus_kvar={"home 11": 0.5})
    pd.testing.assert_frame_equal(behind.tables["voltages"], beside.tables["voltages"], atol=1e-6)
    assert behind.timeseries.total_load_kw.tolist() == pytest.approx(
        beside.timeseries.total_load_kw
    )


def test_the_dispatcher_keeps_a_spread_fleet_within_the_transformer(street):
    night = {"base_load": {"shape": 1}, "dispatcher": {"rolling": "convex"}}
    result = cosim.run(feeder(street, "mpc") | night, overrides={"time.step_minutes": 60})
    assert broken(result) == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": None}, r"cars.buses: needs a \[grid\]"),
        ({"aggregators.homes.fleets.cars.vehicles": 3}, "both vehicles and share"),
        ({"aggregators.homes.fleets.cars.buses": "load"}, 'give "loads", or a list'),
        ({"aggregators.homes.fleets.cars.buses": ["hom 3"]}, "Did you mean 'home 3'"),
        ({"aggregators.homes.building_kw": 5}, "homes.bus: missing"),
        ({"aggregators.homes.circuits": {"a": {"limit_a": 9}}}, "do not go with a fleet"),
        ({"dispatcher.rolling": "economic"}, "plans each agent at one bus"),
    ],
)
def test_what_cannot_be_is_refused(street, changes, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(feeder(street), overrides=changes)


def test_a_grid_with_units_has_no_feeder_limits():
    site = {"bus": 7, "network_limits": True, "fleets": {"cars": {"vehicles": 1}}}
    with pytest.raises(cosim.InputError, match=r"aggregators.site.network_limits: .* feeder"):
        cosim.run({"grid": {"network": "ieee30"}, "aggregators": {"site": site}})
