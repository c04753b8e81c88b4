import copy
import importlib.util

import numpy as np
import pandapower as pp
import pytest

from cosim.scenario.series import WEEKDAY_LOAD
from grids.cases import CASES
from grids.dc_model import dc_model
from grids.limits import Limits
from grids.loading import load_grid
from grids.power_flow import power_flow
from grids.sensitivity import linearise


def plain_pandapower(grid, scale, added_mw, unit_mw):
    net = copy.deepcopy(grid.net)
    net.load[["p_mw", "q_mvar"]] *= scale
    net.gen["p_mw"] = unit_mw[: len(net.gen)]
    pp.create_loads(net, net.bus.index, added_mw)
    pp.runpp(net, tolerance_mva=1e-10, lightsim2grid=False, numba=False)
    return net


@pytest.mark.parametrize("name", [*CASES, "case118"])
def test_fast_flow_matches_pandapower(name):
    grid, rng = load_grid(name), np.random.default_rng(1)
    solver = power_flow(grid)
    assert solver.engine == "lightsim2grid" or not importlib.util.find_spec("lightsim2grid")
    for _ in range(4):
        scale = rng.uniform(0.5, 1)
        added_mw = rng.uniform(-0.1, 0.3, len(grid.bus_names)) * grid.load_mw / len(grid.bus_names)
        unit_mw = grid.units.following(scale)
        flow = solver.solve(scale, added_mw, unit_mw)
        net = plain_pandapower(grid, scale, added_mw, unit_mw)
        assert flow.voltage_pu == pytest.approx(net.res_bus.vm_pu, abs=1e-6)
        loadings = np.nan_to_num([*net.res_line.loading_percent, *net.res_trafo.loading_percent])
        assert flow.loading_percent == pytest.approx(loadings, abs=1e-3)
        assert flow.loss_mw == pytest.approx(
            net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), rel=1e-5
        )


def test_a_network_with_switches_goes_to_power_grid_model():
    grid = load_grid("create_cigre_network_mv")
    solver, nothing = power_flow(grid), np.zeros(15)
    assert solver.engine == "power-grid-model"
    expected = plain_pandapower(grid, 0.8, nothing, np.zeros(1)).res_bus.vm_pu
    assert solver.solve(0.8, nothing).voltage_pu == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["ieee33", "create_cigre_network_mv"])
def test_a_collapse_is_reported_and_leaves_no_trace(name):
    solver = power_flow(load_grid(name))
    nothing = np.zeros(len(solver.grid.bus_names))
    before = solver.solve(1, nothing)
    assert solver.solve(1, nothing + 500) is None
    assert solver.solve(1, nothing).voltage_pu == pytest.approx(before.voltage_pu, abs=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_built_in_cases_are_within_limits(name):
    grid = load_grid(name)
    solver, limits = power_flow(grid), Limits(grid)
    for scale in {0.45, *WEEKDAY_LOAD}:
        flow = solver.solve(scale, np.zeros(len(grid.bus_names)))
        assert not limits.excess(limits.values(flow)).any()


def test_the_33_bus_feeder_has_its_published_voltage_and_loss():
    grid = load_grid("ieee33")
    flow = power_flow(grid).solve(1, np.zeros(33))
    assert flow.voltage_pu[grid.bus(18)] == flow.voltage_pu.min() == pytest.approx(0.9131, abs=1e-4)
    assert flow.loss_mw == pytest.approx(0.2027, abs=1e-4)


@pytest.mark.parametrize("name", ["ieee39", "ieee33", "mv_oberrhein"])
def test_ptdf_matches_a_dc_power_flow(name):
    grid = load_grid(name)
    net, flows = copy.deepcopy(grid.net), []
    injected_mw = np.random.default_rng(0).normal(size=len(net.bus))
    for _ in range(2):
        pp.rundcpp(net, numba=False)
        flows.append(np.nan_to_num([*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw]))
        pp.create_sgens(net, net.bus.index, injected_mw)
    assert dc_model(grid).factors @ injected_mw == pytest.approx(flows[1] - flows[0], abs=1e-6)


def test_voltage_sensitivity_predicts_pandapower():
    grid = load_grid("ieee33")
    limits, buses, added_mw = Limits(grid), [grid.bus(18), grid.bus(25)], np.zeros(33)
    values, slopes = linearise(
        power_flow(grid), limits, np.eye(len(added_mw))[buses], 0.8, added_mw
    )
    added_mw[buses] = 0.03, 0.05
    change = plain_pandapower(grid, 0.8, added_mw, np.zeros(1)).res_bus.vm_pu - values[:33]
    assert slopes[limits.voltages] @ added_mw[buses] == pytest.approx(change, rel=0.01, abs=1e-8)
