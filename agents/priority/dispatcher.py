"""The rolling economic dispatcher."""

import functools

import numpy as np

from agents.optimisers.failure import SolverFailure
from agents.priority.economic_dispatch import Market, economic_dispatch
from cosim.policy.findings import Findings
from cosim.policy.roles import DispatcherObservation, DispatcherPolicy
from grids.dc_model import dc_model
from grids.grid import Grid

SMALLEST_PLAN_KW = 0.05


class EconomicDispatcher(DispatcherPolicy):
    """Minimises the units' fuel cost plus the agents' payments to drivers, within line limits.

    It uses DC flow, and leaves losses to the slack. If the solver fails, no plan is issued for
    that period and the units follow the load.
    """

    def __init__(self) -> None:
        self._unit_mw: np.ndarray | None = None
        self._fuel_cost, self._insecure = 0.0, 0

    def plan(self, now: DispatcherObservation) -> dict[str, np.ndarray]:
        network = now.network
        if network is None or not network.grid.units.cost[:, 1:].any():
            raise ValueError("economic dispatch needs a [grid] whose units have costs")
        limits = network.limits
        flexible = {name: offer for name, offer in now.offers.items() if offer.is_flexible}
        bus_of = dict(zip(now.offers, network.agent_buses, strict=True))
        model = dc_model(network.grid)
        market = _market(
            network.grid,
            tuple(bus_of[name] for name in flexible),
            tuple(limits.upper[limits.loadings]),
        )
        load_mw = network.base_load_mw
        for name in (name for name in now.offers if name not in flexible):
            load_mw[:, bus_of[name]] += now.offers[name].max_kw / 1000
        self._unit_mw = None
        try:
            unit_mw, plan_kw, breach_mw = economic_dispatch(
                market,
                model.supply_mw(load_mw),
                model.flow_mw(load_mw),
                list(flexible.values()),
                now.step_h,
            )
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: no plan issued"] += 1
            return {}
        self._unit_mw = unit_mw[:, 0]
        self._fuel_cost += float(network.grid.units.cost_per_h(self._unit_mw).sum()) * now.step_h
        self._insecure += breach_mw > 1e-4
        plan_kw[np.abs(plan_kw) < SMALLEST_PLAN_KW] = 0
        return {
            name: np.clip(plan, offer.min_kw, offer.max_kw)
            for plan, (name, offer) in zip(plan_kw, flexible.items(), strict=True)
        }

    def unit_mw(self, now: DispatcherObservation) -> np.ndarray | None:
        return self._unit_mw

    def findings(self) -> Findings:
        warning = f"{self._insecure} plans could not meet the load within unit and line limits."
        return Findings(
            metrics={"planned_fuel_cost": self._fuel_cost, "plans_insecure": self._insecure},
            notes=[warning] if self._insecure else [],
        )


@functools.lru_cache(maxsize=8)
def _market(
    grid: Grid, agent_buses: tuple[int, ...], max_loading_percent: tuple[float, ...]
) -> Market:
    units, model = grid.units, dc_model(grid)
    return Market(
        cost=units.cost[:, 1:],
        min_mw=np.where(np.isinf(units.min_mw) & ~units.is_slack, 0.0, units.min_mw),
        max_mw=units.max_mw,
        unit_flow=model.factors[:, units.bus],
        agent_flow=model.factors[:, list(agent_buses)],
        rating_mw=model.limit_mw(np.array(max_loading_percent)),
        unit_share=model.shares[:, units.bus],
        agent_share=model.shares[:, list(agent_buses)],
    )
