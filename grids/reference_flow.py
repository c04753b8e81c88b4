"""The balanced power flow by pandapower: the reference, and the last resort."""

import copy
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandapower as pp

from grids.elements import LOADS
from grids.flow import Flow, Point, PowerFlow
from grids.grid import BRANCH_ENDS, Grid
from grids.options import has_voltage_dependent_loads, run_flow, solving_options
from grids.tap_changers import set_taps
from grids.units import is_unit

_LOSSES = {
    **dict.fromkeys([*BRANCH_ENDS, "impedance", "dcline", "tcsc", "line_dc"], ("pl_mw",)),
    "switch": ("p_from_mw", "p_to_mw"),
    "vsc": ("p_mw", "p_dc_mw"),
}


class ReferencePowerFlow(PowerFlow):
    """`pandapower.runpp`, which takes every element."""

    engine = "pandapower"

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.net = net = copy.deepcopy(grid.net)
        self.unit_sgens = net.sgen.index[is_unit(net.sgen)]
        net.gen["p_mw"] *= net.gen.scaling
        net.gen["scaling"] = 1.0
        net.sgen.loc[self.unit_sgens, ["p_mw", "q_mvar"]] *= net.sgen.loc[
            self.unit_sgens, ["scaling"]
        ].to_numpy()
        net.sgen.loc[self.unit_sgens, "scaling"] = 1.0
        buses = _twin_buses(grid, net) if has_voltage_dependent_loads(net) else net.bus.index
        self._added = pp.create_sgens(net, buses, p_mw=0.0)
        if grid not in _OPTIONS:
            _OPTIONS[grid] = solving_options(net)
        net.user_pf_options = dict(_OPTIONS[grid])
        self._distributes_slack = bool(net.user_pf_options.get("distributed_slack"))
        self._is_in = np.ones(len(grid.units.bus), bool)

    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        set_taps(self.net, self.grid.tap_changers, self.taps)
        return [self._solve(point) for point in points]

    def _solve(self, point: Point) -> Flow | None:
        net, grid, unit_mw = self.net, self.grid, self.unit_mw(point)
        # An external grid has no set point, so a distributed slack would undo a dispatch.
        if self._distributes_slack:
            is_free = point.unit_mw is None or bool(np.isnan(point.unit_mw).any())
            net.user_pf_options["distributed_slack"] = is_free
        for kind in LOADS:
            net[kind]["scaling"] = grid.net[kind].scaling * point.load_scale
        net.sgen.loc[self._added, "p_mw"] = -point.added_mw.real
        net.sgen.loc[self._added, "q_mvar"] = -point.added_mw.imag
        net.gen["p_mw"] = unit_mw[: len(net.gen)]
        net.sgen.loc[self.unit_sgens, "p_mw"] = unit_mw[len(net.gen) + len(net.ext_grid) :]
        if not np.array_equal(is_in := self.is_in(point), self._is_in):
            net.gen["in_service"], self._is_in = is_in[: len(net.gen)], is_in
            net.sgen.loc[self.unit_sgens, "in_service"] = is_in[len(net.gen) + len(net.ext_grid) :]
        if not run_flow(net):
            return None

        def results(kinds: Any, name: str) -> np.ndarray:
            return np.concatenate([net[f"res_{kind}"][name].to_numpy(float) for kind in kinds])

        def of_units(name: str) -> np.ndarray:
            static = net.res_sgen[name].loc[self.unit_sgens]
            return np.concatenate([results(["gen", "ext_grid"], name), static])

        def at_end(line_end: str, trafo_end: str) -> list[np.ndarray]:
            return [
                np.concatenate([net.res_line[name % line_end], net.res_trafo[name % trafo_end]])
                for name in ("p_%s_mw", "q_%s_mvar")
            ]

        voltage_pu = results(["bus"], "vm_pu")[: len(grid.bus_names)]
        if grid.net.get("is_rated_in_mva"):
            loading = loading_by_mva(grid, voltage_pu, at_end("from", "hv"), at_end("to", "lv"))
        else:
            loading = results(BRANCH_ENDS, "loading_percent")
        losses_mw = [
            np.nansum(results([kind], name))
            for kind, names in _LOSSES.items()
            for name in names
            if len(net[kind])
        ]
        return Flow(
            voltage_pu=voltage_pu,
            loading_percent=np.where(np.isfinite(grid.rating_mva), np.nan_to_num(loading), 0.0),
            unit_mw=of_units("p_mw"),
            unit_mvar=of_units("q_mvar"),
            loss_mw=float(sum(losses_mw)),
        )


_OPTIONS: WeakKeyDictionary[Grid, dict[str, Any]] = WeakKeyDictionary()
"""Finding them takes a power flow, so each grid's are kept."""


def _twin_buses(grid: Grid, net: pp.pandapowerNet) -> np.ndarray:
    """A new bus beside each, with next to no impedance between them.

    pandapower makes all power at a bus as voltage-dependent as its loads, and vehicles are not.
    """
    buses = net.bus.index
    twins = pp.create_buses(
        net, len(buses), net.bus.vn_kv.to_numpy(), in_service=grid.supplied.tolist()
    )
    base_mva = max(net.sn_mva, grid.load_mw)
    pp.create_impedances(net, buses[grid.supplied], twins[grid.supplied], 0.0, 1e-6, base_mva)
    return twins


def loading_by_mva(grid: Grid, voltage_pu: np.ndarray, *ends: Sequence[np.ndarray]) -> np.ndarray:
    """MATPOWER's loading, from the MW and Mvar that enter each branch at either end."""
    mva = [
        np.hypot(mw, mvar - charging_mvar * voltage_pu[bus] ** 2)
        for (mw, mvar), charging_mvar, bus in zip(
            ends, grid.charging_mvar, (grid.branch_from, grid.branch_to), strict=True
        )
    ]
    return 100 * np.maximum(*mva) / grid.rating_mva
