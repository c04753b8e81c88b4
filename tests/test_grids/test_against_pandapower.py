"""Networks as their owners saved them, against `runpp` and `rundcpp`.

Set COSIM_ALL_NETWORKS=1 for every network of `pandapower.networks` up to 1,500 buses.
"""

import copy
import functools
import os
import random

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.control import ConstControl, SplineCharacteristic
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandas import DataFrame

import cosim
from grids.dc_model import dc_model
from grids.grid import Grid
from grids.loading import _pandapower_builders, grid_notes, load_grid
from grids.power_flow import power_flow
from grids.units import is_unit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

IS_FULL = bool(os.environ.get("COSIM_ALL_NETWORKS"))
SAMPLE = ["case24_ieee_rts", "create_cigre_network_mv"]
TOLERANCES = {"voltage_pu": 1e-6, "loading_percent": 1e-3, "unit_share": 1e-5, "dc_mw": 1e-6}


def column(net, name, *kinds):
    return np.nan_to_num(np.concatenate([net[f"res_{kind}"][name] for kind in kinds]))


def unit_results(net, grid, name):
    kept = grid.net
    units = {"gen": kept.gen.index, "ext_grid": kept.ext_grid.index}
    units["sgen"] = kept.sgen.index[is_unit(kept.sgen)]
    return np.concatenate([net[f"res_{kind}"][name][index] for kind, index in units.items()])


def at_point(net, grid, scale, added_mw, unit_mw):
    """The owner's network with scaled loads, the vehicles as loads, and the units set."""
    net, static = copy.deepcopy(net), grid.net.sgen.index[is_unit(grid.net.sgen)]
    net.load["scaling"] *= scale
    net.asymmetric_load["scaling"] *= scale
    if added_mw.any():
        pp.create_loads(net, net.bus.index[added_mw != 0], added_mw[added_mw != 0])
    gens = grid.net.gen.index
    net.gen.loc[gens, "p_mw"] = unit_mw[: len(gens)] / net.gen.scaling[gens]
    net.sgen.loc[static, "p_mw"] = unit_mw[len(unit_mw) - len(static) :] / net.sgen.scaling[static]
    return net


def ac_errors(net, grid, flow):
    """None where pandapower finds no solution."""
    try:
        pp.runpp(net, numba=False, lightsim2grid=False)
    except pp.LoadflowNotConverged:
        return None
    assert flow is not None
    assert (np.isnan(flow.voltage_pu) == net.res_bus.vm_pu.isna()).all()
    assert (grid.supplied == net.res_bus.vm_pu.notna()).all()
    loading = column(net, "loading_percent", "line", "trafo", "trafo3w")
    unit_mw, unit_mvar = (unit_results(net, grid, name) for name in ("p_mw", "q_mvar"))
    misses = [flow.unit_mw - unit_mw, np.bincount(grid.units.bus, flow.unit_mvar - unit_mvar)]
    return {
        "voltage_pu": np.nanmax(np.abs(flow.voltage_pu - net.res_bus.vm_pu)),
        "loading_percent": np.abs(flow.loading_percent - loading)[np.isfinite(grid.rating_mva)].max(
            initial=0
        ),
        "unit_share": np.abs(np.concatenate(misses)).max() / np.hypot(unit_mw, unit_mvar).sum(),
    }


def dc_error_mw(net, grid, scale, added_mw, unit_mw):
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):  # rundcpp skips them
        for _, row in net[kind].iterrows():
            pp.create_load(net, row.bus, sign * row.scaling * row.filter(like="_mw").sum())
    pp.rundcpp(net, numba=False)
    units, model = grid.units, dc_model(grid)
    fed_mw = np.bincount(units.bus, np.where(units.is_slack, 0, unit_mw), len(added_mw))
    load_mw = scale * grid.bus_load_mw + added_mw - fed_mw
    flow_mw = [column(net, "p_from_mw", "line"), column(net, "p_hv_mw", "trafo", "trafo3w")]
    flow_mw += [-column(net, name, "trafo3w") for name in ("p_mv_mw", "p_lv_mw")]
    slack_mw = unit_results(net, grid, "p_mw") * units.is_slack
    misses = [
        model.flow_mw(load_mw) - np.concatenate(flow_mw),
        model.supply_mw(load_mw) - model.shares[:, units.bus] @ slack_mw,
    ]
    return np.abs(np.concatenate(misses)).max()


def compare(net, grid, record=None, dc=True, vehicles=True):
    """As saved, and at 80% of the load with vehicles at three buses. Counts the solved points."""
    rng, solver, solved = np.random.default_rng(0), power_flow(grid), 0
    vehicle_mw = np.zeros(len(net.bus))
    if vehicles:
        buses = rng.choice(np.flatnonzero(grid.supplied), 3)
        vehicle_mw[buses] = rng.uniform(0.002, 0.02, 3) * (grid.load_mw or 0.1)
    for scale, added_mw in ((1.0, 0 * vehicle_mw), (0.8, vehicle_mw)):
        ratio = scale + added_mw.sum() / grid.load_mw if grid.load_mw else 1.0
        unit_mw = grid.units.following(ratio)
        theirs = copy.deepcopy(net) if scale == 1 else at_point(net, grid, scale, added_mw, unit_mw)
        errors = ac_errors(theirs, grid, solver.solve(scale, added_mw)) or {}
        solved += bool(errors)
        if dc:
            errors["dc_mw"] = dc_error_mw(theirs, grid, scale, added_mw, unit_mw)
        for name, error in errors.items():
            if record:
                record(name, float(error))
            assert error <= TOLERANCES[name], (name, scale)
    return solved


