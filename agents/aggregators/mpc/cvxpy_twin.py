"""The scheduling problem in plain cvxpy: the twin that the fast solvers are tested against."""

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array, diags_array

from agents.aggregators.mpc.problem import Problem, Solution
from agents.optimisers.convex import solve_convex


def solve_with_cvxpy(
    problem: Problem, solver: str = "CLARABEL", one_way: np.ndarray | None = None
) -> Solution:
    """The cells `one_way` either charge or discharge, which needs a mixed-integer solver."""
    tasks, cells, task = problem.tasks, problem.cells, problem.cells.task
    cell, ones, widths = np.arange(len(task)), np.ones(len(task)), np.diff(problem.edges)
    by_task = csr_array((ones, (task, cell)), shape=(len(tasks), len(cell)))
    by_slot = csr_array((ones, (cells.slot, cell)), shape=(len(widths), len(cell)))
    by_period = csr_array((ones, (cells.period, cell)), shape=(tasks.periods, len(cell)))

    charge = cp.Variable(len(cell), bounds=[0, problem.max_charge_kw])
    gain_kwh = charged_kwh = cp.multiply(tasks.charge_efficiency[task] * tasks.step_h, charge)
    discharge, overshoot = cp.Constant(0 * ones), cp.Constant(0 * widths)
    if problem.max_discharge_kw.any():
        discharge = cp.Variable(len(cell), bounds=[0, problem.max_discharge_kw])
        gain_kwh = gain_kwh - cp.multiply(
            tasks.step_h / tasks.discharge_efficiency[task], discharge
        )
    if problem.max_discharge_kw.any() or problem.taper:
        stored = cp.Variable(len(cell), bounds=[tasks.min_kwh[task], tasks.max_kwh[task]])
        follows = np.diff(task, prepend=-1) == 0
        previous = diags_array(1.0 * follows[1:], offsets=-1, shape=(len(cell), len(cell)))
        before = previous @ stored + ~follows * tasks.stored_kwh[task]
        constraints = [stored == before + gain_kwh]
    else:
        constraints = [tasks.stored_kwh + by_task @ gain_kwh <= tasks.max_kwh]
    if (
        problem.taper
        and (slows := np.flatnonzero((problem.taper.from_kwh < tasks.max_kwh)[task])).size
    ):
        taper, hours = problem.taper[task[slows]], cells.share[slows] * tasks.step_h
        owner, intercept, slope = taper.gain_lines(hours)
        own = slows[owner]
        constraints.append(charged_kwh[own] <= intercept + cp.multiply(slope, before[own]))
        # The limit holds for the set point, which is above the mean where the battery slows.
        at_end_kwh = cp.multiply(taper.rate_per_h * hours, taper.zero_kwh - stored[slows])
        per_kwh = taper.overshoot(hours) / (tasks.charge_efficiency[task[slows]] * tasks.step_h)
        overshoot = by_slot[:, slows] @ cp.pos(
            cp.multiply(per_kwh, charged_kwh[slows] - at_end_kwh)
        )
    if one_way is not None:
        charges = cp.Variable(len(one_way), boolean=True)
        constraints += [
            charge[one_way] <= cp.multiply(problem.max_charge_kw[one_way], charges),
            discharge[one_way] <= cp.multiply(problem.max_discharge_kw[one_way], 1 - charges),
        ]
    if np.isfinite(problem.limit_kw):
        net, bound = by_slot @ (charge - discharge), problem.limit_kw * widths
        constraints += [net + overshoot <= bound, -net <= bound]

    total = by_period @ (charge - discharge)
    if problem.reference_kw is not None:
        # Expanded, because a large base load would drown the rest in the solver's tolerance.
        rate = cp.sum_squares(total) - 2 * problem.reference_kw @ total
    else:
        rate = problem.price_per_kwh @ total
    cost = tasks.step_h * (rate + problem.discharge_cost * cp.sum(discharge))
    shortfall_kwh = cp.pos(tasks.target_kwh - tasks.stored_kwh - by_task @ gain_kwh)
    options = {} if one_way is None else {"mip_rel_gap": 1e-5, "mip_max_nodes": 5000}
    objective = (cost + problem.shortfall_cost @ shortfall_kwh) / problem.steepest
    solve_convex(cp.Problem(cp.Minimize(objective), constraints), solver, **options)
    return Solution(problem, np.maximum(charge.value, 0), np.maximum(discharge.value, 0))
