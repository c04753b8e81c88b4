"""The dispatchers' DC power flow, which is `pandapower.rundcpp` as matrices."""

import copy
import functools
import warnings
from dataclasses import dataclass

import numpy as np
import pandapower as pp
from pandapower.auxiliary import _init_rundcpp_options
from pandapower.powerflow import _powerflow
from scipy.sparse.linalg import splu

from grids.errors import GridError
from grids.grid import BRANCH_ENDS, Grid
from grids.omissions import CONVERTERS
from grids.options import saved_options
from grids.reference_flow import ReferencePowerFlow
from grids.topology import unsupplied_buses
from grids.units import is_unit

_LEAST_REACTANCE = 1e-4
"""Stands in for a reactance of 0, as a share of the resistance."""


@dataclass(frozen=True, eq=False)
class DcModel:
    """Flows are those of the grid's branches, then of the other windings of three-winding ones.

    What is fixed is all that is no load, unit or agent: static generation, motors, storage, wards,
    shunts, DC lines, phase shifts and the angles between slacks.
    """

    factors: np.ndarray
    """Each flow (a row, from the branch's first bus) per MW that is fed in at each bus."""
    fixed_flow_mw: np.ndarray
    shares: np.ndarray
    """The share of each bus's draw that each slack bus (a row) supplies."""
    fixed_supply_mw: np.ndarray
    branch: np.ndarray
    """The grid's branch that each flow belongs to."""
    rating_mva: np.ndarray

    def flow_mw(self, load_mw: np.ndarray) -> np.ndarray:
        """With all units but the slacks at 0. The last axis of `load_mw` is the buses."""
        return self.fixed_flow_mw - load_mw @ self.factors.T

    def supply_mw(self, load_mw: np.ndarray) -> np.ndarray:
        """What each slack bus then supplies."""
        return self.fixed_supply_mw + load_mw @ self.shares.T

    def limit_mw(self, max_loading_percent: np.ndarray) -> np.ndarray:
        """Each flow's limit, from one for each of the grid's branches."""
        return self.rating_mva * max_loading_percent[self.branch] / 100


@functools.lru_cache(maxsize=8)
def dc_model(grid: Grid) -> DcModel:
    net = _without_load(grid)
    options = saved_options(net)
    with warnings.catch_warnings(action="ignore"):
        _run_dc_flow(net, options.get("trafo_model", "t"), options.get("switch_rx_ratio", 2))
    case, lookups = net._ppc["internal"], net._pd2ppc_lookups
    # pandapower's makePTDF takes one slack, and real feeders often have several.
    slacks = case["ref"]
    free = np.setdiff1d(np.arange(len(case["bus"])), slacks)
    susceptance, flow_per_angle = case["Bbus"].real.tocsr(), case["Bf"].real.tocsc()
    factors = np.zeros((len(case["branch_is"]), len(net._ppc["bus"])))
    shares = np.zeros((len(slacks), len(net._ppc["bus"])))
    shares[np.arange(len(slacks)), slacks] = 1
    if len(free):
        solve = splu(susceptance[free][:, free].T.tocsc()).solve
        factors[np.ix_(case["branch_is"], free)] = solve(flow_per_angle[:, free].toarray().T).T
        shares[:, free] = -solve(susceptance[slacks][:, free].toarray().T).T.round(10)
    rows = [row for kind in BRANCH_ENDS for row in range(*lookups["branch"].get(kind, (0, 0)))]
    buses = lookups["bus"][net.bus.index]
    factors, shares = factors[np.ix_(rows, buses)], shares[:, buses]
    factors.flags.writeable = shares.flags.writeable = False

    windings = net.res_trafo3w
    flow_mw = [net.res_line.p_from_mw, net.res_trafo.p_hv_mw, windings.p_hv_mw]
    unit_mw = np.concatenate([net.res_gen.p_mw, net.res_ext_grid.p_mw])
    branches = np.arange(len(grid.branch_names))
    three_winding = branches[len(branches) - len(net.trafo3w) :]
    return DcModel(
        factors=factors,
        fixed_flow_mw=np.nan_to_num(
            np.concatenate([*flow_mw, -windings.p_mv_mw, -windings.p_lv_mw])
        ),
        shares=shares,
        fixed_supply_mw=shares[:, grid.units.bus[: len(unit_mw)]] @ unit_mw,
        branch=np.concatenate([branches, three_winding, three_winding]),
        rating_mva=np.concatenate([grid.rating_mva, net.trafo3w.sn_mv_mva, net.trafo3w.sn_lv_mva]),
    )


