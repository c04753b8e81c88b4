"""Rolling-horizon scheduling of a fleet."""

import functools
from typing import Literal

import numpy as np

from agents.aggregators.rules import LeastLaxityFirst
from agents.optimisers.problem import Problem, Solution, SolverFailure
from agents.optimisers.schedule import schedule, solve_fast
from agents.responses import LastSchedule
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.offers import Offer
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.roles import AggregatorPolicy
from cosim.policy.tasks import vehicle_tasks
from cosim.scenario.section import NotNegative


class ModelPredictive(AggregatorPolicy):
    """Each period, schedules the horizon to track a plan, flatten load or minimise cost.

    Drivers' needs come first. With no plan to track, it flattens. `solver` is "fast" or any that
    cvxpy knows. If it fails, least laxity first decides the period.
    """

    def __init__(
        self,
        objective: Literal["track", "flatten", "cost"] = "track",
        discharge: bool = False,
        wear_cost_per_kwh: NotNegative = 0.0,
        solver: str = "fast",
    ) -> None:
        if wear_cost_per_kwh and objective != "cost":
            raise ValueError('wear_cost_per_kwh needs objective = "cost"')
        self.objective, self.discharge = objective, discharge
        self.wear_cost_per_kwh, self.solver = wear_cost_per_kwh, solver
        self.follows_plan = objective == "track"
        self.discharges = self.charges_past_target = discharge
        self._solve = solve_fast
        if solver != "fast":
            from agents.optimisers.convex import installed_solver
            from agents.optimisers.reference import solve_with_cvxpy

            self._solve = functools.partial(solve_with_cvxpy, solver=installed_solver(solver))
        self._on_arrival_kw: dict[int, float] = {}
        self._period_end_h = 0.0
        self._last = LastSchedule()

    def offer(self, now: AggregatorObservation) -> Offer:
        if self.follows_plan:
            return super().offer(now)
        own_kw = self.respond(now)
        return super().offer(now) if own_kw is None else Offer.fixed(own_kw, now.step_h)

    def respond(self, now: AggregatorObservation) -> np.ndarray | None:
        try:
            solution = self._schedule(now)
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: no response"] += 1
            return None
        return solution.total_kw

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        self._on_arrival_kw, self._period_end_h = {}, now.time_h + now.step_h
        expected = now.expected
        if not len(now.vehicles) and not (expected.arrival_h < self._period_end_h).any():
            return np.zeros(0)
        try:
            setpoint_kw = self._schedule(now).setpoints_kw()
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: least laxity first"] += 1
            return LeastLaxityFirst().decide(now)
        present_kw, coming_kw = np.split(setpoint_kw, [len(now.vehicles)])
        soon = np.flatnonzero(coming_kw)
        self._on_arrival_kw = dict(
            zip(expected.id[soon].tolist(), coming_kw[soon].tolist(), strict=True)
        )
        return present_kw

    def react(self, event: Event) -> dict[int, float] | None:
        """A newcomer gets what was planned for it, or full power if it cannot afford to wait."""
        if event.kind == "unplug":
            return None
        if urgent := charge_if_urgent(event, self._period_end_h):
            return urgent
        planned_kw = self._on_arrival_kw.pop(event.id, None)
        return None if planned_kw is None else {event.id: min(planned_kw, event.spare_kw)}

    def _schedule(self, now: AggregatorObservation) -> Solution:
        if self.follows_plan and now.plan_kw is None:
            return self._optimise(now)
        plan_kw = now.plan_kw if self.follows_plan else None
        return self._last.for_plan(now, plan_kw, lambda: self._optimise(now))

    def _optimise(self, now: AggregatorObservation) -> Solution:
        tasks = vehicle_tasks(now, discharge=self.discharge, past_target=self.discharge)
        if self.objective == "cost":
            problem = Problem(
                tasks, None, now.price_per_kwh, now.site_limit_kw, self.wear_cost_per_kwh
            )
        elif self.follows_plan and now.plan_kw is not None:
            problem = Problem(tasks, now.plan_kw, None, now.site_limit_kw)
        else:
            problem = Problem(tasks, -now.base_load_kw, None, now.site_limit_kw)
        return schedule(problem, self._solve)
