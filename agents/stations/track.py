"""The station that tracks a plan."""

from typing import Annotated

import numpy as np
from pydantic import Field

from agents.aggregators.rules import take_spare_power
from agents.optimisers.problem import Problem, Solution, SolverFailure
from agents.optimisers.schedule import schedule
from agents.responses import LastSchedule
from agents.stations.uncontrolled import ChargeAtOnce
from cosim.policy.observations import Event, StationObservation
from cosim.policy.offers import Offer, offer_for
from cosim.policy.roles import StationPolicy
from cosim.policy.tasks import Tasks, station_tasks


class TrackPlan(StationPolicy):
    """Charges as near to the plan as it can while the stock covers the forecast demand.

    It keeps `margin` more batteries than the forecast asks for, `lead_h` early. With no plan, or
    if the solver fails, it charges at once.
    """

    follows_plan = True

    def __init__(
        self,
        margin: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.2,
        lead_h: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 1.0,
    ) -> None:
        self.margin, self.lead_h = margin, lead_h
        self._newcomers_charge = True
        self._last = LastSchedule()

    def offer(self, now: StationObservation) -> Offer:
        return offer_for(self._tasks(now), now.site_limit_kw, flexible=True)

    def respond(self, now: StationObservation) -> np.ndarray | None:
        solution = self._track(now)
        return None if solution is None else solution.total_kw

    def decide(self, now: StationObservation) -> np.ndarray:
        solution = self._track(now)
        if solution is None:
            self._newcomers_charge = True
            return ChargeAtOnce().decide(now)
        present_kw, coming_kw = np.split(solution.setpoints_kw(), [len(now.batteries)])
        self._newcomers_charge = bool((coming_kw > 0.5 * now.expected.max_charge_kw).any())
        # A battery that is planned to be full must not miss that by the solver's tolerance.
        batteries = now.batteries
        finishes = present_kw * now.step_h > batteries.needed_kwh - 1e-3
        return np.where(
            finishes,
            np.minimum(present_kw + 2e-3 / now.step_h, batteries.max_charge_kw),
            present_kw,
        )

    def react(self, event: Event) -> dict[int, float] | None:
        return take_spare_power(event) if self._newcomers_charge else None

    def _tasks(self, now: StationObservation) -> Tasks:
        return station_tasks(now, margin=self.margin, lead_h=self.lead_h)

    def _track(self, now: StationObservation) -> Solution | None:
        if now.plan_kw is None:
            return None
        problem = Problem(self._tasks(now), now.plan_kw, limit_kw=now.site_limit_kw)
        try:
            return self._last.for_plan(now, now.plan_kw, lambda: schedule(problem))
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: charged at once"] += 1
            return None
