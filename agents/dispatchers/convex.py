"""The rolling convex dispatcher."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.dispatchers.network_limits import breaches, tightened
from agents.optimisers.convex import installed_solver
from agents.optimisers.flatten import flatten
from agents.optimisers.problem import SolverFailure
from cosim.policy.findings import Findings
from cosim.policy.roles import DispatcherObservation, DispatcherPolicy


class ConvexDispatcher(DispatcherPolicy):
    """Flattens total load within linearised network limits, checked by AC power flow.

    A plan that breaks a limit is corrected up to `corrections` times. With `consult`, the agents'
    responses to it are issued in its place unless they break the limits more. If the solver
    fails, no plan is issued for that period.
    """

    def __init__(
        self,
        corrections: Annotated[int, Field(ge=0)] = 4,
        consult: bool = True,
        solver: str = "CLARABEL",
    ) -> None:
        self.corrections, self.consult, self.solver = corrections, consult, installed_solver(solver)
        self._corrected = self._insecure = 0

    def plan(self, now: DispatcherObservation) -> dict[str, np.ndarray]:
        names = list(now.offers)
        flexible = [row for row, name in enumerate(names) if now.offers[name].is_flexible]
        if not flexible:
            return {}
        try:
            plan_kw, breach = self._secure_plan(now)
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: no plan issued"] += 1
            return {}
        if self.consult:
            answer_kw = plan_kw.copy()
            for row in flexible:
                answer_kw[row] = now.respond(names[row], plan_kw[row])
            answer_breach = breaches(now.network, answer_kw).sum() if now.network else 0.0
            if answer_breach <= breach:
                plan_kw, breach = answer_kw, answer_breach
        self._insecure += bool(breach > 0)
        return {names[row]: plan_kw[row] for row in flexible}

    def _secure_plan(self, now: DispatcherObservation) -> tuple[np.ndarray, float]:
        """The best plan found, and the sum of what it exceeds limits by."""
        offers = list(now.offers.values())
        plan_kw = flatten(now.base_load_kw, offers, now.step_h, solver=self.solver)
        if now.network is None:
            return plan_kw, 0.0
        limits, excess = None, breaches(now.network, plan_kw)
        for attempt in range(self.corrections):
            if not excess.any() or not (limits := tightened(limits, now.network, plan_kw, excess)):
                break
            self._corrected += attempt == 0
            previous_kw = plan_kw
            plan_kw = flatten(now.base_load_kw, offers, now.step_h, limits, self.solver)
            excess = breaches(now.network, plan_kw)
            if np.abs(plan_kw - previous_kw).max() <= 1e-3 * np.abs(plan_kw).max():
                break
        return plan_kw, float(excess.sum())

    def findings(self) -> Findings:
        warning = (
            f"{self._insecure} plans were issued that broke a network limit somewhere in their "
            "horizon, under the forecast load: the offered flexibility could not mend it."
        )
        return Findings(
            metrics={"plans_corrected": self._corrected, "plans_insecure": self._insecure},
            notes=[warning] if self._insecure else [],
        )
