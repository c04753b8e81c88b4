"""The whole scheduling problem by Mehrotra's interior-point method.

Slots in a row that differ in nothing are one block, with one variable for their sum. No optimum is
lost, since the mean of a schedule over such slots is as good and keeps every bound. The work then
grows with the arrivals, departures and price changes, and not with the periods.
"""

import numpy as np

from agents.aggregators.mpc.balances import CARRIES, DRAIN, GAIN, ROWS, TARGET, Balances
from agents.aggregators.mpc.mehrotra import mehrotra
from agents.aggregators.mpc.problem import Problem, Solution

FEW_PERIODS = 100
"""Up to so many, a quadratic objective keeps its periods apart: its reference is seldom level."""


def interior_point(problem: Problem) -> Solution:
    model = _Model(problem)
    values, count, merged = mehrotra(model), len(model.slots), model.merged
    charge_kw = (values[:count] / model.slots)[merged]
    if not model.discharges:
        return Solution(problem, charge_kw, np.zeros(len(merged)))
    return Solution(problem, charge_kw, (values[2 * count : 3 * count] / model.slots)[merged])


def _block_starts(problem: Problem, ends: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Whether each slot starts a block. `ends` are the tasks' last cells."""
    slot, starts = problem.cells.slot, np.ones(len(rate) + 1, bool)
    if problem.reference_kw is not None and (problem.cuts is not None or len(rate) <= FEW_PERIODS):
        return starts
    np.not_equal(rate[1:], rate[:-1], out=starts[1:-1])
    starts[1:-1] &= np.bincount(slot, minlength=len(rate))[1:] > 0  # an empty slot has no price
    if problem.cuts is not None:
        starts[1:-1] |= np.diff(problem.edges, 2) != 0
    share = problem.cells.share
    differs = share[1:] != share[:-1]
    if problem.direction is not None:
        differs |= np.diff(problem.direction) != 0
    differs[ends[:-1]] = True
    starts[slot[1:][differs]] = starts[slot[ends] + 1] = starts[slot[0]] = True
    starts[1] = True  # what is carried out is then near that of a solve slot by slot
    return starts


class _Model(Balances):
    """The problem as a `BoxedProgramme`, scaled by the energy that the fleet can move.

    It has a cell for each block that a task touches. Each variable counts from its lower bound.
    """

    def __init__(self, problem: Problem) -> None:
        tasks, cells, edges = problem.tasks, problem.cells, problem.edges
        is_linear, is_cut = problem.reference_kw is None, len(edges) > tasks.periods + 1
        rate = np.asarray(problem.price_per_kwh if is_linear else problem.reference_kw, float)
        used = (cells.offsets[1:] > cells.offsets[:-1]).nonzero()[0]
        ends, slot_period = cells.offsets[used + 1] - 1, edges[:-1].astype(np.int64)
        starts = _block_starts(problem, ends, rate[slot_period])
        block_edges, is_kept = starts.nonzero()[0], starts[cells.slot]
        kept, self.merged = is_kept.nonzero()[0], is_kept.cumsum() - 1
        task, block = cells.task[kept], (starts.cumsum() - 1)[cells.slot[kept]]
        first_slot, last = block_edges[:-1], self.merged[ends]
        sizes = (block_edges[1:] - first_slot).astype(float)
        slots = self.slots = sizes[block]

        limit_kw = max(
            problem.limit_kw if is_cut else min(problem.limit_kw, problem.reach_kw), 1e-6
        )
        bound_kw = limit_kw * (edges[block_edges[1:]] - edges[first_slot])
        rate, sum_targets, parents = rate[slot_period[first_slot]], -bound_kw, slot_period[:0]
        if is_cut and not is_linear:
            rate, parents = np.asarray(problem.reference_kw), len(sizes) + slot_period
            sum_targets = np.append(sum_targets, np.full(tasks.periods, -1.0))
            bound_kw = np.append(bound_kw, np.full(tasks.periods, limit_kw + 1))
            sizes = np.ones(len(bound_kw))

        count, lowest_kwh = len(kept), tasks.min_kwh[used]
        short_kwh = np.maximum(tasks.target_kwh[used] - lowest_kwh, 0)
        table = np.zeros((ROWS, count))
        table[GAIN] = (tasks.charge_efficiency * tasks.step_h)[task]
        table[DRAIN] = (tasks.step_h / tasks.discharge_efficiency)[task]
        table[CARRIES] = 1.0
        table[CARRIES][last] = 0.0
        table[TARGET][self.merged[cells.offsets[used]]] = tasks.stored_kwh[used] - lowest_kwh
        table[TARGET][last] -= short_kwh
        super().__init__(table, block, last, parents, sum_targets)

        room_kwh = (tasks.max_kwh - tasks.min_kwh)[task]
        room_kwh[last] -= short_kwh
        # A block's last level stands for half of its own levels, and half of the next block's.
        levels = (slots + 1) / 2
        levels[:-1] += (slots[1:] - 1) / 2 * table[CARRIES, :-1]
        levels[last] = 1
        most_kw = problem.max_discharge_kw[kept]
        self.discharges = bool(most_kw.any())
        fed = count * self.discharges
        self.each_width = np.concatenate(
            [problem.max_charge_kw[kept], room_kwh, most_kw[:fed], short_kwh, 2 * bound_kw / sizes]
        )
        self.copies = np.concatenate([slots, levels, slots[:fed], np.ones(len(used)), sizes])
        self.width = self.each_width * self.copies
        self.width[count : 2 * count] = room_kwh
        self.copies *= self.each_width > 1e-9

        self.cost, self.curvature = np.zeros((2, len(self.width)))
        self.cost[2 * count : 2 * count + fed] = problem.discharge_cost
        self.cost[2 * count + fed : -len(sizes)] = problem.shortfall_cost[used] / tasks.step_h
        if is_linear:
            self.cost[-len(rate) :] = rate
        else:
            sizes, bound_kw = sizes[-len(rate) :], bound_kw[-len(rate) :]
            self.cost[-len(rate) :] = -2 * (bound_kw / sizes + rate)
            self.curvature[-len(rate) :] = 2 / (sizes * problem.steepest)
        self.cost /= problem.steepest
        movable_kwh = np.where(tasks.max_discharge_kw > 0, tasks.min_kwh, tasks.stored_kwh)
        self.scale = float((tasks.max_kwh - movable_kwh)[used].sum()) / tasks.step_h + 1e-3
