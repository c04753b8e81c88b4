"""AC power flow: lightsim2grid where it agrees with pandapower, and pandapower elsewhere."""

import copy
import functools
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandapower as pp
from lightsim2grid.network import init_from_pandapower

from grids.grid import BRANCH_ENDS, Grid
from grids.omissions import CONVERTERS
from grids.options import (
    MAX_ITERATIONS,
    TOLERANCE_PU,
    has_voltage_dependent_loads,
    run_flow,
    saved_options,
    solving_options,
)
from grids.units import is_unit

_LOSSES = {
    **dict.fromkeys([*BRANCH_ENDS, "impedance", "dcline", "tcsc", "line_dc"], ("pl_mw",)),
    "switch": ("p_from_mw", "p_to_mw"),
    "vsc": ("p_mw", "p_dc_mw"),
}


@dataclass(frozen=True)
class Flow:
    """A converged power flow. A bus with no supply has a voltage of NaN."""

    voltage_pu: np.ndarray
    loading_percent: np.ndarray
    unit_mw: np.ndarray
    unit_mvar: np.ndarray
    loss_mw: float


class PowerFlow(ABC):
    """Solves one grid many times. Every solve starts from the same point."""

    engine: str

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def solve(
        self, load_scale: float, added_mw: np.ndarray, unit_mw: np.ndarray | None = None
    ) -> Flow | None:
        """The flow with the network's loads scaled and `added_mw` drawn at each bus.

        Units follow the total load unless `unit_mw` is given. None means no convergence.
        """
        if unit_mw is None:
            ratio = load_scale + added_mw.sum() / self.grid.load_mw if self.grid.load_mw else 1.0
            unit_mw = self.grid.units.following(ratio)
        return self._solve(load_scale, added_mw, unit_mw)

    @abstractmethod
    def _solve(
        self, load_scale: float, added_mw: np.ndarray, unit_mw: np.ndarray
    ) -> Flow | None: ...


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

    def solve(
        self, load_scale: float, added_mw: np.ndarray, unit_mw: np.ndarray | None = None
    ) -> Flow | None:
        # An external grid has no set point, so a distributed slack would undo a dispatch.
        if self._distributes_slack:
            self.net.user_pf_options["distributed_slack"] = unit_mw is None
        return super().solve(load_scale, added_mw, unit_mw)

    def _solve(self, load_scale: float, added_mw: np.ndarray, unit_mw: np.ndarray) -> Flow | None:
        net, grid = self.net, self.grid
        net.load["scaling"] = grid.net.load.scaling * load_scale
        net.sgen.loc[self._added, "p_mw"] = -added_mw
        net.gen["p_mw"] = unit_mw[: len(net.gen)]
        net.sgen.loc[self.unit_sgens, "p_mw"] = unit_mw[len(net.gen) + len(net.ext_grid) :]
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
            loading = _loading_by_mva(grid, voltage_pu, at_end("from", "hv"), at_end("to", "lv"))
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


def _loading_by_mva(grid: Grid, voltage_pu: np.ndarray, *ends: Sequence[np.ndarray]) -> np.ndarray:
    """MATPOWER's loading, from the MW and Mvar that enter each branch at either end."""
    mva = [
        np.hypot(mw, mvar - charging_mvar * voltage_pu[bus] ** 2)
        for (mw, mvar), charging_mvar, bus in zip(
            ends, grid.charging_mvar, (grid.branch_from, grid.branch_to), strict=True
        )
    ]
    return 100 * np.maximum(*mva) / grid.rating_mva


