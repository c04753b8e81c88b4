from dataclasses import replace

import numpy as np
import pytest
from random_problems import random_problem

from agents.aggregators.mpc.cvxpy_twin import solve_with_cvxpy
from agents.aggregators.mpc.interior_point import interior_point
from agents.aggregators.mpc.schedule import schedule, solve_fast
from cosim.policy.offers import offer_for

OBJECTIVES = ["track", "flatten", "cost"]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("discharge", "tolerance"), [(False, 1e-4), (True, 5e-3)])
def test_the_fast_solver_agrees_with_its_twin(objective, discharge, tolerance):
    for seed in range(25):
        problem = random_problem(seed, objective, discharge)
        if not len(problem.cells.task):  # `schedule` asks no solver where nothing can move
            continue
        fast, twin = solve_fast(problem), solve_with_cvxpy(problem)
        assert fast.objective == pytest.approx(twin.objective, rel=tolerance, abs=1e-6)
        assert fast.shortfall_kwh.sum() == pytest.approx(twin.shortfall_kwh.sum(), abs=1e-4)
        if objective != "cost":  # the optimal total is unique, so this holds under any base load
            assert fast.total_kw == pytest.approx(twin.total_kw, abs=0.01 * problem.reach_kw)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_schedules_are_ones_that_batteries_can_follow(objective):
    for seed in range(25):
        problem = random_problem(seed, objective, discharge=True)
        solution, tasks, cells = schedule(problem), problem.tasks, problem.cells
        assert not np.minimum(solution.charge_kw, solution.discharge_kw).any()
        assert np.abs(solution.total_kw).max() <= problem.limit_kw + 1e-5
        for task in range(len(tasks)):
            own = cells.task == task
            gain_kw = solution.charge_kw[own] * tasks.charge_efficiency[task]
            loss_kw = solution.discharge_kw[own] / tasks.discharge_efficiency[task]
            stored_kwh = tasks.stored_kwh[task] + np.cumsum(gain_kw - loss_kw) * tasks.step_h
            assert (stored_kwh >= tasks.min_kwh[task] - 1e-2).all()
            assert (stored_kwh <= tasks.max_kwh[task] + 1e-2).all()


def test_an_offer_admits_every_schedule_that_meets_the_needs():
    checked = 0
    for seed in range(25):
        problem = random_problem(seed, "cost", discharge=False)
        solution = schedule(problem)
        offer = offer_for(problem.tasks, problem.limit_kw, flexible=True)
        if solution.shortfall_kwh.sum() < 1e-5:
            checked += 1
            drawn_kwh = np.cumsum(solution.total_kw) * problem.tasks.step_h
            assert (solution.total_kw <= offer.max_kw + 1e-4).all()
            assert (offer.min_kwh - 1e-4 <= drawn_kwh).all()
            assert (drawn_kwh <= offer.max_kwh + 1e-4).all()
    assert checked >= 10


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_two_agree_where_periods_are_cut_at_arrivals_and_departures(objective):
    for seed in range(8):
        problem = random_problem(seed, objective, discharge=seed % 2, count=8)
        cuts = np.round([problem.tasks.start_h, problem.tasks.end_h], 10).ravel()
        problem = replace(problem, cuts=cuts, limit_kw=9.0)
        fast, twin = solve_fast(problem), solve_with_cvxpy(problem)
        assert fast.objective == pytest.approx(twin.objective, rel=5e-3)
        assert fast.shortfall_kwh.sum() == pytest.approx(twin.shortfall_kwh.sum(), abs=1e-4)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_two_agree_where_many_short_periods_are_alike(objective):
    for seed in range(6):
        problem = random_problem(seed, objective, discharge=seed % 2, count=4, periods=144)
        name = "price_per_kwh" if objective == "cost" else "reference_kw"
        problem = replace(problem, limit_kw=6.0, **{name: getattr(problem, name)[::24].repeat(24)})
        fast, twin = interior_point(problem), solve_with_cvxpy(problem)
        assert fast.objective == pytest.approx(twin.objective, rel=1e-5, abs=1e-5)
        assert fast.shortfall_kwh.sum() == pytest.approx(twin.shortfall_kwh.sum(), abs=1e-4)
        assert np.abs(fast.total_kw).max() <= 6 + 1e-6
        assert (fast.charge_kw <= problem.max_charge_kw + 1e-9).all()
        assert (fast.discharge_kw <= problem.max_discharge_kw + 1e-9).all()


@pytest.mark.parametrize("seed", [1, 2, 54])
def test_a_search_that_rounding_throws_off_course_keeps_its_best_schedule(seed):
    problem = random_problem(seed, "flatten", discharge=seed % 2 == 0, count=2, periods=720)
    best_kw = solve_with_cvxpy(problem).total_kw
    for last_digits in range(8):
        ratings_kw = problem.tasks.max_charge_kw * (1 + last_digits * 2.3e-16)
        nudged = replace(problem, tasks=replace(problem.tasks, max_charge_kw=ratings_kw))
        assert interior_point(nudged).total_kw == pytest.approx(best_kw, abs=0.1)
