"""Schedules batteries: picks the solver, and makes its answer one that batteries can follow."""

import dataclasses
from collections.abc import Callable

import numpy as np

from agents.aggregators.mpc.interior_point import interior_point
from agents.aggregators.mpc.problem import Problem, Solution
from agents.aggregators.mpc.water_filling import CLOSE_TRACKING, water_fill
from agents.optimisers.failure import SolverFailure

MOST_CHOICES = 40


def solve_fast(problem: Problem) -> Solution:
    """Water-filling where its answer is the optimum, and the interior-point method elsewhere."""
    if problem.taper:
        from agents.aggregators.mpc.cvxpy_twin import solve_with_cvxpy

        return solve_with_cvxpy(problem)
    if (
        problem.reference_kw is None
        or problem.cuts is not None
        or problem.reference_kw.min() < 0 < problem.max_discharge_kw.max()
    ):
        return interior_point(problem)
    filled = water_fill(problem)
    if filled is not None and filled.total_kw.max() <= problem.limit_kw:
        exact = CLOSE_TRACKING * np.square(filled.total_kw).sum() * problem.tasks.step_h
        if not problem.max_discharge_kw.any() or filled.objective <= exact:
            return filled
    return interior_point(problem)


def schedule(
    problem: Problem, solve: Callable[[Problem], Solution] = solve_fast, exact: bool = False
) -> Solution:
    """A schedule in which no battery charges and discharges in one slot.

    The convex problem does both at once where drawing power pays, to burn energy in the losses.
    In such periods each battery then keeps the direction in which it moves, and the problem is
    solved again. With `exact`, a mixed-integer program first chooses the directions at negative
    prices, if they are few.
    """
    if not len(problem.cells.task):
        return Solution(problem, np.zeros(0), np.zeros(0))
    is_rounded = False
    while True:
        solution = solve(problem)
        if not np.count_nonzero(solution.discharge_kw):
            return Solution(problem, solution.charge_kw, solution.discharge_kw, is_rounded)
        both_kw = np.minimum(solution.charge_kw, solution.discharge_kw)
        burning = both_kw > 1e-3 * problem.tasks.max_charge_kw[problem.cells.task] + 1e-4
        if not burning.any():
            charge_kw, discharge_kw = solution.charge_kw - both_kw, solution.discharge_kw - both_kw
            return Solution(problem, charge_kw, discharge_kw, is_rounded)
        if exact and problem.direction is None and (chosen := _with_best_directions(problem)):
            solution, burning = chosen
        else:
            is_rounded, burning = True, (problem.total(burning) > 0)[problem.cells.period]
        before = 0 if problem.direction is None else problem.direction
        direction = np.where(
            burning & (before == 0), np.where(solution.gain_kwh < -1e-6, -1, 1), before
        )
        problem = dataclasses.replace(problem, direction=direction)


def _with_best_directions(problem: Problem) -> tuple[Solution, np.ndarray] | None:
    """The optimum that burns nothing at negative prices, and those cells; None if that is hard."""
    if problem.price_per_kwh is None:
        return None
    is_open = (problem.price_per_kwh[problem.cells.period] < 0) & (problem.max_discharge_kw > 0)
    if not 0 < is_open.sum() <= MOST_CHOICES:
        return None
    from agents.aggregators.mpc.cvxpy_twin import solve_with_cvxpy

    try:
        return solve_with_cvxpy(problem, "HIGHS", np.flatnonzero(is_open)), is_open
    except SolverFailure:
        return None
