import dataclasses
import itertools

import cvxpy as cp
import numpy as np
import pytest

from agents.aggregators.mpc.cvxpy_twin import solve_with_cvxpy
from agents.aggregators.mpc.problem import Problem
from agents.swap.nearest_path import squared_distances
from agents.swap.station_reference import GAP, solve_exactly
from agents.swap.station_schedule import StationProblem, track_plan
from cosim.policy.tasks import Tasks

NO_STOCK_RULE = np.zeros(24, dtype=int)


def station(random, count, periods, step_h=1.0, spells=2):
    """Batteries that all can be full by their deadlines."""
    same, horizon_h = np.ones(count), periods * step_h
    start_h = np.maximum(random.uniform(-0.3, 0.5, count), 0) * horizon_h
    end_h = np.minimum(start_h + random.uniform(0.3, 1.5, count) * horizon_h, horizon_h)
    need_kwh = random.random(count) * np.minimum(25, 6.3 * (end_h - start_h))
    tasks = Tasks(
        *(periods, step_h, start_h, end_h, 28.8 - need_kwh, 28.8 * same, 3.2 * same, 28.8 * same),
        *(7 * same, 7 * same, 0.9 * same, 0.9 * same),
    )
    return StationProblem(tasks, np.full(count, spells), np.zeros(count, bool), periods)


def assert_can_be_followed(problem, power_kw):
    tasks = problem.tasks
    assert (np.abs(power_kw) <= 7 * problem.share + 1e-9).all()
    gain_kw = np.where(power_kw > 0, 0.9 * power_kw, power_kw / 0.9)
    stored_kwh = tasks.stored_kwh[:, None] + np.cumsum(gain_kw, axis=1) * tasks.step_h
    assert 3.2 - 1e-5 <= stored_kwh.min() <= stored_kwh.max() <= 28.8 + 1e-5
    assert stored_kwh[:, -1] == pytest.approx(tasks.target_kwh, abs=1e-5)
    for own_kw, spells, discharging in zip(
        power_kw, problem.spells, problem.discharging, strict=True
    ):
        feeds = [discharging, *(own_kw[np.abs(own_kw) > 1e-6] < 0)]
        assert sum(now and not before for before, now in itertools.pairwise(feeds)) <= spells


@pytest.mark.parametrize("seed", range(30))
def test_any_plan_gives_a_schedule_within_every_rule(seed):
    random = np.random.default_rng(seed)
    count, periods = random.integers(1, 60), random.integers(1, 40)
    problem = dataclasses.replace(
        station(random, count, periods, step_h=random.choice([0.25, 1.0])),
        spells=random.integers(0, 3, count),
        discharging=random.random(count) < 0.3,
    )
    plan_kw = random.normal(0, count * random.choice([0.1, 3, 1e4]), periods)
    assert_can_be_followed(problem, track_plan(problem, plan_kw))


@pytest.mark.parametrize("limit_kw", [np.inf, 150])
@pytest.mark.parametrize("seed", range(3))
def test_it_reaches_the_convex_optimum_where_reversals_are_free(seed, limit_kw):
    random = np.random.default_rng(seed)
    problem = dataclasses.replace(station(random, 60, 16, spells=9), limit_kw=limit_kw)
    plan_kw = 200 * np.sin(np.arange(16) / 2.5 + 3)
    best = solve_with_cvxpy(Problem(problem.tasks, plan_kw, limit_kw=limit_kw))
    total_kw = track_plan(problem, plan_kw).sum(axis=0)
    assert np.abs(total_kw).max() <= 1.005 * limit_kw
    assert np.square(total_kw - plan_kw).sum() == pytest.approx(
        np.square(best.total_kw - plan_kw).sum(), abs=2e-3 * plan_kw @ plan_kw
    )


def test_it_does_not_cycle_batteries_to_burn_energy():
    problem = station(np.random.default_rng(0), 30, 12)
    assert track_plan(problem, np.full(12, 500.0)).min() >= 0


def test_the_reference_finds_the_best_of_all_patterns_for_one_battery():
    problem = station(np.random.default_rng(3), 1, 6, spells=1)
    tasks = dataclasses.replace(problem.tasks, start_h=np.zeros(1), end_h=np.full(1, 6.0))
    problem, plan_kw = dataclasses.replace(problem, tasks=tasks), np.array([-3, 6, -5, 7, -2, 6.0])
    least = np.inf
    for first, last in itertools.combinations_with_replacement(range(7), 2):
        feeds, power = (np.arange(6) >= first) & (np.arange(6) < last), cp.Variable(6)
        stored = tasks.stored_kwh[0] + cp.cumsum(cp.multiply(np.where(feeds, 1 / 0.9, 0.9), power))
        rules = [power >= -7 * feeds, power <= 7 * ~feeds, stored >= 3.2, stored <= 28.8]
        cost = cp.Minimize(cp.sum_squares(power - plan_kw))
        least = min(least, cp.Problem(cost, [*rules, stored[-1] == 28.8]).solve(solver="CLARABEL"))
    reference = solve_exactly(problem, plan_kw, NO_STOCK_RULE)
    assert_can_be_followed(problem, reference.power_kw)
    found = np.square(reference.power_kw[0] - plan_kw).sum()
    slack = 0.015 * least + GAP * plan_kw @ plan_kw
    assert least - slack <= reference.least_kw2 <= least <= found + 1e-6 <= least + slack


def test_the_reference_fills_as_many_as_the_stock_needs():
    problem = station(np.random.default_rng(1), 6, 10)
    tasks = dataclasses.replace(problem.tasks, start_h=np.zeros(6), end_h=np.full(6, 10.0))
    problem, plan_kw = dataclasses.replace(problem, tasks=tasks), np.repeat([-20.0, 40], 5)
    for wanted in (0, 4):
        power_kw = solve_exactly(problem, plan_kw, np.repeat([0, wanted], 5)).power_kw
        assert np.sum(np.abs(power_kw[:, 5:]).max(axis=1) < 1e-5) == wanted


@pytest.mark.seeds(6)
def test_it_is_near_the_mixed_integer_optimum_where_reversals_bind(seed):
    problem = station(np.random.default_rng(seed), 10, 10, spells=1)
    plan_kw = 25 * np.array([-1, 1, -1, 1, 1, -1, 1, -1, 1, 1.0])
    missed_kw2 = np.square(track_plan(problem, plan_kw).sum(axis=0) - plan_kw).sum()
    least_kw2 = solve_exactly(problem, plan_kw, NO_STOCK_RULE).least_kw2
    assert least_kw2 - 1e-6 <= missed_kw2 <= least_kw2 + 0.01 * plan_kw @ plan_kw


@pytest.mark.parametrize("seed", range(8))
def test_the_distance_to_an_offer_is_that_of_a_plain_model(seed):
    random = np.random.default_rng(seed)
    inside_kw, widths = random.normal(0, 5, 12), random.exponential(3, (4, 12))
    widths[:, random.random(12) < 0.2] = 0
    middle = np.array([inside_kw, inside_kw, *[np.cumsum(inside_kw) * 0.5] * 2])
    bounds, plan_kw = middle + widths * [[-1], [1], [-1], [1]], random.normal(0, 10, 12)
    power = cp.Variable(12)
    energy = cp.cumsum(power) * 0.5
    rules = [power >= bounds[0], power <= bounds[1], energy >= bounds[2], energy <= bounds[3]]
    least = cp.Problem(cp.Minimize(cp.sum_squares(power - plan_kw)), rules).solve(solver="CLARABEL")
    assert squared_distances(plan_kw[None], bounds, 0.5)[0] == pytest.approx(least, rel=1e-5)
