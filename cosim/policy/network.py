"""The dispatcher's model of the grid: AC and DC power flow on forecast load."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from cosim.policy.observations import read_only
from cosim.policy.units import Units, units_of

if TYPE_CHECKING:
    from grids.grid import Grid
    from grids.limits import Limits
    from grids.power_flow import PowerFlow


@dataclass(frozen=True, kw_only=True, eq=False)
class DcFlow:
    """Lossless flows: of each branch, then of the other windings of three-winding transformers."""

    factors: np.ndarray
    """Each flow (a row, from the branch's first bus) per MW that is fed in at each bus."""
    limit_mw: np.ndarray
    slack_shares: np.ndarray
    """The share of each bus's draw that each slack bus (a row) supplies."""
    flow_mw: Callable[[np.ndarray], np.ndarray]
    """The flows under a load whose last axis is the buses, with all units but the slacks at 0."""
    supply_mw: Callable[[np.ndarray], np.ndarray]
    """What each slack bus then supplies. Both count static generation, shunts and the like."""


@dataclass(frozen=True)
class NetworkModel:
    """Answers for a period of the horizon and each agent's kW, in the order of the offers.

    Values are in the order of `limits.names`. None means that the flow did not converge.
    """

    limits: "Limits"
    _solver: "PowerFlow"
    agent_buses: tuple[int, ...]
    _load_scale: np.ndarray
    _added_mw: np.ndarray
    _committed: Mapping[int, "PowerFlow"] = field(default_factory=dict)
    """Solvers for the periods that a day-ahead commitment covers."""

    @property
    def units(self) -> Units:
        return units_of(self._solver.grid)

    @property
    def dc(self) -> DcFlow:
        """Worked out when it is first asked for."""
        return _dc_flow(self._solver.grid, tuple(self.limits.upper[self.limits.loadings]))

    @property
    def base_load_mw(self) -> np.ndarray:
        """The forecast load at each bus (a column) in each period."""
        return self._load_scale[:, None] * self._solver.grid.bus_load_mw + self._added_mw

    def values(self, period: int, agent_kw: np.ndarray) -> np.ndarray | None:
        """Every limited quantity, by AC power flow."""
        solver = self._committed.get(period, self._solver)
        flow = solver.solve(self._load_scale[period], self._with_agents(period, agent_kw))
        return None if flow is None else self.limits.values(flow)

    def linearise(self, period: int, agent_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Every limited quantity, and its change per kW of each agent (a column an agent)."""
        from grids.sensitivity import linearise

        added_mw = self._with_agents(period, agent_kw)
        solver = self._committed.get(period, self._solver)
        buses = list(self.agent_buses)
        model = linearise(solver, self.limits, buses, self._load_scale[period], added_mw)
        return None if model is None else (model[0], model[1] / 1000)

    def _with_agents(self, period: int, agent_kw: np.ndarray) -> np.ndarray:
        added_mw = self._added_mw[period]
        return added_mw + np.bincount(self.agent_buses, agent_kw / 1000, len(added_mw))


@functools.lru_cache(maxsize=8)
def _dc_flow(grid: "Grid", max_loading_percent: tuple[float, ...]) -> DcFlow:
    from grids.dc_model import dc_model

    model = dc_model(grid)
    return DcFlow(
        factors=model.factors,
        limit_mw=read_only(model.limit_mw(np.array(max_loading_percent))),
        slack_shares=model.shares,
        flow_mw=model.flow_mw,
        supply_mw=model.supply_mw,
    )
