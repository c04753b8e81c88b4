"""The dispatcher's model of the grid: AC and DC power flow on forecast load."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from cosim.base.errors import InputError
from cosim.policy.observations import read_only
from cosim.policy.units import Units, units_of

if TYPE_CHECKING:
    from grids.flow import PowerFlow
    from grids.grid import Grid
    from grids.limits import Limits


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
    """What each slack bus then supplies. Both count constant generation, shunts and the like."""


@dataclass(frozen=True)
class NetworkModel:
    """Answers for a period of the horizon and each agent's kW, in the order of the offers.

    Values are in the order of `limits.names`. None means that the flow did not converge.
    Units that are down now stay so throughout, in the flows, `limits` and `units`. No load is shed.
    """

    limits: "Limits"
    _solver: "PowerFlow"
    _agent_shares: np.ndarray
    """Of each agent's power (a row), at each port."""
    _load_scale: np.ndarray
    _added_mw: np.ndarray
    _committed: Mapping[int, "PowerFlow"] = field(default_factory=dict)
    """Solvers for the periods that a day-ahead commitment covers."""
    _lifted_mw: np.ndarray | float = 0.0
    """The saved draw of the generation and storage that count as base load, at each port."""
    _unit_mw: np.ndarray | None = None
    """By period, of the units that have a profile."""
    _units: Units | None = None
    """If some are down."""

    @property
    def agent_shares(self) -> np.ndarray:
        """The share of each agent's power (a row) that is expected at each bus."""
        return self._by_bus(self._agent_shares)

    @property
    def agent_buses(self) -> tuple[int, ...]:
        """Each agent's bus. An agent that is spread over several has none, so this raises."""
        agents, buses = self.agent_shares.nonzero()
        if len(agents) > len(self._agent_shares):
            raise InputError(
                "network.agent_buses has no answer, since a fleet is spread over several buses. "
                "Use network.agent_shares, which has each agent's share at each bus."
            )
        return tuple(buses.tolist())

    @property
    def units(self) -> Units:
        return self._units or units_of(self._solver.grid)

    @property
    def dc(self) -> DcFlow:
        """Worked out when it is first asked for."""
        limits, lifted_mw = self.limits, np.zeros(self._added_mw.shape[1]) + self._lifted_mw
        percent = limits.upper[limits.loadings][:: limits.phases]
        lifted_mw = self._by_bus(lifted_mw)
        return _dc_flow(self._solver.grid, tuple(percent.tolist()), tuple(lifted_mw.tolist()))

    @property
    def base_load_mw(self) -> np.ndarray:
        """The forecast load at each bus (a column) in each period.

        It is net of the generation and storage that follow a profile or a shape.
        """
        added_mw = self._by_bus(self._added_mw.real + self._lifted_mw)
        return self._load_scale[:, None] * self._solver.grid.bus_load_mw + added_mw

    def values(self, period: int, agent_kw: np.ndarray) -> np.ndarray | None:
        """Every limited quantity, by AC power flow."""
        solver = self._committed.get(period, self._solver)
        flow = solver.solve(*self._point(period, agent_kw))
        return None if flow is None else self.limits.values(flow)

    def linearise(self, period: int, agent_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Every limited quantity, and its change per kW of each agent (a column an agent)."""
        from grids.sensitivity import linearise

        solver = self._committed.get(period, self._solver)
        model = linearise(solver, self.limits, self._agent_shares, *self._point(period, agent_kw))
        return None if model is None else (model[0], model[1] / 1000)

    def _point(
        self, period: int, agent_kw: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray | None]:
        added_mw = self._added_mw[period] + agent_kw / 1000 @ self._agent_shares
        unit_mw = None if self._unit_mw is None else self._unit_mw[period]
        return self._load_scale[period], added_mw, unit_mw

    def _by_bus(self, port_mw: np.ndarray) -> np.ndarray:
        buses = len(self._solver.grid.bus_names)
        *before, ports = port_mw.shape
        if ports == buses:
            return port_mw.copy()
        return port_mw.reshape(*before, ports // buses, buses).sum(axis=-2)


@functools.lru_cache(maxsize=8)
def _dc_flow(
    grid: "Grid", max_loading_percent: tuple[float, ...], lifted_mw: tuple[float, ...]
) -> DcFlow:
    from grids.dc_model import dc_model

    model, saved_mw = dc_model(grid), np.array(lifted_mw)
    return DcFlow(
        factors=model.factors,
        limit_mw=read_only(model.limit_mw(np.array(max_loading_percent))),
        slack_shares=model.shares,
        flow_mw=lambda load_mw: model.flow_mw(load_mw - saved_mw),
        supply_mw=lambda load_mw: model.supply_mw(load_mw - saved_mw),
    )
