"""The rolling economic dispatcher."""

import functools

import numpy as np

from agents.optimisers.failure import SolverFailure
from agents.priority.economic_dispatch import Market, economic_dispatch
from cosim.policy.findings import Findings
from cosim.policy.network import DcFlow
from cosim.policy.roles import DispatcherObservation, DispatcherPolicy
from cosim.policy.units import Units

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
        if network is None or not network.units.cost[:, 1:].any():
            raise ValueError("economic dispatch needs a [grid] whose units have costs")
        limits = network.limits
        flexible = {name: offer for name, offer in now.offers.items() if offer.is_flexible}
        bus_of = dict(zip(now.offers, network.agent_buses, strict=True))
        model = network.dc
        market = _market(
            network.units,
            model,
            tuple(bus_of[name] for name in flexible),
            tuple(limits.lower[limits.outputs].tolist()),
            tuple(limits.upper[limits.outputs].tolist()),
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
        self._fuel_cost += float(network.units.cost_per_h(self._unit_mw).sum()) * now.step_h
        self._insecure += breach_mw > 1e-4
        plan_kw[np.abs(plan_kw) < SMALLEST_PLAN_KW] = 0
        return {
            name: np.minimum(np.maximum(plan, offer.min_kw), offer.max_kw)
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
    units: Units,
    model: DcFlow,
    agent_buses: tuple[int, ...],
    min_mw: tuple[float, ...],
    max_mw: tuple[float, ...],
) -> Market:
    """The limits are the network's own, which may be infinite."""
    return Market(
        cost=units.cost[:, 1:],
        min_mw=np.where(np.isinf(min_mw) & ~units.is_slack, 0.0, min_mw),
        max_mw=np.array(max_mw),
        unit_flow=model.factors[:, units.bus],
        agent_flow=model.factors[:, list(agent_buses)],
        rating_mw=model.limit_mw,
        unit_share=model.slack_shares[:, units.bus],
        agent_share=model.slack_shares[:, list(agent_buses)],
    )
