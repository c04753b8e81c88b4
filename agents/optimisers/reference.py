"""The scheduling problem in plain cvxpy: the twin that the fast solvers are tested against."""

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, diags_array

from agents.optimisers.convex import solve_convex
from agents.optimisers.problem import Problem, Solution


def solve_with_cvxpy(problem: Problem, solver: str = "CLARABEL") -> Solution:
    tasks, task, period = problem.tasks, problem.cells.task, problem.cells.period
    cell, ones = np.arange(len(task)), np.ones(len(task))
    by_task = csr_array((ones, (task, cell)), shape=(len(tasks), len(cell)))
    by_period = csr_array((ones, (period, cell)), shape=(tasks.periods, len(cell)))

    charge = cp.Variable(len(cell), bounds=[0, problem.max_charge_kw])
    gain_kwh = cp.multiply(tasks.charge_efficiency[task] * tasks.step_h, charge)
    discharge = cp.Constant(0 * ones)
    if problem.max_discharge_kw.any():
        discharge = cp.Variable(len(cell), bounds=[0, problem.max_discharge_kw])
        gain_kwh -= cp.multiply(tasks.step_h / tasks.discharge_efficiency[task], discharge)
        stored = cp.Variable(len(cell), bounds=[tasks.min_kwh[task], tasks.max_kwh[task]])
        follows = np.diff(task, prepend=-1) == 0
        previous = diags_array(1.0 * follows[1:], offsets=-1, shape=(len(cell), len(cell)))
        constraints = [stored == previous @ stored + ~follows * tasks.stored_kwh[task] + gain_kwh]
    else:
        constraints = [tasks.stored_kwh + by_task @ gain_kwh <= tasks.max_kwh]
    total = by_period @ (charge - discharge)
    if np.isfinite(problem.limit_kw):
        constraints.append(cp.abs(total) <= problem.limit_kw)

    if problem.reference_kw is not None:
        # Expanded, because a large base load would drown the rest in the solver's tolerance.
        rate = cp.sum_squares(total) - 2 * problem.reference_kw @ total
    else:
        rate = problem.price_per_kwh @ total
    cost = tasks.step_h * (rate + problem.discharge_cost * cp.sum(discharge))
    shortfall_kwh = cp.sum(cp.pos(tasks.target_kwh - tasks.stored_kwh - by_task @ gain_kwh))
    objective = (cost + problem.shortfall_cost * shortfall_kwh) / problem.steepest
    solve_convex(cp.Problem(cp.Minimize(objective), constraints), solver)
    return Solution(problem, np.maximum(charge.value, 0), np.maximum(discharge.value, 0))
