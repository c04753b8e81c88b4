"""Schedules batteries: picks the solver, and makes its answer one that batteries can follow."""

import dataclasses
from collections.abc import Callable

import numpy as np

from agents.optimisers.interior_point import interior_point
from agents.optimisers.problem import Problem, Solution
from agents.optimisers.water_filling import CLOSE_TRACKING, water_fill


def solve_fast(problem: Problem) -> Solution:
    """Water-filling where its answer is the optimum, and the interior-point method elsewhere."""
    if (
        problem.reference_kw is None
        or problem.reference_kw.min() < 0 < problem.max_discharge_kw.max()
    ):
        return interior_point(problem)
    filled = water_fill(problem)
    if filled is not None and filled.total_kw.max() <= problem.limit_kw:
        exact = CLOSE_TRACKING * np.square(filled.total_kw).sum() * problem.tasks.step_h
        if not problem.max_discharge_kw.any() or filled.objective <= exact:
            return filled
    return interior_point(problem)


def schedule(problem: Problem, solve: Callable[[Problem], Solution] = solve_fast) -> Solution:
    """A schedule in which no battery charges and discharges in one period.

    The convex problem does both at once where drawing power pays, to burn energy in the losses.
    Discharging is then forbidden in those periods, and the problem solved again.
    """
    if not len(problem.cells.task):
        return Solution(problem, np.zeros(0), np.zeros(0))
    while True:
        solution = solve(problem)
        both_kw = np.minimum(solution.charge_kw, solution.discharge_kw)
        burning = problem.total(both_kw > 1e-3 * problem.max_charge_kw + 1e-4) > 0
        if not burning.any():
            return Solution(problem, solution.charge_kw - both_kw, solution.discharge_kw - both_kw)
        allowed = ~burning if problem.may_discharge is None else problem.may_discharge & ~burning
        problem = dataclasses.replace(problem, may_discharge=allowed)