@pytest.mark.parametrize("name", _pandapower_builders() if IS_FULL else SAMPLE)
def test_pandapowers_own_networks(name, record_property):
    random.seed(0)  # as in loading: some feeders draw their cables
    net = getattr(pandapower.networks, name)()
    if len(net.bus) > 1500:
        pytest.skip("it has more than 1,500 buses")
    grid = load_grid(name)
    record_property("engine", power_flow(grid).engine)
    if not compare(net, grid, record_property):
        pytest.skip("runpp does not solve it, so only the DC model was compared")


@functools.cache
def _ring():
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 110, 110, 20, 20], index=[10, 4, 7, 2, 30])
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_lines(net, [10, 4, 7], [4, 7, 10], [20, 30, 40], "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, 4, 2, "25 MVA 110/20 kV")
    pp.create_line(net, 2, 30, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, [7, 2, 30], [30, 6, 3], [8, 2, 1], scaling=0.9)
    pp.create_gen(net, 7, 12, 1.02, scaling=0.5, min_q_mvar=-4, max_q_mvar=4, max_p_mw=5)
    return net


def ring():
    """Three 110 kV buses with a unit, and a 20 kV spur. The indices are in no order."""
    return copy.deepcopy(_ring())


def injections(net):
    pp.create_sgen(net, 30, 2, 0.5, scaling=0.7)
    pp.create_sgen(net, 30, 9, in_service=False)
    pp.create_sgen(net, 2, 2, 0.4, scaling=0.5, controllable=True, min_p_mw=0, max_p_mw=4)
    pp.create_motor(net, 2, 1.5, 0.85, efficiency_percent=90)
    pp.create_storage(net, 30, -1, 5, controllable=True)
    pp.create_shunt(net, 4, -3, 0.4, step=2, max_step=3)
    pp.create_ward(net, 4, 3, 1, 2, 1)
    pp.create_xward(net, 7, 2, 1, 1, 0.5, 5, 90, 1.02)
    pp.create_asymmetric_load(net, 30, 0.5, 0.1, 0)
    pp.create_asymmetric_sgen(net, 2, 0, 0.3, 0)
    pp.create_dcline(net, 10, 4, 8, 2, 0.1, 1.02, 1.01)
    return (
        "ward keeps",
        "sgen is a unit",
        "a controllable",
    )


def branches(net):
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 7, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [middle, low], [11, 4])
    pp.create_impedance(net, 10, 4, 0.02, 0.2, 100, rtf_pu=0.03, xtf_pu=0.25)
    pp.create_transformer_from_parameters(
        net, 10, 7, 80, 110, 110, 0.3, 10, 20, 0.1, shift_degree=4, parallel=2, df=0.9
    )
    net.line.loc[1, ["parallel", "df"]] = 2, 0.8
    net.line.loc[2, "max_i_ka"] = 0
    ConstControl(net, "load", "p_mw", 0)
    return "no impedance", "the other 1 would set", "rating is missing for 1 of"


def switches(net):
    fused, behind, dead, off = pp.create_buses(net, 4, 20)
    pp.create_switch(net, 30, fused, "b", in_ka=0.4)
    pp.create_switch(net, 2, behind, "b", z_ohm=0.5)
    pp.create_switch(net, 2, dead, "b", closed=False)
    pp.create_switch(net, 7, 1, "l", closed=False)
    pp.create_line(net, 30, off, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    net.bus.loc[off, "in_service"] = False
    pp.create_loads(net, [fused, behind, dead, off], [1, 2, 0.5, 0.25])
    pp.create_gen(net, dead, 1)
    pp.create_ext_grid(net, off)
    return "bus 33, 34 has no path to a slack bus", "0.75 MW of load", "no switch"


def slacks(net):
    pp.create_ext_grid(net, 4, 1.01, va_degree=-1)
    start, end = pp.create_buses(net, 2, 20)
    pp.create_gen(net, start, 0, slack=True)
    pp.create_line(net, start, end, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, end, 2)
    net.gen.loc[0, "controllable"] = False
    return ("not controllable keeps its set power",)


def limits_enforced(net):
    net["q_capability_curve_table"] = DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 20], "q_min_mvar": -2.0, "q_max_mvar": [3.0, 1]}
    )
    net.gen = net.gen.assign(
        id_q_capability_characteristic=0,
        curve_style="straightLineYValues",
        scaling=1.0,
        max_p_mw=20,
    )
    pp.create_sgen(net, 30, 3, scaling=0.5, max_p_mw=2)
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True, enforce_p_lims=True, run_control=True)
    return "enforce_q_lims = True", "not used: run_control", "capability curves"


