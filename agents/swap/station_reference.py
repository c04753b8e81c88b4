"""A swap station's lower level with binaries for every battery and period, on HiGHS.

It is the reference that the fast method is measured against, and suits tens of batteries.
"""

import sys
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from agents.optimisers.failure import SolverFailure
from agents.swap.station import TrackPlan
from agents.swap.station_schedule import StationProblem
from cosim.policy.observations import StationObservation
from cosim.policy.tasks import batteries_wanted, station_tasks

TANGENTS = 24
"""On each side of zero. They are spaced geometrically, so they miss a square by under 1.5%."""
GAP, MAX_NODES = 5e-4, 2000


@dataclass(frozen=True)
class Reference:
    power_kw: np.ndarray
    """A row a battery, in the best schedule found."""
    least_kw2: float
    """A proven lower bound on any schedule's squared deviation."""


def reference_for(policy: TrackPlan, now: StationObservation, plan_kw: np.ndarray) -> Reference:
    """The best schedule under the policy's rules, with a free choice of who fills the stock."""
    # With endless stock, no battery is due before the end.
    endless = replace(now, stock=sys.maxsize // 2)
    tasks = station_tasks(endless, discharge=policy.discharge, end_of_day=policy.end_of_day)
    wanted = batteries_wanted(now, policy.margin, policy.lead_h)
    return solve_exactly(replace(policy.problem(now), tasks=tasks), plan_kw, wanted)


def solve_exactly(
    problem: StationProblem, plan_kw: np.ndarray, full_by_period: np.ndarray
) -> Reference:
    """Minimises squared deviation, with `full_by_period` batteries full as each period starts.

    It chooses which those are, so give it tasks whose only deadline is the last. Where too few can
    be full in time, all that can are. The square is piecewise linear, and never above the true one.
    """
    share, count = problem.share, len(problem.share)
    gain, drain, need_kwh, room_kwh, spare_kwh, charge_kw, discharge_kw = (
        problem.batteries[name][:, None]
        for name in (
            *("gain", "drain", "need_kwh", "room_kwh", "spare_kwh"),
            *("charge_kw", "discharge_kw"),
        )
    )
    charge, discharge = (cp.Variable(share.shape, nonneg=True) for _ in range(2))
    feeding, full = (cp.Variable(share.shape, boolean=True) for _ in range(2))
    stored = cp.cumsum(cp.multiply(gain, charge) - cp.multiply(drain, discharge), axis=1)
    fed_before = cp.hstack([problem.discharging[:, None].astype(float), feeding[:, :-1]])
    can_be_full = (np.cumsum(share, axis=1) * charge_kw * gain >= room_kwh - 1e-9) & (
        np.cumsum(share, axis=1) > 0
    )
    wanted = np.minimum(full_by_period[1 : problem.periods], can_be_full.sum(axis=0)[:-1])

    unit_kw = max(float(np.linalg.norm(plan_kw)), 1.0)
    total = cp.sum(charge - discharge, axis=0)
    missed, square = (total - plan_kw) / unit_kw, cp.Variable(problem.periods, nonneg=True)
    constraints = [
        charge <= cp.multiply(charge_kw * share, 1 - feeding),
        discharge <= cp.multiply(discharge_kw * share, feeding),
        cp.sum(cp.pos(feeding - fed_before), axis=1) <= problem.spells,
        stored <= room_kwh,
        stored >= cp.multiply(room_kwh + spare_kwh, full) - spare_kwh,
        stored[:, -1:] >= need_kwh,
        full <= can_be_full,
        full[:, :-1] <= full[:, 1:],
        cp.sum(full, axis=0)[:-1] >= wanted,
        cp.abs(total) <= min(problem.limit_kw, count * max(charge_kw.max(), discharge_kw.max())),
    ]
    for point in np.geomspace(0.005, 1.2, TANGENTS):
        constraints += [square >= 2 * side * point * missed - point**2 for side in (1, -1)]
    model = cp.Problem(cp.Minimize(cp.sum(square)), constraints)
    model.solve(solver="HIGHS", mip_abs_gap=GAP, mip_max_nodes=MAX_NODES)
    info = model.solver_stats.extra_stats
    if model.status == cp.INFEASIBLE or info.primal_solution_status != 2:
        raise SolverFailure(f"HiGHS found no schedule, and ended as {model.status}")
    return Reference(charge.value - discharge.value, max(info.mip_dual_bound, 0.0) * unit_kw**2)
