"""The dispatcher's model of the grid: AC power flow on forecast load."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from grids.grid import Grid
    from grids.limits import Limits
    from grids.power_flow import PowerFlow


@dataclass(frozen=True)
class NetworkModel:
    """Answers for a period of the horizon and each agent's kW, in the order of the offers.

    Values are in the order of `limits.names`. None means that the flow did not converge.
    """

    limits: "Limits"
    _solver: "PowerFlow"
    agent_buses: list[int]
    _load_scale: np.ndarray
    _added_mw: np.ndarray
    _committed: Mapping[int, "PowerFlow"] = field(default_factory=dict)
    """Solvers for the periods that a day-ahead commitment covers."""

    @property
    def grid(self) -> "Grid":
        return self._solver.grid

    @property
    def base_load_mw(self) -> np.ndarray:
        """The forecast load at each bus (a column) in each period."""
        return self._load_scale[:, None] * self.grid.bus_load_mw + self._added_mw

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
        model = linearise(solver, self.limits, self.agent_buses, self._load_scale[period], added_mw)
        return None if model is None else (model[0], model[1] / 1000)

    def _with_agents(self, period: int, agent_kw: np.ndarray) -> np.ndarray:
        added_mw = self._added_mw[period]
        return added_mw + np.bincount(self.agent_buses, agent_kw / 1000, len(added_mw))
