"""AC power flow: lightsim2grid where it agrees with pandapower, and pandapower elsewhere."""

import copy
import functools
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
from lightsim2grid.network import init_from_pandapower

from grids.grid import BRANCH_ENDS, Grid

_MAX_ITERATIONS = 30
_TOLERANCE = 1e-9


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
        net.gen["scaling"] = 1.0
        # Added power is a negative sgen, so that it stays apart from voltage-dependent loads.
        self._added = pp.create_sgens(net, net.bus.index, p_mw=0.0)

    def _solve(self, load_scale: float, added_mw: np.ndarray, unit_mw: np.ndarray) -> Flow | None:
        net = self.net
        net.load["scaling"] = self.grid.net.load.scaling * load_scale
        net.sgen.loc[self._added, "p_mw"] = -added_mw
        net.gen["p_mw"] = unit_mw[: len(net.gen)]
        try:
            with warnings.catch_warnings(action="ignore"):
                pp.runpp(
                    net,
                    max_iteration=_MAX_ITERATIONS,
                    tolerance_mva=_TOLERANCE,
                    lightsim2grid=False,
                    numba=False,  # its kernels are not cached, and take seconds to compile
                )
        except pp.LoadflowNotConverged:
            return None

        def results(kinds: Any, name: str) -> np.ndarray:
            return np.concatenate([net[f"res_{kind}"][name].to_numpy(float) for kind in kinds])

        return Flow(
            voltage_pu=results(["bus"], "vm_pu"),
            loading_percent=np.nan_to_num(results(BRANCH_ENDS, "loading_percent")),
            unit_mw=results(["gen", "ext_grid"], "p_mw"),
            unit_mvar=results(["gen", "ext_grid"], "q_mvar"),
            loss_mw=float(np.nansum(results([*BRANCH_ENDS, "impedance"], "pl_mw"))),
        )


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
        self._is_added = np.arange(len(net.sgen)) >= len(self.grid.net.sgen)
        self._is_set = ~self.grid.units.is_slack

        line_ka = (net.line.max_i_ka * net.line.df * net.line.parallel).to_numpy(float)
        trafo_mva = (net.trafo.sn_mva * net.trafo.df * net.trafo.parallel).to_numpy(float)
        self._percent_per_ka = [
            100 / np.concatenate([line_ka, trafo_mva / (3**0.5 * net.trafo[kv].to_numpy(float))])
            for kv in ("vn_hv_kv", "vn_lv_kv")
        ]

    def fresh(self) -> "FastPowerFlow":
        """A solver of its own, so that no run's numbers depend on an earlier run."""
        twin = copy.copy(self)
        twin._model = self._model.copy()
        return twin

    def _solve(self, load_scale: float, added_mw: np.ndarray, unit_mw: np.ndarray) -> Flow | None:
        model = self._model
        sgen_mw = np.zeros(len(self._is_added), dtype=np.float32)
        sgen_mw[-len(added_mw) :] = -added_mw
        model.update_loads_p(self._every_load, (self._load_mw * load_scale).astype(np.float32))
        model.update_loads_q(self._every_load, (self._load_mvar * load_scale).astype(np.float32))
        model.update_sgens_p(self._is_added, sgen_mw)
        model.update_gens_p(self._is_set, unit_mw.astype(np.float32))
        voltage = model.ac_pf(self._start, _MAX_ITERATIONS, _TOLERANCE)
        if len(voltage) == 0:
            return None
        line_from, line_to = model.get_line_res1(), model.get_line_res2()
        trafo_from, trafo_to = model.get_trafo_res1(), model.get_trafo_res2()
        generated_mw, generated_mvar, _ = model.get_gen_res()
        return Flow(
            voltage_pu=np.abs(voltage),
            loading_percent=np.maximum(
                np.concatenate((line_from[3], trafo_from[3])) * self._percent_per_ka[0],
                np.concatenate((line_to[3], trafo_to[3])) * self._percent_per_ka[1],
            ),
            unit_mw=generated_mw.copy(),
            unit_mvar=generated_mvar.copy(),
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
