"""Bi-level rolling dispatch, after Cao et al. (2015)."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from agents.optimisers.failure import SolverFailure
from agents.optimisers.flatten import LinearLimits
from agents.optimisers.network_limits import secure_plan, security_findings, total_breach
from agents.swap.genetic import Front, Nsga2
from agents.swap.response_cuts import ResponseCuts
from agents.swap.upper_level import UpperLevel, best_compromise
from cosim.base.wording import counted
from cosim.policy.findings import Chart, Findings
from cosim.policy.roles import DispatcherObservation, DispatcherPolicy

CORRECTIONS = 4
"""How often in an iteration a plan is solved again, when it breaks a limit under AC power flow."""


@dataclass(frozen=True)
class _Iteration:
    plan_kw: np.ndarray
    response_kw: np.ndarray
    front: Front

    @property
    def deviation_mw2(self) -> float:
        return float(np.square(self.plan_kw - self.response_kw).sum()) / 1e6


class BilevelDispatcher(DispatcherPolicy):
    """Flattens total load, and revises the plan by the agents' responses until both agree.

    They agree when the responses miss the plan by at most `tolerance` of its size. After
    `iterations`, the plan that was missed least is issued. `population` and `generations` are for
    the two NSGA-II solvers. If the convex solver fails at once, that period gets no plan.
    """

    def __init__(
        self,
        solver: Literal["convex", "nsga2", "chaotic_nsga2"] = "convex",
        iterations: Annotated[int, Field(ge=1)] = 20,
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.02,
        population: Annotated[int, Field(ge=4)] = 50,
        generations: Annotated[int, Field(ge=1)] = 100,
    ) -> None:
        self.solver, self.iterations, self.tolerance = solver, iterations, tolerance
        self.population, self.generations = population, generations
        improved = solver == "chaotic_nsga2"
        self._search = Nsga2(population, generations, chaotic=improved, narrows=improved)
        self._last_kw: np.ndarray | None = None
        self._corrected = self._insecure = self._unagreed = 0
        self._steps: list[dict[str, float]] = []
        self._fronts: list[pd.DataFrame] = []

    def plan(self, now: DispatcherObservation) -> dict[str, np.ndarray]:
        whole = UpperLevel(now.base_load_kw, list(now.offers.values()), now.step_h)
        if not any(offer.is_flexible for offer in whole.offers):
            return {}
        window = whole.first(_window(now))
        try:
            # Past the window, agents get a provisional plan from their offers alone.
            plan_kw = np.zeros((len(whole.offers), now.horizon))
            if len(window.base_load_kw) < now.horizon:
                plan_kw, _ = secure_plan(
                    lambda limits: whole.within(limits).convex_optimum(), now.network, CORRECTIONS
                )
            plan_kw = _spliced(self._negotiate(now, window, plan_kw), plan_kw)
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: no plan issued"] += 1
            self._last_kw = None
            return {}
        self._insecure += total_breach(now.network, plan_kw) > 0
        self._last_kw = plan_kw
        return {
            name: plan_kw[row]
            for row, (name, offer) in enumerate(now.offers.items())
            if offer.is_flexible
        }

    def _negotiate(
        self, now: DispatcherObservation, level: UpperLevel, provisional_kw: np.ndarray
    ) -> np.ndarray:
        """The plan over the window."""
        cuts, periods = ResponseCuts(level), len(level.base_load_kw)
        done: list[_Iteration] = []
        limits, fronts = None, list[Front]()

        def solve(limits: LinearLimits | None) -> np.ndarray:
            fronts.append(self._front(level.within(limits), done, fronts))
            return fronts[-1].plans_kw[best_compromise(fronts[-1].objectives_mw2)]

        agreed, is_mending, breach = False, False, math.inf
        while (is_mending or not agreed) and len(done) < self.iterations:
            try:
                plan_kw, limits = secure_plan(solve, now.network, CORRECTIONS, limits)
            except SolverFailure as failure:
                if not done:
                    raise
                self.fallbacks[f"{failure}: an earlier iteration's plan issued"] += 1
                break
            before, breach = breach, total_breach(now.network, plan_kw) if limits else 0.0
            is_mending = 0 < breach < (before or math.inf) / 2
            trial_kw, response_kw = _spliced(plan_kw, provisional_kw), plan_kw.copy()
            for row, name in enumerate(now.offers):
                if level.offers[row].is_flexible:
                    response_kw[row] = now.respond(name, trial_kw[row])[:periods]
            done.append(_Iteration(plan_kw, response_kw, fronts[-1]))
            missed_kw = np.linalg.norm(plan_kw - response_kw, axis=1)
            allowed_kw = self.tolerance * np.linalg.norm(plan_kw, axis=1) + 1e-3
            agreed = bool((missed_kw <= allowed_kw).all())
            level = cuts.learn(plan_kw, response_kw, missed_kw > allowed_kw / 2)
        issued = done[-1] if agreed else min(done, key=lambda each: each.deviation_mw2)
        self._corrected += limits is not None
        self._unagreed += not agreed
        self._record(now.period, level, done, issued)
        return issued.plan_kw

    def _front(self, level: UpperLevel, done: list[_Iteration], earlier: list[Front]) -> Front:
        if self.solver == "convex" or not any(offer.is_flexible for offer in level.offers):
            plans_kw = level.convex_optimum()[None]
            return Front(plans_kw, level.objectives_mw2(plans_kw))
        known_kw = [each.response_kw for each in reversed(done[-3:])]
        if earlier:
            known_kw += list(earlier[-1].plans_kw[::-2])
        elif self._last_kw is not None:
            known_kw.append(np.roll(self._last_kw, -1, axis=1)[:, : len(level.base_load_kw)])
        # A compromise always deviates, so each search looks only at plans that deviate less.
        most_mw2 = min((each.deviation_mw2 for each in done), default=math.inf) / 2
        front = self._search.front(
            level, self.random, np.array(known_kw) if known_kw else None, most_mw2
        )
        if level.breach_mw(front.plans_kw).min() > 0:
            # Plans within the limits can be too few to find, but the convex solver has one.
            known_kw = [level.convex_optimum(), *front.plans_kw]
            return self._search.front(level, self.random, np.array(known_kw), most_mw2)
        return front

    def _record(
        self, period: int, level: UpperLevel, done: list[_Iteration], issued: _Iteration
    ) -> None:
        for number, each in enumerate(done, start=1):
            planned, answered = level.variance_mw2(np.array([each.plan_kw, each.response_kw]))
            self._steps.append(
                {
                    "period": period,
                    "iteration": number,
                    "plan_variance_mw2": planned,
                    "response_variance_mw2": answered,
                    "deviation_mw2": each.deviation_mw2,
                    "issued": each is issued,
                }
            )
            if self.solver != "convex" and (number == 1 or each is issued):
                variance, deviation = each.front.objectives_mw2.T
                chosen = np.arange(len(variance)) == best_compromise(each.front.objectives_mw2)
                columns = {"variance_mw2": variance, "deviation_mw2": deviation, "chosen": chosen}
                self._fronts.append(pd.DataFrame({"period": period, "iteration": number} | columns))

    def findings(self) -> Findings:
        security = security_findings(self._corrected, self._insecure)
        if not self._steps:
            return security
        steps = pd.DataFrame(self._steps)
        first_period = steps.period[0]
        tables = {"convergence": steps, "first_convergence": steps[steps.period == first_period]}
        charts = [
            Chart(
                title="the two levels' deviation in the first period",
                table="first_convergence",
                x="iteration",
                y=["deviation_mw2"],
                y_label="deviation, MW²",
            ),
            Chart(
                title="load variance as planned and as answered, in the first period",
                table="first_convergence",
                x="iteration",
                y=["plan_variance_mw2", "response_variance_mw2"],
                y_label="load variance, MW²",
            ),
        ]
        if len(tables["first_convergence"]) == 1:
            charts = []  # one iteration makes no curve
        if self._fronts:
            first = self._fronts[0]
            tables["fronts"] = pd.concat(self._fronts, ignore_index=True)
            tables["first_front"] = pd.DataFrame(
                {
                    "variance_mw2": first.variance_mw2,
                    "front": first.deviation_mw2,
                    "best_compromise": first.deviation_mw2.where(first.chosen),
                }
            )
            charts.append(
                Chart(
                    title="the first Pareto front",
                    table="first_front",
                    x="variance_mw2",
                    y=["front", "best_compromise"],
                    y_label="deviation, MW²",
                    kind="scatter",
                )
            )
        note = (
            f"In {counted(self._unagreed, 'period')} the two levels did not agree within "
            f"{self.tolerance:.1%}, and the plan that was missed least was issued."
        )
        metrics = {
            "iterations": len(steps),
            "plans_not_agreed": self._unagreed,
            "mean_deviation_mw2": float(steps.deviation_mw2[steps.issued].mean()),
        }
        return Findings(
            metrics=security.metrics | metrics,
            tables=tables,
            charts=charts,
            notes=security.notes + [note] * (self._unagreed > 0),
        )


def _window(now: DispatcherObservation) -> int:
    """The rest of the day, unless an agent can move energy past its end: then the horizon."""
    last = min(now.periods_left_in_day, now.horizon) - 1
    is_closed = all(
        offer.max_kwh[last] - offer.min_kwh[last] <= 1e-6 * (1 + abs(offer.max_kwh[last]))
        for offer in now.offers.values()
    )
    return last + 1 if is_closed else now.horizon


def _spliced(head_kw: np.ndarray, whole_kw: np.ndarray) -> np.ndarray:
    return np.hstack([head_kw, whole_kw[:, head_kw.shape[1] :]])
