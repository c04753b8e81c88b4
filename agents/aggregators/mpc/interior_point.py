"""The whole scheduling problem by Mehrotra's interior-point method.

Each cell has an energy balance, and each slot a sum. The balances' normal equations are
tridiagonal, so eliminating them leaves one dense system with a row a slot. Where a
quadratic objective's periods are cut into slots, each period has a sum and a row as well.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from agents.aggregators.mpc.mehrotra import mehrotra
from agents.aggregators.mpc.problem import Problem, Solution
from cosim.base.compiled import compiled


def interior_point(problem: Problem) -> Solution:
    model = _Model(problem)
    values = model.lower.copy()
    values[model.free] += mehrotra(model)
    cells = len(problem.cells.task)
    return Solution(problem, values[:cells], values[cells : 2 * cells])


class _Model:
    """The problem as a `BoxedProgramme`, scaled by the energy that the fleet can move.

    The variables are charge, discharge and stored energy by cell, shortfall by task, and the sum
    by slot (then by period): each less its lower bound, and without those that their bounds fix.
    """

    def __init__(self, problem: Problem) -> None:
        tasks, cells = problem.tasks, problem.cells
        count, periods, task = len(cells.task), tasks.periods, cells.task
        widths, slot_period = np.diff(problem.edges), problem.edges[:-1].astype(np.int64)
        is_nested = len(widths) > periods and problem.reference_kw is not None
        self.cells, self.slots = cells, len(widths)
        self.sums = sums = self.slots + periods * is_nested
        self.parents = self.slots + slot_period[: self.slots * is_nested]
        used = np.flatnonzero(np.diff(cells.offsets))
        first, last = cells.offsets[used], cells.offsets[used + 1] - 1
        self.last = last
        self.gain = tasks.charge_efficiency[task] * tasks.step_h
        self.drain = tasks.step_h / tasks.discharge_efficiency[task]
        limit_kw = max(min(problem.limit_kw, problem.reach_kw), 1e-6)
        if self.slots > periods:  # a slot's power can be above any period's mean
            limit_kw = max(problem.limit_kw, 1e-6)
        bound_kw = np.append(limit_kw * widths, np.full(sums - self.slots, limit_kw + 1))

        low_kwh = tasks.min_kwh[task]
        low_kwh[last] = np.maximum(tasks.target_kwh[used], low_kwh[last])
        nothing = np.zeros(count)
        self.lower = np.concatenate([nothing, nothing, low_kwh, nothing[last], -bound_kw])
        upper = np.concatenate(
            [
                problem.max_charge_kw,
                problem.max_discharge_kw,
                tasks.max_kwh[task],
                low_kwh[last] - tasks.min_kwh[used],
                bound_kw,
            ]
        )
        self.free = np.flatnonzero(upper - self.lower > 1e-9)
        self.width = (upper - self.lower)[self.free]

        cost, curvature = np.zeros((2, len(upper)))
        cost[count : 2 * count] = problem.discharge_cost
        cost[3 * count : -sums] = problem.shortfall_cost[used] / tasks.step_h
        if problem.reference_kw is None:
            cost[-sums:] = np.asarray(problem.price_per_kwh)[slot_period]
        else:
            cost[-periods:], curvature[-periods:] = (
                2 * (-bound_kw[-periods:] - problem.reference_kw),
                2,
            )
        self.cost = cost[self.free] / problem.steepest
        self.curvature = curvature[self.free] / problem.steepest
        movable_kwh = np.where(tasks.max_discharge_kw > 0, tasks.min_kwh, tasks.stored_kwh)
        self.scale = float((tasks.max_kwh - movable_kwh)[used].sum()) / tasks.step_h + 1e-3

        cell, ones = np.arange(count), np.ones(count)
        carried = np.delete(cell, last)
        slot_row, first_sum = count + cells.slot, len(upper) - sums
        nested = np.arange(len(self.parents))
        entries = [
            (cell, cell, -self.gain),
            (cell, count + cell, self.drain),
            (cell, 2 * count + cell, ones),
            (carried + 1, 2 * count + carried, -ones[carried]),
            (last, 3 * count + np.arange(len(last)), -ones[last]),
            (slot_row, cell, ones),
            (slot_row, count + cell, -ones),
            (count + np.arange(sums), first_sum + np.arange(sums), -np.ones(sums)),
            (count + self.parents, first_sum + nested, np.ones(len(nested))),
        ]
        rows, columns, data = map(np.concatenate, zip(*entries, strict=True))
        matrix = scipy.sparse.csc_array((data, (rows, columns)), shape=(count + sums, len(upper)))
        self.target = -(matrix @ self.lower)
        self.target[first] += tasks.stored_kwh[used]
        self.matrix = matrix[:, self.free]
        self.transposed = self.matrix.T

    def normal_solver(self, weight: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Factorises A diag(weight) A'."""
        count, slot, sums = len(self.gain), self.cells.slot, self.sums
        spread = np.zeros(len(self.lower))
        spread[self.free] = weight
        charge, discharge, stored = spread[: 3 * count].reshape(3, count)
        own = self.gain**2 * charge + self.drain**2 * discharge
        own[self.last] += spread[3 * count : -sums] + stored[self.last]
        stored[self.last] = 0.0
        coupling = -self.gain * charge - self.drain * discharge
        pivot, ratio, dense = _eliminate(self.cells.offsets, slot, own, stored, coupling, sums)
        diagonal = np.bincount(slot, charge + discharge, sums) + spread[-sums:]
        if len(self.parents):
            by_slot = spread[-sums:][: self.slots]
            dense[np.arange(self.slots), self.parents] = -by_slot
            diagonal += np.bincount(self.parents, by_slot, sums)
        dense[np.diag_indices(sums)] += diagonal * (1 + 1e-13)
        factor = scipy.linalg.cho_factor(dense, check_finite=False)

        def solve(right: np.ndarray) -> np.ndarray:
            partial = coupling * _tridiagonal(pivot, ratio, right[:count])
            reduced = right[count:] - np.bincount(slot, partial, sums)
            prices = scipy.linalg.cho_solve(factor, reduced, check_finite=False)
            return np.concatenate(
                [_tridiagonal(pivot, ratio, right[:count] - coupling * prices[slot]), prices]
            )

        return solve


