"""Of many schedules that cost the same, `mpc` gives that of the whole problem, solved plainly."""

from dataclasses import replace

import numpy as np
import pytest
from random_problems import random_problem
from worlds import one_site

import cosim
from agents.aggregators.mpc import ModelPredictive
from agents.aggregators.mpc.schedule import solve_fast


def plain_mehrotra(matrix, target, cost, width, scale):
    distance, side = np.array([width, width]) / 2, np.array([[1], [-1]])
    dual, slope = 1 / distance.clip(min=1) + (side * cost).clip(min=0), cost
    while True:
        gap, primal = (distance * dual).sum(), target - matrix @ distance[0]
        if max(gap, np.abs(primal).sum()) < 1e-9 * scale:
            return distance[0]
        weight, aim = 1 / (dual / distance).sum(axis=0), 0.0
        normal = matrix * weight @ matrix.T
        for _ in ("predictor", "corrector"):
            pull = weight * ((side * aim / distance).sum(axis=0) - slope)
            push = matrix.T @ np.linalg.solve(normal, primal - matrix @ pull)
            move = side * (pull + weight * push)
            shift = (aim - dual * move) / distance - dual
            length = 1 / max((-move / distance).max(), (-shift / dual).max(), 1e-3)
            predicted = ((distance + min(length, 1) * move) * (dual + min(length, 1) * shift)).sum()
            aim = (predicted / gap) ** 3 * gap / dual.size - move * shift
        length = min(0.995 * length, 1)
        distance, dual = distance + length * move, dual + length * shift
        slope = slope - length * push


def net_kw_of_the_whole(problem):
    """By cell. The variables are charge, discharge, stored energy, shortfall and periods' sums."""
    tasks, cells, periods = problem.tasks, problem.cells, problem.tasks.periods
    task, each = cells.task, np.eye(len(cells.task))
    is_first, is_last = np.diff(task, prepend=-1) > 0, np.diff(task, append=len(tasks)) > 0
    used, in_slot = task[is_last], np.eye(periods)[:, cells.slot]
    balances = [
        -each * tasks.charge_efficiency[task] * tasks.step_h,
        each / tasks.discharge_efficiency[task] * tasks.step_h,
        each - np.eye(len(task), k=-1) * ~is_last,
        -each[:, is_last],
        0 * in_slot.T,
    ]
    sums = [in_slot, -in_slot, 0 * in_slot, 0 * in_slot[:, is_last], -np.eye(periods)]
    matrix, none = np.block([balances, sums]), np.zeros(len(task))
    limit_kw = np.full(periods, min(problem.limit_kw, problem.reach_kw))
    low_kwh = np.maximum(tasks.min_kwh[task], tasks.target_kwh[task] * is_last)
    lower = np.r_[none, none, low_kwh, none[is_last], -limit_kw]
    most = problem.max_charge_kw, problem.max_discharge_kw, tasks.max_kwh[task]
    width = np.concatenate([*most, low_kwh[is_last] - tasks.min_kwh[used], limit_kw]) - lower
    short_cost = problem.shortfall_cost[used] / tasks.step_h
    cost = np.r_[none, none + problem.discharge_cost, none, short_cost, problem.price_per_kwh]
    target = np.r_[tasks.stored_kwh[task] * is_first, 0 * limit_kw] - matrix @ lower
    floor_kwh = np.where(tasks.max_discharge_kw > 0, tasks.min_kwh, tasks.stored_kwh)
    scale, free = (tasks.max_kwh - floor_kwh)[used].sum() / tasks.step_h, width > 1e-9
    lower[free] += plain_mehrotra(
        matrix[:, free], target, cost[free] / problem.steepest, width[free], scale
    )
    return lower[: len(task)] - lower[len(task) : 2 * len(task)]


@pytest.mark.parametrize(("count", "periods"), [(6, 48), (3, 144), (20, 21)])
def test_the_shortened_equations_give_the_schedule_of_the_whole_problem(count, periods):
    for seed in range(4):
        problem = random_problem(seed, "cost", discharge=seed % 2, count=count, periods=periods)
        problem = replace(problem, price_per_kwh=np.repeat([0.2, 0.1, 0.3], periods // 3))
        fast = solve_fast(problem)
        net_kw = fast.charge_kw - fast.discharge_kw
        assert net_kw == pytest.approx(net_kw_of_the_whole(problem), abs=1e-3)


def test_each_period_is_the_first_of_the_whole_horizon():
    gaps_kw = []

    class Compared(ModelPredictive):
        def decide(self, now):
            power_kw = super().decide(now)
            if len(power_kw):
                problem = self._problem(now, now.vehicles.followed_by(now.expected))
                cells = problem.cells
                first_kw = net_kw_of_the_whole(problem) / cells.share * (cells.slot == 0)
                whole_kw = np.bincount(cells.task, first_kw, len(power_kw))[: len(power_kw)]
                gaps_kw.append(np.abs(power_kw - whole_kw).max())
            return power_kw

    world = one_site(
        {"name": Compared, "objective": "cost"}, {"vehicles": 4, "pattern": "workplace"}
    )
    cosim.run(world | {"time": {"step_minutes": 60}})
    assert len(gaps_kw) > 5 and max(gaps_kw) < 1e-3
