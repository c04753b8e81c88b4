"""The whole scheduling problem by Mehrotra's interior-point method.

Which of several optima it reaches depends on every slot and task, since all share the length of
each step. So merging slots that are alike, or leaving out later tasks, would change the schedule.
"""

import numpy as np

from agents.aggregators.mpc.balances import CARRIES, DRAIN, GAIN, ROWS, TARGET, Balances
from agents.aggregators.mpc.mehrotra import mehrotra
from agents.aggregators.mpc.problem import Problem, Solution


def interior_point(problem: Problem) -> Solution:
    model = _Model(problem)
    values, count = mehrotra(model), len(problem.cells.task)
    discharge_kw = values[2 * count : 3 * count] if model.discharges else np.zeros(count)
    return Solution(problem, values[:count], discharge_kw)


class _Model(Balances):
    """The problem as a `BoxedProgramme`, scaled by the energy that the fleet can move.

    Each variable counts from its lower bound.
    """

    def __init__(self, problem: Problem) -> None:
        tasks, cells, edges = problem.tasks, problem.cells, problem.edges
        is_linear, is_cut = problem.reference_kw is None, len(edges) > tasks.periods + 1
        rate = np.asarray(problem.price_per_kwh if is_linear else problem.reference_kw, float)
        used = (cells.offsets[1:] > cells.offsets[:-1]).nonzero()[0]
        task, last = cells.task, cells.offsets[used + 1] - 1
        slot_period = edges[:-1].astype(np.int64)
        limit_kw = max(
            problem.limit_kw if is_cut else min(problem.limit_kw, problem.reach_kw), 1e-6
        )
        bound_kw = limit_kw * (edges[1:] - edges[:-1])
        sum_targets, parents = -bound_kw, slot_period[:0]
        if is_cut and not is_linear:
            parents = len(slot_period) + slot_period
            sum_targets = np.append(sum_targets, np.full(tasks.periods, -1.0))
            bound_kw = np.append(bound_kw, np.full(tasks.periods, limit_kw + 1))

        count, lowest_kwh = len(task), tasks.min_kwh[used]
        short_kwh = np.maximum(tasks.target_kwh[used] - lowest_kwh, 0)
        table = np.zeros((ROWS, count))
        table[GAIN] = (tasks.charge_efficiency * tasks.step_h)[task]
        table[DRAIN] = (tasks.step_h / tasks.discharge_efficiency)[task]
        table[CARRIES] = 1.0
        table[CARRIES][last] = 0.0
        table[TARGET][cells.offsets[used]] = tasks.stored_kwh[used] - lowest_kwh
        table[TARGET][last] -= short_kwh
        super().__init__(table, cells.slot, last, parents, sum_targets)

        room_kwh = (tasks.max_kwh - tasks.min_kwh)[task]
        room_kwh[last] -= short_kwh
        self.discharges = bool(problem.max_discharge_kw.any())
        fed, sums = count * self.discharges, len(bound_kw)
        self.width = np.concatenate(
            [
                problem.max_charge_kw,
                room_kwh,
                problem.max_discharge_kw[:fed],
                short_kwh,
                2 * bound_kw,
            ]
        )

        self.cost, self.curvature = np.zeros((2, len(self.width)))
        self.cost[2 * count : 2 * count + fed] = problem.discharge_cost
        self.cost[2 * count + fed : -sums] = problem.shortfall_cost[used] / tasks.step_h
        if is_linear:
            self.cost[-sums:] = rate[slot_period]
        else:
            self.cost[-len(rate) :] = -2 * (bound_kw[-len(rate) :] + rate)
            self.curvature[-len(rate) :] = 2 / problem.steepest
        self.cost /= problem.steepest
        movable_kwh = np.where(tasks.max_discharge_kw > 0, tasks.min_kwh, tasks.stored_kwh)
        self.scale = float((tasks.max_kwh - movable_kwh)[used].sum()) / tasks.step_h + 1e-3