def other_options(net):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70.0, 0.004
    net.gen["slack_weight"] = 0.5
    pp.set_user_pf_options(net, trafo_loading="power", consider_line_temperature=True)
    pp.set_user_pf_options(net, distributed_slack=True, init="flat", calculate_voltage_angles=False)
    return "trafo_loading = power", "slack is not distributed in"


def impedance_by_tap(net):
    curve = SplineCharacteristic(net, [-9, 0, 9], [9, 12, 17])
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore").assign(
        tap_pos=4, tap_dependent_impedance=True, vk_percent_characteristic=curve.index
    )
    net.trafo["autoTap"] = 1
    return ("no controller keeps its tap",)


def power_electronics(net):
    pp.create_svc(net, 2, 1, -10, 1.0, 140)
    pp.create_ssc(net, 30, 0, 5, 1.0)
    start, end = (pp.create_bus_dc(net, 110) for _ in range(2))
    pp.create_line_dc_from_parameters(net, start, end, 50, 0.1, 1)
    no_mvar = {"control_mode_ac": "q_mvar", "control_value_ac": 0}
    pp.create_vsc(
        net, 10, start, 0.1, 5, 0.15, control_mode_dc="vm_pu", control_value_dc=1, **no_mvar
    )
    pp.create_vsc(net, 4, end, 0.1, 5, 0.15, control_mode_dc="p_mw", control_value_dc=6, **no_mvar)
    return "no line_dc or vsc", "vsc keeps its power"


def saved(net, tmp_path):
    pp.to_json(net, str(tmp_path / "net.json"))
    return str(tmp_path / "net.json")


@pytest.mark.parametrize(
    "add",
    [
        *(injections, branches, switches, slacks),
        *(limits_enforced, other_options, impedance_by_tap, power_electronics),
    ],
)
def test_each_kind_of_element_is_solved_and_noted(add, tmp_path):
    net = ring()
    phrases = add(net)
    grid = load_grid(saved(net, tmp_path))
    assert compare(net, grid, dc=add not in (power_electronics, limits_enforced)) == 2
    notes = " ".join(grid_notes(grid))
    assert [phrase for phrase in phrases if phrase not in notes] == []


def test_notes_reach_the_result_and_inspect(tmp_path):
    net = ring()
    switches(net)
    file = saved(net, tmp_path)
    world = {"grid": {"network": file}, "time": {"days": 1 / 24, "step_minutes": 60}}
    world["base_load"] = {"bus_kw": {"30": 500}}
    notes, run_notes = cosim.inspect(file)["notes"], cosim.run(world).summary["notes"]
    assert any("0.75 MW of load" in note for note in notes)
    assert set(notes) <= set(run_notes)
    assert "sgen is a unit" in grid_notes(load_grid("case24_ieee_rts"))[0]


def test_losses_close_the_balance_of_power():
    net = ring()
    for add in (switches, power_electronics):
        add(net)
    pp.create_dcline(net, 10, 7, 8, 2, 0.1, 1.02, 1.02)
    grid = Grid("lossy", net)
    flow = power_flow(grid).solve(1.0, np.zeros(len(net.bus)))
    assert flow.loss_mw == pytest.approx(flow.unit_mw.sum() - grid.load_mw, abs=1e-6)


def test_the_dc_model_keeps_the_power_of_converters():
    net = ring()
    power_electronics(net)
    pp.runpp(net, numba=False)
    plain = ring()
    pp.create_loads(plain, net.vsc.bus, net.res_vsc.p_mw)
    grid, nothing = Grid("link", net), np.zeros(5)
    assert dc_error_mw(plain, grid, 1.0, nothing, grid.units.nominal_mw) < 1e-6


def test_vehicles_draw_constant_power_beside_voltage_dependent_loads():
    net = ring()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 100.0
    grid = Grid("resistors", copy.deepcopy(net))
    assert compare(net, grid, vehicles=False) == 2
    flow = power_flow(grid).solve(1.0, np.array([0, 0, 0, 0, 8.0]))
    loads_mw = grid.bus_load_mw * flow.voltage_pu**2
    assert flow.unit_mw.sum() - flow.loss_mw - loads_mw.sum() == pytest.approx(8, abs=1e-5)


def test_a_dispatch_is_not_undone_by_a_distributed_slack():
    net = ring()
    other_options(net)
    flow = power_flow(Grid("shared", net)).solve(1.0, np.zeros(5), np.array([3.0, 0]))
    assert flow.unit_mw[0] == pytest.approx(3)


def test_placeholders_are_no_limits():
    net = ring()
    pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    net.line["max_loading_percent"] = [80, 0, np.nan, 60]
    assert net.bus.max_vm_pu[10] == 2
    grid = Grid("mixed", net)
    assert grid.min_voltage_pu.tolist() == [0.9] * 5 + [0.95]
    assert grid.max_voltage_pu.tolist() == [1.1] * 5 + [1.05]
    assert grid.max_loading_percent.tolist() == [80, 100, 100, 60, 100]
