"""The policy `mpc`."""

import functools
from collections import Counter
from typing import TYPE_CHECKING, Literal

import numpy as np

from agents.aggregators.declared import tapers
from agents.aggregators.mpc.foresight import exact_problem
from agents.aggregators.mpc.last_schedule import LastSchedule
from agents.aggregators.mpc.problem import Problem, Solution
from agents.aggregators.mpc.schedule import schedule, solve_fast
from agents.aggregators.mpc.site.offer import offer_within_limits
from agents.aggregators.mpc.timetable import Timetable, known_stays
from agents.aggregators.mpc.waiting_risk import Surprises, WaitingRisk
from agents.aggregators.rules import LeastLaxityFirst
from agents.aggregators.sharing import share_by
from agents.optimisers.failure import SolverFailure
from cosim.base.ranges import NotNegative
from cosim.base.wording import counted
from cosim.policy.battery_tables import Vehicles
from cosim.policy.findings import Findings
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.offers import Offer
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.roles import AggregatorPolicy
from cosim.policy.tasks import vehicle_tasks

if TYPE_CHECKING:
    from agents.aggregators.mpc.site.control import Decision, SiteControl


class ModelPredictive(AggregatorPolicy):
    """Each period, schedules the horizon to track a plan, flatten load or minimise cost.

    Drivers' needs come first. With no plan to track, it flattens. `solver` is "fast" or any that
    cvxpy knows. Least laxity first decides a period if that fails, or if waiting under a site
    limit would put a driver at risk. A site that is not plain has a linear program of its own,
    which includes the site's battery, and in which cost is the whole bill.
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
            from agents.aggregators.mpc.cvxpy_twin import solve_with_cvxpy
            from agents.optimisers.convex import installed_solver

            self._solve = functools.partial(solve_with_cvxpy, solver=installed_solver(solver))
        self._timetable: Timetable | None = None
        self._surprises, self._period_end_h = Surprises(), 0.0
        self._cautious_periods, self._inexact = 0, Counter[str]()
        self._is_exact = False
        self._last = LastSchedule()
        self._decision: Decision | None = None

    @functools.cached_property
    def _site(self) -> "SiteControl":
        from agents.aggregators.mpc.site.control import SiteControl

        return SiteControl(self.objective, self.discharge, self.wear_cost_per_kwh)

    def offer(self, now: AggregatorObservation) -> Offer:
        if self.follows_plan:
            return super().offer(now) if now.is_plain else offer_within_limits(now, self.discharge)
        own_kw = self.respond(now)
        return super().offer(now) if own_kw is None else Offer.fixed(own_kw, now.step_h)

    def respond(self, now: AggregatorObservation) -> np.ndarray | None:
        try:
            if not now.is_plain:
                return self._site.respond(now)
            return self._schedule(now, known_stays(now)).total_kw
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: no response"] += 1
            return None

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        if not now.is_plain:
            return self._decide_site(now)
        share_by("request", self, ModelPredictive)
        self._period_end_h = now.time_h + now.step_h
        is_idle = not (len(now.vehicles) or (now.expected.arrival_h < self._period_end_h).any())
        known = known_stays(now)
        try:
            solution = None if is_idle else self._first_period(now, known)
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: least laxity first"] += 1
            return self._by_laxity(now)
        timetable = self._timetable = Timetable(now, solution, known)
        if now.site_limit_kw < np.inf and not now.perfect_foresight:
            self._surprises.note(now, timetable.vehicles)
        if solution is None:
            return timetable.first_kw
        if self._is_exact:
            self._follow_exactly(solution, timetable)
            return timetable.first_kw
        if now.perfect_foresight:
            self._inexact["there were too many stays to plan in continuous time"] += 1
        if (slows := tapers(timetable.vehicles)).any():
            timetable.keep_pace(slows)
        return timetable.first_kw if now.site_limit_kw == np.inf else self._safely(timetable)

    def battery_kw(self, now: AggregatorObservation) -> float | None:
        return self._decision.battery_kw if self._decision else None

    def react(self, event: Event) -> dict[int, float] | None:
        """A newcomer gets what was planned for it, or more if it cannot afford to wait."""
        if self._decision:
            changes = self._decision.set_points.changes(event)
            if self._decision.hands_on:
                share_by("laxity", self, ModelPredictive)
            return changes
        if self._timetable:
            changes = self._timetable.changes(event)
            if self._timetable.is_crowded:
                share_by("laxity", self, ModelPredictive)
            return changes
        return None if self.shares_by else charge_if_urgent(event, self._period_end_h)

    def findings(self) -> Findings:
        notes = [
            f"it may not be a bound, since in {counted(periods, 'period')} {cause}."
            for cause, periods in self._inexact.items()
        ]
        if self._cautious_periods:
            notes.append(
                f"in {counted(self._cautious_periods, 'period')} it charged more than its "
                "objective asked, since waiting under the site limit would have put drivers "
                "at risk."
            )
        if self._decision and self.solver != "fast":
            notes.append(f'solver = "{self.solver}" is for plain sites. HiGHS scheduled this one.')
        return Findings(notes=notes)

    def _decide_site(self, now: AggregatorObservation) -> np.ndarray:
        try:
            decision = self._site.decide(now)
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: least laxity first"] += 1
            decision = self._site.by_laxity(now)
        self._decision, self.rounds_up = decision, True
        share_by("laxity" if decision.hands_on else "request", self, ModelPredictive)
        if now.perfect_foresight:
            causes = {
                "a rule chose to draw or to feed in where both pay": decision.is_rounded,
                "it allowed for taper or a least current by rule": (
                    tapers(now.vehicles) | (now.limits.min_kw(now.vehicles) > 0)
                ).any(),
            }
            self._inexact.update(cause for cause, applies in causes.items() if applies)
        return decision.set_points.first_kw

    def _follow_exactly(self, solution: Solution, timetable: Timetable) -> None:
        if solution.is_rounded:
            self._inexact["a rule chose whether to charge or discharge where drawing pays"] += 1
        if solution.problem.taper is None:
            return
        # The model of taper errs on the safe side, so a stay may get more than was planned.
        is_short, vehicles = solution.shortfall_kwh > 1e-4, timetable.vehicles
        timetable.keep_pace(is_short & tapers(vehicles))
        stay_h = vehicles.declared_departure_h - vehicles.arrival_h.clip(min=timetable.now.time_h)
        has_time = stay_h > vehicles.charge_time_h + 1e-3
        if timetable.now.site_limit_kw < np.inf and (is_short & has_time).any():
            share_by("laxity", self, ModelPredictive)

    def _safely(self, timetable: Timetable) -> np.ndarray:
        """The schedule's power, moved as far towards least laxity first as drivers need."""
        now = timetable.now
        risk = WaitingRisk(now, timetable.vehicles, self._surprises)
        if risk.allows(timetable.kw[0]):
            return timetable.first_kw
        self._cautious_periods += 1
        by_rule_kw = np.concatenate([LeastLaxityFirst().decide(now), np.zeros(len(now.expected))])
        for share in (0.25, 0.5):
            mixed_kw = timetable.kw[0] + share * (by_rule_kw - timetable.kw[0])
            if risk.allows(mixed_kw):
                timetable.kw[0] = mixed_kw
                return timetable.first_kw
        return self._by_laxity(now)

    def _by_laxity(self, now: AggregatorObservation) -> np.ndarray:
        self._timetable = None
        share_by("laxity", self, ModelPredictive)
        return LeastLaxityFirst().decide(now)

    def _first_period(self, now: AggregatorObservation, known: Vehicles) -> Solution:
        """A schedule that is right for this period, in which there may be nothing to choose."""
        if self.follows_plan or now.perfect_foresight:
            return self._schedule(now, known)
        problem = self._problem(now, known)
        if problem.cells.slot.all():
            return Solution(problem, *np.zeros((2, len(problem.cells.slot))))
        return self._last.for_plan(now, None, lambda: self._optimise(now, problem))

    def _schedule(self, now: AggregatorObservation, known: Vehicles) -> Solution:
        def solve() -> Solution:
            return self._optimise(now, self._problem(now, known))

        if self.follows_plan and now.plan_kw is None:
            return solve()
        return self._last.for_plan(now, now.plan_kw if self.follows_plan else None, solve)

    def _problem(self, now: AggregatorObservation, known: Vehicles) -> Problem:
        tasks = vehicle_tasks(
            now, discharge=self.discharge, past_target=self.discharge, known=known
        )
        if self.objective == "cost":
            return Problem(
                tasks, None, now.price_per_kwh, now.site_limit_kw, self.wear_cost_per_kwh
            )
        if self.follows_plan and now.plan_kw is not None:
            return Problem(tasks, now.plan_kw, None, now.site_limit_kw)
        return Problem(tasks, -now.base_load_kw, None, now.site_limit_kw)

    def _optimise(self, now: AggregatorObservation, problem: Problem) -> Solution:
        exact = exact_problem(problem, now, self.discharge) if now.perfect_foresight else None
        self._is_exact = exact is not None
        return schedule(exact or problem, self._solve, self._is_exact)
