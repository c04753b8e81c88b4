"""Runs on a network as its owner saved it, against pandapower.

Set COSIM_SIMBENCH to a folder of SimBench networks, saved as JSON, to compare those too.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from benchmarks.feeder import european_errors, time_series_errors
from feeders import simulation, village, with_profiles, world
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.timeseries import read_batch_results
from worlds import one_site

import cosim
from grids.cases import four_bus, ieee33
from grids.connections import CONNECTIONS
from grids.flow import Point
from grids.grid import Grid
from grids.power_flow import ReferencePowerFlow, power_flow

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
SIMBENCH = sorted(Path(folder).glob("*.json")) if (folder := os.getenv("COSIM_SIMBENCH")) else []


def voltages(result, period=0):
    return result.tables["voltages"].drop(columns="time").to_numpy()[period]


def solved(net):
    pp.runpp(net, numba=False, lightsim2grid=False)
    return net.res_bus.vm_pu.to_numpy()


def notes(scenario):
    return " ".join(cosim.run(scenario).summary["notes"])


def discrete(net):
    DiscreteTapControl(net, 0, 1.0, 1.014)


def continuous(net):
    ContinuousTapControl(net, 0, 1.01)


@pytest.mark.parametrize("control", [len, discrete, continuous])
def test_profiles_and_taps_match_pandapowers_time_series(control, tmp_path, monkeypatch):
    # pandapower would compile this for longer than the whole test takes.
    flows = read_batch_results.calc_branch_flows_batch.py_func
    monkeypatch.setattr(read_batch_results, "calc_branch_flows_batch", flows)
    net = with_profiles(village())
    net.load["profile"] = net.load.profile.fillna("a")
    net.load[["p_mw", "q_mvar"]] *= 6
    control(net)
    file = world(net, tmp_path)["grid"]["network"]
    errors, result = time_series_errors(file, "2016-01-02", periods=10)
    assert errors["voltage_pu"] < 1e-7 and errors["loading_points"] < 1e-4
    assert result.summary["solver"]["power_flow"] == "power-grid-model"
    assert control is len or result.tables["taps"]["transformer 1-2"].nunique() > 1


@pytest.mark.parametrize("day", ["2016-01-13", "2016-07-13"])
@pytest.mark.parametrize("file", SIMBENCH, ids=lambda file: file.stem)
def test_simbench_matches_pandapowers_time_series(file, day):
    errors, _ = time_series_errors(str(file), day)
    assert errors["voltage_pu"] < 1e-5 and errors["loading_points"] < 0.05


def test_a_controller_whose_band_is_narrower_than_its_step_comes_to_rest():
    net = village()
    DiscreteTapControl(net, 0, 1.0001, 1.0002)
    flow = power_flow(Grid("hunting", net)).solve(1.0, np.zeros(15))
    assert flow.voltage_pu[2] == pytest.approx(1, abs=0.0125)


def test_a_generator_follows_its_profile(tmp_path):
    net = four_bus()
    times = ["2016-01-02 00:00", "2016-01-02 12:00"]
    net["profiles"] = {"powerplants": pd.DataFrame({"time": times, "river": [0.3, 0.7]})}
    net.gen["profile"] = "river"
    output_mw = cosim.run(world(net, tmp_path, 13)).tables["units"].iloc[[0, 12], 1]
    assert output_mw.to_numpy() == pytest.approx(net.gen.p_mw.iloc[0] * np.array([0.3, 0.7]))


def storage_course(net, tmp_path, start, hours=2):
    """The mean factor of each hour, read back from a run."""
    net.load["scaling"] = net.sgen["scaling"] = 0.0
    series = cosim.run(world(net, tmp_path, hours, start)).timeseries
    return series.base_load_kw.to_numpy() / (1000 * net.storage.p_mw[0])


@pytest.mark.parametrize(
    ("start", "taken"),
    [
        ("2016-07-13 05:00", "13.07.2016 05:00"),
        ("2026-03-02 00:00", "29.02.2016 00:00"),  # both are Mondays
        ("2011-07-13 00:00", "13.07.2016 00:00"),
        ("2017-01-01 03:00", "03.01.2016 03:00"),
    ],
)
def test_a_year_of_profiles_serves_any_year_on_the_same_weekday(start, taken, tmp_path):
    net = with_profiles(village(), days=366, step="1h")
    expected = net.profiles["storage"].set_index("time").battery[taken:][:2]
    assert storage_course(net, tmp_path, start) == pytest.approx(expected.to_numpy())


def test_profiles_on_a_clock_that_changes(tmp_path):
    net = with_profiles(village(), days=3, step="1h")
    times = pd.date_range("2016-03-26", periods=72, freq="h", tz="Europe/Berlin")
    for table in net.profiles.values():
        table["time"] = times.astype(str)
    expected = net.profiles["storage"].battery[[25, 25, 26, 27]].to_numpy()
    assert storage_course(net, tmp_path, "2016-03-27 01:00", 4) == pytest.approx(expected)


@pytest.mark.parametrize("place", ["column", "index"])
def test_times_that_are_no_text_and_finer_than_the_step(place, tmp_path):
    net = with_profiles(village())
    for name, table in net.profiles.items():
        table["time"] = pd.to_datetime(table.time, dayfirst=True)
        net.profiles[name] = table.set_index("time") if place == "index" else table
    expected = net.profiles["storage"].battery.to_numpy()[96:104].reshape(2, 4).mean(axis=1)
    assert storage_course(net, tmp_path, "2016-01-02") == pytest.approx(expected)


def set_cell(table, column, value):
    def change(net):
        (net.profiles.get(table) if table != "sgen" else net.sgen).loc[
            1 if table == "sgen" else 100, column
        ] = value

    return change


@pytest.mark.parametrize(
    ("change", "start", "message"),
    [
        (len, "2017-01-02", "does not cover the run"),
        (set_cell("sgen", "profile", "moon"), "2016-01-02", "sgen 1 has the profile 'moon'"),
        (set_cell("load", "a_pload", np.nan), "2016-01-02", "'a_pload' lacks a value"),
        (set_cell("load", "time", "noon"), "2016-01-02", "has the time 'noon'"),
        (set_cell("storage", "time", "09.01.2016 00:00"), "2016-01-02", "different times"),
    ],
)
def test_unusable_profiles_are_refused_and_can_be_switched_off(change, start, message, tmp_path):
    change(net := with_profiles(village()))
    scenario = world(net, tmp_path, start=start)
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(scenario)
    assert cosim.run(scenario, overrides={"grid.profiles": False}).timeseries.converged.all()


def test_shapes_and_bus_kw_keep_each_power_factor(tmp_path):
    net = village()
    pp.create_asymmetric_load(net, 9, p_a_mw=0.008, q_a_mvar=0.004)
    scenario = world(net, tmp_path, 1) | {"generation": {"shape": 0.25}}
    result = cosim.run(scenario | {"base_load": {"shape": [1, 2], "bus_kw": {"14": 30, "13": 7}}})
    net.load["scaling"] = [0.5] * 8 + [6]
    net.asymmetric_load["scaling"], net.sgen["scaling"] = 0.5, 0.25
    pp.create_load(net, 13, 0.007)
    assert voltages(result) == pytest.approx(solved(net), abs=1e-8)
    assert result.timeseries.generation_kw[0] == pytest.approx(10)
    assert result.timeseries.base_load_kw[0] == pytest.approx(20 + 4 + 30 + 7 - 10)
    assert result.summary["notes"][0].startswith("WARNING")


def test_reactive_power_follows_bus_kw_unless_it_is_given():
    net, scenario = ieee33(), {"grid": {"network": "ieee33"}, "time": {"days": 1 / 96}}
    load = {"shape": 1, "bus_kw": {"18": 180, "25": 210}, "bus_kvar": {"25": 500}}
    net.load.loc[net.load.bus == 17, ["p_mw", "q_mvar"]] *= 2
    net.load.loc[net.load.bus == 24, ["p_mw", "q_mvar"]] = 0.21, 0.5
    result = cosim.run(scenario | {"base_load": load})
    assert voltages(result) == pytest.approx(solved(net), abs=1e-6)


def test_what_is_assumed_is_noted(tmp_path):
    plain = world(village(), tmp_path)
    assert "0.04 MW is fed in all day and all night" in notes(plain)
    assert "all night" in " ".join(cosim.inspect(plain["grid"]["network"])["notes"])
    assert "all night" not in notes(plain | {"generation": {"shape": [0, 1]}})
    profiled = world(with_profiles(village(), days=1), tmp_path, start="2026-05-05")
    said = notes(profiled | {"generation": {"shape": 1}})
    for phrase in ("1 load has no profile", "shape has no effect", "those of Friday 2016-01-01"):
        assert phrase in said
    with pytest.raises(cosim.InputError, match="share of nameplate"):
        cosim.run(plain | {"generation": {"shape": [0, 40]}})
    with pytest.raises(cosim.InputError, match=r"generation.shape needs a \[grid\]"):
        cosim.run(one_site() | {"generation": {"shape": 1}})


@pytest.mark.parametrize("phases", [1, 3])
def test_dispatchers_see_the_loads_that_the_flow_has(phases, tmp_path):
    net = with_profiles(village())
    net.sgen.loc[1, "profile"] = None
    pp.create_asymmetric_load(net, 9, p_b_mw=0.008)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    scenario = world(net, tmp_path, phases=phases) | {"forecast": {"name": "perfect"}}
    scenario |= {"generation": {"shape": [0.2, 0.9]}, "base_load": {"spread": 0.5, "peak_kw": 70}}
    played = simulation(scenario)
    network, now = played.network, played.conditions.observed(0)
    model = network.model(0)
    played.run()
    supplied_mw = network.values[:, network.limits.outputs][:, 0] - network.loss_mw
    assert now["base_load_kw"] / 1000 == pytest.approx(supplied_mw, abs=1e-7)
    assert model.base_load_mw.sum(axis=1) == pytest.approx(supplied_mw, abs=1e-7)
    assert model.dc.supply_mw(model.base_load_mw)[:, 0] == pytest.approx(supplied_mw, abs=1e-7)
    assert model.dc.limit_mw[-1] == pytest.approx(0.16)
    assert model.values(3, np.zeros(0)) == pytest.approx(network.values[3])


def test_households_are_drawn_around_the_shape(tmp_path):
    scenario = world(village(), tmp_path) | {"base_load": {"shape": 1, "spread": 0.8}}

    def homes_kw(run=0, **time):
        played = simulation(scenario | {"time": time}, run)
        assert played.conditions.observed(0)["base_load_kw"] == pytest.approx(45, rel=0.1)
        extra_mva = played.conditions.bus_loads.extra_mva(slice(played.timeline.periods))
        assert extra_mva.imag == pytest.approx(0.32 * extra_mva.real)
        return 5 + 1000 * extra_mva.real[:, village().load.bus]

    long_kw = homes_kw(days=100)
    assert (long_kw.mean(), long_kw.std()) == pytest.approx((5, 4), rel=0.05)
    assert long_kw.sum(axis=1).std() == pytest.approx(4 * 3, rel=0.1)
    hourly_kw = long_kw[:96].reshape(24, 4, 9).mean(axis=1)
    assert homes_kw(days=1, step_minutes=60) == pytest.approx(hourly_kw)
    assert homes_kw(1, days=1) != pytest.approx(long_kw[:96])


@pytest.mark.parametrize("vector_group", ["Dyn", "YNyn", "Yzn"])
def test_every_connection_matches_runpp_3ph(vector_group, tmp_path):
    net = village(vector_group=vector_group)
    net.load.loc[2, "type"] = "delta"
    played = simulation(world(net, tmp_path, 1, phases=3) | {"base_load": {"shape": 1}})
    network, buses, power_kw = played.network, [3, 5, 6, 8, 10, 12, 14], [11, 7, 4, 9, 8, 5, 6]
    network.run_flow(0, power_kw, None, ports=network.ports(buses, CONNECTIONS))
    assert network.solver.engine == "power-grid-model"

    pp.create_loads(net, [3, 12], [0.011, -0.004])  # runpp_3ph skips the battery
    for bus, kw, line, kind in zip(
        buses[1:], power_kw[1:], "abcabc", ["wye"] * 3 + ["delta"] * 3, strict=True
    ):
        pp.create_asymmetric_load(net, bus, type=kind, **{f"p_{line}_mw": kw / 1000})
    pp.runpp_3ph(net, numba=False)
    values, limits = network.values[0], network.limits
    assert values[limits.voltages] == pytest.approx(
        net.res_bus_3ph.filter(like="vm_").to_numpy().ravel(), abs=1e-5
    )
    loadings = [net[f"res_{kind}_3ph"].filter(regex="loading_[abc]") for kind in ("line", "trafo")]
    assert values[limits.loadings] == pytest.approx(np.vstack(loadings).ravel(), abs=0.01)
    assert network.unbalance_percent[0] == pytest.approx(
        net.res_bus_3ph.unbalance_percent, abs=1e-3
    )


def test_the_european_feeder_matches_runpp_3ph():
    errors = european_errors()
    assert errors["voltage_pu"] < 1e-4 and errors["loading_points"] < 0.05


def test_results_name_the_worst_phase_and_whose_fault_it_is(tmp_path):
    net = village()
    pp.create_asymmetric_load(net, 14, p_b_mw=0.045)
    fleet = {"vehicles": 150}
    scenario = world(net, tmp_path, 24, phases=3) | {"base_load": {"shape": 1}}
    result = cosim.run(scenario | {"aggregators": {"site": {"bus": 5, "fleets": {"all": fleet}}}})
    tables = result.tables
    assert tables["voltages"]["14"].equals(tables["phase_voltages"]["14 on L2"])
    assert tables["loadings"]["line 13-14"].equals(tables["phase_loadings"]["line 13-14 on L2"])
    assert result.metrics["max_unbalance_percent"] == tables["unbalance"].iloc[:, 1:].max(axis=None)
    causes = tables["violations"].groupby(["element", "phase"]).without_vehicles.mean()
    assert (causes["line 13-14"].to_dict(), causes["line 4-5"].max()) == ({"L2": 1}, 0)
    result.save(tmp_path / "out")
    assert cosim.load_result(tmp_path / "out").tables["violations"].without_vehicles.dtype == bool


def test_the_base_loads_own_breaches_are_known_in_every_period(tmp_path):
    net = village()
    net.sgen["p_mw"] = 0.15
    played = simulation(world(net, tmp_path, 2) | {"generation": {"shape": [1] + [0] * 23}})
    network = played.network
    for period in range(2):
        network.run_flow(
            period, [120, 120], None, ports=np.array([6, 12]) if not period else np.array([2, 2])
        )
    transformer = network.limits.names.index("transformer 1-2")
    assert (network.limits.excess(network.values)[:, transformer] > 0).tolist() == [False, True]
    assert network.base_broken()[:, transformer].tolist() == [True, False]


def test_three_phases_are_refused_with_what_is_missing(tmp_path):
    net = village()
    net.line.loc[[3, 5], "x0_ohm_per_km"] = np.nan
    del net.ext_grid["x0x_max"]
    with pytest.raises(cosim.InputError, match="x0_ohm_per_km of line 3, 5; x0x_max of ext_grid 0"):
        cosim.run(world(net, tmp_path, phases=3))
    with pytest.raises(cosim.InputError, match=r"grid.phases: four_bus has a gen"):
        cosim.run({"grid": {"network": "four_bus", "phases": 3}})


def test_a_batch_matches_pandapower_and_survives_a_collapse():
    net = pandapower.networks.create_cigre_network_mv(with_der="all")
    middle, low = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, 0, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [middle, low], [11, 24])
    pp.create_motor(net, 3, 0.3, 0.85, efficiency_percent=90)
    pp.create_ward(net, 4, 0.3, 0.1, 0.2, 0.1)
    pp.create_sgen(net, 2, 2, 0.4, controllable=True, min_p_mw=0, max_p_mw=4)
    pp.set_user_pf_options(net, trafo_loading="power")
    grid = Grid("mixed", net)
    solver, added_mw = power_flow(grid), np.linspace(0, 0.1 - 0.05j, 17)
    points = [Point(0.5, added_mw), Point(1, added_mw + 500), Point(1, added_mw)]
    first, collapsed, last = solver.solve_each(points)
    assert (solver.engine, collapsed) == ("power-grid-model", None)
    for flow, point in ((first, points[0]), (last, points[2])):
        expected = ReferencePowerFlow(grid).solve(*point)
        for name in ("voltage_pu", "loading_percent", "unit_mw", "unit_mvar", "loss_mw"):
            assert getattr(flow, name) == pytest.approx(getattr(expected, name), abs=1e-6)


@pytest.mark.parametrize(
    ("net", "engine"), [(ieee33, "power-grid-model"), (four_bus, "pandapower")]
)
def test_it_runs_without_lightsim2grid(net, engine, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightsim2grid.network", None)
    result = cosim.run(world(net(), tmp_path, 1) | {"base_load": {"shape": 1}})
    assert result.summary["solver"]["power_flow"] == engine
    assert voltages(result) == pytest.approx(solved(net()), abs=1e-7)
