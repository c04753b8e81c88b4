"""Solves the two-stage commitment by Benders decomposition, beside the single MILP as reference.

The master is the first stage, a relaxation of the second, and the cuts so far: its bound is a
lower bound. A linear program for each scenario prices the master's capacities, which gives an
upper bound and more cuts. Most cuts are made with the commitment fixed, where they are cheap.
"""

from dataclasses import dataclass, replace

import numpy as np

from agents.optimisers.linear import Program
from agents.regulation.commitment import Capacities, CommitmentProblem, FirstStage
from agents.regulation.recourse import Costs, add_recourse
from agents.regulation.relaxed_recourse import add_relaxed_recourse

CUTS_PER_ROUND = 15
MASTER_SHARE, CUTS_SHARE = 0.6, 0.2
"""How much of the gap the commitment may take, and how much the capacities."""


@dataclass(frozen=True)
class Plan:
    is_on: np.ndarray
    """A row a unit and a column an hour."""
    output_mw: np.ndarray
    held: Capacities
    costs: dict[str, np.ndarray]
    """The expected cost, by part and hour."""
    bound: float = -np.inf
    """No plan costs less."""

    @property
    def cost(self) -> float:
        return float(sum(part.sum() for part in self.costs.values()))

    @property
    def gap(self) -> float:
        return max(self.cost - self.bound, 0.0) / max(abs(self.cost), 1.0)


def solve_by_decomposition(
    problem: CommitmentProblem, gap: float, rounds: int = 20, start: Plan | None = None
) -> Plan:
    """The best plan of at most `rounds` commitments. It costs no more than a feasible `start`."""
    if problem.scenarios is None:
        plan = solve_as_one(problem, gap)
        return replace(start, bound=plan.bound) if start and start.cost < plan.cost else plan
    master = _Master(problem)
    scenarios = [_Scenario(problem, signal_mw) for signal_mw in problem.scenarios.signal_mw]
    best, bound, is_open = start, -np.inf, master.stage.is_open
    for _ in range(rounds):
        known = None if best is None else best.is_on[is_open]
        answer = master.solver.solve_whole(master.stage.on[is_open], MASTER_SHARE * gap, known)
        bound = max(bound, answer.bound)
        plan = master.best_for(answer.values[master.stage.on] > 0.5, scenarios, CUTS_SHARE * gap)
        best = replace(plan if best is None or plan.cost < best.cost else best, bound=bound)
        if best.gap <= gap:
            break
    assert best is not None
    return best


def solve_as_one(problem: CommitmentProblem, gap: float) -> Plan:
    """Every scenario in one MILP. For more than a few short ones it is too slow."""
    program = Program()
    stage = FirstStage(program, problem)
    recourse = []
    if scenarios := problem.scenarios:
        for signal_mw, probability in zip(scenarios.signal_mw, scenarios.probability, strict=True):
            costs = add_recourse(program, problem, stage.capacities, signal_mw)
            _minimise(program, costs, probability)
            recourse.append((costs, probability))
    answer = program.solver().solve_whole(stage.on[stage.is_open], gap)
    plan = _first_stage_plan(stage, answer.values)
    for costs, probability in recourse:
        _add_costs(plan, costs, probability, answer.values)
    return replace(plan, bound=answer.bound)


def redispatch(problem: CommitmentProblem, is_on: np.ndarray) -> Plan:
    """The master's outputs and capacities for a given commitment, with first-stage costs only."""
    master = _Master(problem)
    master.solver.bound(master.stage.on, is_on, is_on)
    return _first_stage_plan(master.stage, master.solver.solve().values)


class _Scenario:
    """One scenario's linear program. The capacities are variables that bounds hold still."""

    def __init__(self, problem: CommitmentProblem, signal_mw: np.ndarray) -> None:
        program, groups = Program(), (len(problem.groups), problem.hours)
        held = Capacities(
            program.variables((2, len(problem.state_h), problem.hours)),
            program.variables((2, *groups)),
            program.variables(groups),
        )
        self.costs = add_recourse(program, problem, held, signal_mw)
        _minimise(program, self.costs, 1.0)
        self.held, self.solver = held.flat, program.solver()


class _Master:
    def __init__(self, problem: CommitmentProblem) -> None:
        program = Program()
        self.stage = FirstStage(program, problem)
        if problem.scenarios:
            self._probability = problem.scenarios.probability
            self._recourse = program.variables(self._probability.shape, -np.inf)
            program.minimise((self._probability, self._recourse))
            relaxed = program.variables((), -np.inf)
            costs = add_relaxed_recourse(program, problem, self.stage.capacities)
            program.equal(0, (-1, relaxed), *costs)
            program.at_most(0, (1, relaxed), (-self._probability, self._recourse))
        self.solver = program.solver()

    def best_for(self, is_on: np.ndarray, scenarios: list[_Scenario], gap: float) -> Plan:
        """Makes cuts until the best plan with this commitment is known within `gap`.

        Each is made halfway from the best point to the master's, which alone would zigzag.
        """
        self.solver.bound(self.stage.on, is_on, is_on)
        centre = self.solver.solve().values
        best = self.priced(centre, scenarios)
        for _ in range(CUTS_PER_ROUND):
            answer = self.solver.solve()
            if replace(best, bound=answer.cost).gap <= gap:
                break
            trial = (centre + answer.values) / 2
            plan = self.priced(trial, scenarios)
            if plan.cost < best.cost:
                best, centre = plan, trial
        self.solver.drop_idle_cuts()
        self.solver.bound(self.stage.on, *self.stage.on_bounds)
        return best

    def priced(self, values: np.ndarray, scenarios: list[_Scenario]) -> Plan:
        """The plan in `values` with its true expected cost. Each scenario leaves a cut."""
        plan = _first_stage_plan(self.stage, values)
        held_mw, linked = plan.held.flat, self.stage.capacities.flat
        for scenario, cost, probability in zip(
            scenarios, self._recourse, self._probability, strict=True
        ):
            scenario.solver.bound(scenario.held, held_mw, held_mw)
            answer = scenario.solver.solve()
            _add_costs(plan, scenario.costs, probability, answer.values)
            slope = answer.reduced_costs[scenario.held]
            self.solver.add_cut(
                answer.cost - slope @ held_mw, np.append(-slope, 1), np.append(linked, cost)
            )
        return plan


def _first_stage_plan(stage: FirstStage, values: np.ndarray) -> Plan:
    is_on = values[stage.on] > 0.5
    output_mw = values[stage.output] * is_on
    return Plan(is_on, output_mw, stage.capacities.at(values), stage.hourly_costs(values))


def _minimise(program: Program, costs: Costs, weight: float) -> None:
    for terms in costs.values():
        program.minimise(*((weight * factor, variables) for factor, variables, _ in terms))


def _add_costs(plan: Plan, costs: Costs, weight: float, values: np.ndarray) -> None:
    hours = plan.is_on.shape[1]
    for part, terms in costs.items():
        hourly = plan.costs.setdefault(part, np.zeros(hours))
        for factor, variables, hour in terms:
            hourly += weight * np.bincount(hour, factor * values[variables], hours)
