"""The scheduling problem in plain cvxpy: the twin that the fast solvers are tested against."""

import cvxpy as cp
import numpy as np

from agents.optimisers.convex import solve_convex
from agents.optimisers.problem import Problem, Solution


def solve_with_cvxpy(problem: Problem, solver: str = "CLARABEL") -> Solution:
    tasks = problem.tasks
    edges_h = np.arange(tasks.periods + 1) * tasks.step_h
    there_h = np.minimum(tasks.end_h[:, None], edges_h[1:]) - np.maximum(
        tasks.start_h[:, None], edges_h[:-1]
    )
    share = np.maximum(there_h, 0) / tasks.step_h
    may_discharge = 1.0 if problem.may_discharge is None else problem.may_discharge

    charge = cp.Variable(share.shape, nonneg=True)
    discharge = cp.Variable(share.shape, nonneg=True)
    total = cp.sum(charge - discharge, axis=0)
    gain = cp.multiply(tasks.charge_efficiency[:, None], charge)
    loss = cp.multiply(1 / tasks.discharge_efficiency[:, None], discharge)
    stored = tasks.stored_kwh[:, None] + tasks.step_h * cp.cumsum(gain - loss, axis=1)
    constraints = [
        charge <= tasks.max_charge_kw[:, None] * share,
        discharge <= tasks.max_discharge_kw[:, None] * share * may_discharge,
        stored >= tasks.min_kwh[:, None],
        stored <= tasks.max_kwh[:, None],
    ]
    if np.isfinite(problem.limit_kw):
        constraints.append(cp.abs(total) <= problem.limit_kw)
    if problem.reference_kw is not None:
        # Expanded, because a large base load would drown the rest in the solver's tolerance.
        rate = cp.sum_squares(total) - 2 * problem.reference_kw @ total
    else:
        rate = problem.price_per_kwh @ total
    cost = tasks.step_h * (rate + problem.discharge_cost * cp.sum(discharge))
    shortfall = problem.shortfall_cost * cp.sum(cp.pos(tasks.target_kwh - stored[:, -1]))
    solve_convex(
        cp.Problem(cp.Minimize((cost + shortfall) / problem.steepest), constraints), solver
    )
    cells = problem.cells.task, problem.cells.period
    return Solution(
        problem, np.maximum(charge.value[cells], 0), np.maximum(discharge.value[cells], 0)
    )
