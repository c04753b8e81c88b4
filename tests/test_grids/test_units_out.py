"""Every engine takes a unit out of service as pandapower does."""

import copy

import numpy as np
import pandapower as pp
import pytest

from grids.grid import Grid
from grids.loading import load_grid
from grids.power_flow import ReferencePowerFlow, power_flow


def network(name):
    """With a static generator that is a unit."""
    net = copy.deepcopy(load_grid(name).net)
    size_mw = net.load.p_mw.sum() / 20
    pp.create_sgen(net, net.bus.index[3], size_mw, size_mw / 2, controllable=True, max_p_mw=size_mw)
    return net


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("name", ["ieee33", "ieee39_ten_units"])
@pytest.mark.parametrize("engine", [power_flow, ReferencePowerFlow])
def test_a_unit_that_is_out_gives_no_mvar_and_holds_no_voltage(name, engine):
    net = network(name)
    grid = Grid(name, copy.deepcopy(net))
    solver, nothing = engine(grid), np.zeros(len(net.bus))
    before = solver.solve(1.0, nothing)
    is_out = np.zeros(len(grid.unit_names), bool)
    is_out[-1] = True
    net.sgen.loc[net.sgen.index[-1], "in_service"] = False
    if len(net.gen):
        is_out[3] = True
        net.gen.loc[net.gen.index[3], "in_service"] = False
    flow = solver.solve(1.0, nothing, grid.units.nominal_mw * ~is_out, is_out)
    pp.runpp(net, numba=False, lightsim2grid=False)
    assert flow.voltage_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert not flow.unit_mw[is_out].any() and not flow.unit_mvar[is_out].any()
    assert solver.solve(1.0, nothing).voltage_pu == pytest.approx(before.voltage_pu, abs=1e-9)