class FastPowerFlow(PowerFlow):
    """lightsim2grid's Newton-Raphson, started from the reference's solution at nominal load."""

    engine = "lightsim2grid"

    def __init__(self, reference: ReferencePowerFlow) -> None:
        super().__init__(reference.grid)
        net, loads = reference.net, self.grid.net.load
        with warnings.catch_warnings(action="ignore"):
            self._model = init_from_pandapower(net, pp_orig_file="pandapower_v3", init_subid=False)
        angle = np.radians(net.res_bus.va_degree.to_numpy())
        self._start = net.res_bus.vm_pu.to_numpy() * np.exp(1j * angle)
        self._load_mw = (loads.p_mw * loads.scaling).to_numpy(float)
        self._load_mvar = (loads.q_mvar * loads.scaling).to_numpy(float)
        self._every_load = np.ones(len(loads), dtype=bool)
        self._unit_sgens = net.sgen.index.get_indexer(reference.unit_sgens)
        self._is_moved = np.arange(len(net.sgen)) >= len(self.grid.net.sgen)
        self._is_moved[self._unit_sgens] = True
        self._sgen_mvar = net.sgen.q_mvar.to_numpy(float)[self._unit_sgens]
        self._is_set = ~self.grid.units.is_slack[: len(net.gen) + len(net.ext_grid)]
        self._is_rated_in_mva = bool(net.get("is_rated_in_mva"))
        tolerance_pu = net.user_pf_options["tolerance_mva"]
        self._tolerance_mva = tolerance_pu * (net.sn_mva if tolerance_pu > TOLERANCE_PU else 1)

        line_ka = (net.line.max_i_ka * net.line.df * net.line.parallel).to_numpy(float)
        trafo_mva = (net.trafo.sn_mva * net.trafo.df * net.trafo.parallel).to_numpy(float)
        rated_ka = [
            np.concatenate([line_ka, trafo_mva / (3**0.5 * net.trafo[kv].to_numpy(float))])
            for kv in ("vn_hv_kv", "vn_lv_kv")
        ]
        self._percent_per_ka = 100 / np.where(np.isfinite(self.grid.rating_mva), rated_ka, np.inf)

    def fresh(self) -> "FastPowerFlow":
        """A solver of its own, so that no run's numbers depend on an earlier run."""
        twin = copy.copy(self)
        twin._model = self._model.copy()
        return twin

    def _solve(self, load_scale: float, added_mw: np.ndarray, unit_mw: np.ndarray) -> Flow | None:
        model, gens = self._model, len(self._is_set)
        sgen_mw = np.zeros(len(self._is_moved), dtype=np.float32)
        sgen_mw[self._unit_sgens] = unit_mw[gens:]
        sgen_mw[-len(added_mw) :] = -added_mw
        model.update_loads_p(self._every_load, (self._load_mw * load_scale).astype(np.float32))
        model.update_loads_q(self._every_load, (self._load_mvar * load_scale).astype(np.float32))
        model.update_sgens_p(self._is_moved, sgen_mw)
        model.update_gens_p(self._is_set, unit_mw[:gens].astype(np.float32))
        voltage = model.ac_pf(self._start, MAX_ITERATIONS, self._tolerance_mva)
        if len(voltage) == 0:
            return None
        line_from, line_to = model.get_line_res1(), model.get_line_res2()
        trafo_from, trafo_to = model.get_trafo_res1(), model.get_trafo_res2()
        generated_mw, generated_mvar, _ = model.get_gen_res()
        voltage_pu = np.abs(voltage)
        if self._is_rated_in_mva:
            ends = [
                [np.concatenate((line[part], trafo[part])) for part in (0, 1)]
                for line, trafo in ((line_from, trafo_from), (line_to, trafo_to))
            ]
            loading = _loading_by_mva(self.grid, voltage_pu, *ends)
        else:
            loading = np.maximum(
                np.concatenate((line_from[3], trafo_from[3])) * self._percent_per_ka[0],
                np.concatenate((line_to[3], trafo_to[3])) * self._percent_per_ka[1],
            )
        return Flow(
            voltage_pu=voltage_pu,
            loading_percent=loading,
            unit_mw=np.concatenate((generated_mw, unit_mw[gens:])),
            unit_mvar=np.concatenate((generated_mvar, self._sgen_mvar)),
            loss_mw=float(
                np.concatenate((line_from[0], line_to[0], trafo_from[0], trafo_to[0])).sum()
            ),
        )


def power_flow(grid: Grid) -> PowerFlow:
    """The fastest solver that gives pandapower's answers on this grid."""
    fast = _verified_fast(grid)
    return fast.fresh() if fast else ReferencePowerFlow(grid)


@functools.lru_cache(maxsize=8)
def _verified_fast(grid: Grid) -> FastPowerFlow | None:
    # lightsim2grid skips elements that it lacks without an error, so only a comparison tells.
    reference = ReferencePowerFlow(grid)
    if _acts_only_at_times(grid.net):
        return None
    nothing = np.zeros(len(grid.bus_names))
    spread = np.linspace(0, 0.1 * grid.load_mw / len(nothing), len(nothing))
    if reference.solve(1.0, nothing) is None:
        return None
    try:
        fast = FastPowerFlow(reference)
        trial = fast.fresh()
        agrees = all(
            _agree(grid, trial.solve(scale, added_mw), reference.solve(scale, added_mw))
            for scale, added_mw in ((1.0, nothing), (0.9, spread))
        )
    except Exception:  # its converter refuses networks with errors of many kinds
        return None
    return fast if agrees else None


def _acts_only_at_times(net: pp.pandapowerNet) -> bool:
    """Whether it has what lightsim2grid lacks, and a comparison near nominal load may not show."""
    options = saved_options(net)
    return (
        any(map(options.get, ("enforce_q_lims", "distributed_slack", "tdpf")))
        or options.get("trafo_loading") == "power"
        or has_voltage_dependent_loads(net)
        or any(net[kind].in_service.any() for kind in ("svc", "ssc", *CONVERTERS))
    )


def _agree(grid: Grid, fast: Flow | None, reference: Flow | None) -> bool:
    if fast is None or reference is None:
        return False
    tolerance_mw = 1e-6 * max(grid.load_mw, 1e-3)
    return (
        np.allclose(fast.voltage_pu, reference.voltage_pu, rtol=0, atol=2e-7)
        and np.allclose(fast.loading_percent, reference.loading_percent, rtol=0, atol=1e-3)
        and np.allclose(fast.unit_mw, reference.unit_mw, rtol=0, atol=tolerance_mw)
        and np.allclose(
            np.bincount(grid.units.bus, fast.unit_mvar - reference.unit_mvar), 0, atol=tolerance_mw
        )
        and abs(fast.loss_mw - reference.loss_mw) <= tolerance_mw
    )
