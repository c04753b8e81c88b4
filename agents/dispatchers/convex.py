"""The rolling convex dispatcher."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.optimisers.convex import installed_solver
from agents.optimisers.failure import SolverFailure
from agents.optimisers.flatten import flatten
from agents.optimisers.network_limits import secure_plan, security_findings, total_breach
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
        offers = list(now.offers.values())
        try:
            plan_kw, limits = secure_plan(
                lambda limits: flatten(now.base_load_kw, offers, now.step_h, limits, self.solver),
                now.network,
                self.corrections,
            )
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: no plan issued"] += 1
            return {}
        self._corrected += limits is not None
        issued_kw = plan_kw.copy()
        for row in flexible if self.consult else ():
            issued_kw[row] = now.respond(names[row], plan_kw[row])
        breach = total_breach(now.network, issued_kw)
        if breach and self.consult and (own := total_breach(now.network, plan_kw)) < breach:
            issued_kw, breach = plan_kw, own
        self._insecure += bool(breach > 0)
        return {names[row]: issued_kw[row] for row in flexible}

    def findings(self) -> Findings:
        return security_findings(self._corrected, self._insecure)