def _run_dc_flow(net: pp.pandapowerNet, trafo_model: str, switch_rx_ratio: float) -> None:
    """The steps of `rundcpp`, which ignores `numba=False` and compiles for a second each time."""
    _init_rundcpp_options(
        net,
        trafo_model=trafo_model,
        trafo_loading="current",
        recycle=None,
        check_connectivity=True,
        switch_rx_ratio=switch_rx_ratio,
        trafo3w_losses="hv",
    )
    net._options["numba"] = False
    _powerflow(net)


def _without_load(grid: Grid) -> pp.pandapowerNet:
    net = copy.deepcopy(grid.net)
    _hold_converters(grid, net)
    net.load["scaling"] = net.asymmetric_load["scaling"] = net.gen["scaling"] = 0.0
    net.sgen.loc[is_unit(net.sgen), "scaling"] = 0.0
    # rundcpp skips asymmetric generators.
    net.asymmetric_sgen["scaling"], elements = 0.0, grid.elements
    if (is_skipped := elements.kind == "asymmetric_sgen").any():
        fed_mw = -elements.mva[is_skipped].real.sum(axis=1)
        pp.create_sgens(net, net.bus.index[elements.bus[is_skipped]], fed_mw)
    for table, resistance, reactance in (
        (net.line, "r_ohm_per_km", "x_ohm_per_km"),
        (net.impedance, "rft_pu", "xft_pu"),
        (net.xward, "r_ohm", "x_ohm"),
    ):
        table.loc[table[reactance] == 0, reactance] = _LEAST_REACTANCE * table[resistance]
    is_resistive = net.trafo.vk_percent.abs() == net.trafo.vkr_percent.abs()
    net.trafo.loc[is_resistive, "vk_percent"] *= np.hypot(1, _LEAST_REACTANCE)
    return net


def _hold_converters(grid: Grid, net: pp.pandapowerNet) -> None:
    """Power electronics set their own flows, so they keep those of the AC flow at nominal load."""
    ends = [
        ("tcsc", "from_bus", "p_from_mw"),
        ("tcsc", "to_bus", "p_to_mw"),
        *((kind, "bus", "p_mw") for kind in CONVERTERS if kind != "tcsc"),
    ]
    if not any(net[kind].in_service.any() for kind in CONVERTERS):
        return
    solver = ReferencePowerFlow(grid)
    if solver.solve(1.0, np.zeros(len(net.bus))) is None:
        raise GridError(
            f"{grid.name} has no DC model: its converters keep their power at nominal load, "
            "where the AC flow does not converge. Lower its loads."
        )
    for kind, bus, power in ends:
        if len(used := net[kind][net[kind].in_service]):
            drawn_mw = solver.net[f"res_{kind}"][power][used.index].fillna(0).to_numpy()
            pp.create_sgens(net, used[bus].to_numpy(), -drawn_mw)
    for kind in (*CONVERTERS, "bus_dc", "line_dc", "load_dc", "source_dc"):
        net[kind] = net[kind].iloc[:0]
    if (alone := grid.supplied & net.bus.index.isin(unsupplied_buses(net))).any():
        raise GridError(
            f"{grid.name} has no DC model: bus {grid.bus_names[alone.argmax()]} is supplied "
            "through a converter alone. Use a dispatcher that checks plans by AC flow."
        )