@compiled
def _eliminate(
    offsets: np.ndarray,
    slot: np.ndarray,
    own: np.ndarray,
    link: np.ndarray,
    coupling: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Factorises the balances' matrix K, and returns the upper triangle of -B' inverse(K) B too."""
    pivot, ratio, carried = np.empty(len(own)), np.empty(len(own)), 0.0
    for cell in range(len(own)):
        # Written without subtraction, because the weights span twenty orders of magnitude.
        rest = own[cell] + carried
        pivot[cell] = rest + link[cell]
        ratio[cell] = link[cell] / pivot[cell]
        carried = ratio[cell] * rest
    dense, row = np.zeros((size, size)), np.zeros(size)
    for task in range(len(offsets) - 1):
        inverse = 0.0
        for cell in range(offsets[task + 1] - 1, offsets[task] - 1, -1):
            now, end = slot[cell], slot[offsets[task + 1] - 1] + 1
            fade, weight = ratio[cell], coupling[cell]
            inverse = 1 / pivot[cell] + fade * fade * inverse
            later, sums = row[now + 1 : end], dense[now, now + 1 : end]
            for each in range(len(later)):
                later[each] *= fade
                sums[each] -= weight * later[each]
            row[now] = inverse * weight
            dense[now, now] -= weight * row[now]
    return pivot, ratio, dense


@compiled
def _tridiagonal(pivot: np.ndarray, ratio: np.ndarray, right: np.ndarray) -> np.ndarray:
    answer, carried = np.empty(len(right)), 0.0
    for cell in range(len(right)):
        carried += right[cell]
        answer[cell] = carried / pivot[cell]
        carried *= ratio[cell]
    for cell in range(len(right) - 2, -1, -1):
        answer[cell] += ratio[cell] * answer[cell + 1]
    return answer
