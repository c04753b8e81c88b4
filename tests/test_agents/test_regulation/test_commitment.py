"""The two-stage commitment, against brute force, closed forms and the single MILP."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from commitment_problems import (
    group,
    one_path,
    problem,
    random_prices,
    random_two_stage,
    random_units,
    units,
)

from agents.regulation.commitment import IMBALANCE_COST_PER_MWH, Lines
from agents.regulation.decomposition import solve_as_one, solve_by_decomposition

MARKET = {"unit_pay_per_mw": 2, "vehicle_pay_per_mw": 3, "shortfall_cost_per_mwh": 10_000}


def cost_by_merit_order(fleet, load_mw, is_on):
    """Infinite for a commitment that breaks a minimum time."""
    cost, state_h = 0.0, list(fleet.initial_h)
    for load, on in zip(load_mw, is_on, strict=True):
        for unit, hours in enumerate(state_h):
            if on[unit] and hours < 0:
                if -hours < fleet.min_down_h[unit]:
                    return np.inf
                is_hot = -hours <= fleet.min_down_h[unit] + fleet.cooling_h[unit]
                cost += (fleet.hot_start_cost if is_hot else fleet.cold_start_cost)[unit]
            if not on[unit] and 0 < hours < fleet.min_up_h[unit]:
                return np.inf
            state_h[unit] = max(hours, 0) + 1 if on[unit] else min(hours, 0) - 1
        left_mw = load - fleet.min_mw @ on
        for unit in sorted(np.flatnonzero(on), key=lambda each: fleet.cost[each, 1]):
            extra_mw = min(max(left_mw, 0), fleet.max_mw[unit] - fleet.min_mw[unit])
            cost += fleet.cost[unit, 0] + fleet.cost[unit, 1] * (fleet.min_mw[unit] + extra_mw)
            left_mw -= extra_mw
        cost += IMBALANCE_COST_PER_MWH * abs(left_mw)
    return cost


@pytest.mark.parametrize("seed", range(10))
def test_the_commitment_is_the_cheapest_of_all(seed):
    random = np.random.default_rng(seed)
    fleet, load_mw = random_units(random), random.uniform(20, 160, 5)
    hours = [np.array([1, *on]) for on in itertools.product([0, 1], repeat=2)]
    best = min(cost_by_merit_order(fleet, load_mw, on) for on in itertools.product(hours, repeat=5))
    assert solve_as_one(problem(fleet, load_mw, ramps=False), 0).cost == pytest.approx(best)


@pytest.mark.parametrize("seed", range(12))
def test_the_decomposition_and_the_single_milp_agree_within_their_gaps(seed):
    case = replace(random_two_stage(seed), **random_prices(seed) if seed % 3 else {})
    whole, parts = solve_as_one(case, 1e-6), solve_by_decomposition(case, 1e-3)
    assert parts.gap <= 1e-3 and whole.gap <= 2e-6
    assert parts.bound <= whole.cost * (1 + 1e-7)
    assert whole.bound <= parts.cost * (1 + 1e-7)


@pytest.mark.parametrize("seed", [0, 3, 4, 7])
def test_joint_is_never_dearer_than_units_only_however_loose_the_gap(seed):
    case = replace(random_two_stage(seed), vehicle_pay_per_mw=500)
    alone = solve_by_decomposition(replace(case, vehicles_regulate=False), 1e-4)
    assert solve_by_decomposition(case, 0.5, start=alone).cost <= alone.cost


def test_ramps_hold_from_the_hour_before_and_between_hours():
    fleet = units([100, 100], [10, 50], ramp_mw_per_h=[20, 100])
    plan = solve_as_one(problem(fleet, [90, 90, 40], output_mw=np.array([30.0, 0])), 0)
    assert plan.output_mw[0] == pytest.approx([50, 60, 40], abs=1e-4)


def test_a_line_limit_commits_a_dearer_unit():
    fleet = units([100, 100], [10, 50], fixed=5, initial_h=[9, -9])
    # The second unit stands at the load, so the line carries what it leaves.
    line = Lines(
        limit_mw=np.array([60.0]),
        base_mw=np.array([[50.0, 80]]),
        unit_factors=np.array([[0.0, -1]]),
        group_factors=np.zeros((1, 0)),
    )
    free = problem(fleet, [50, 80])
    assert not solve_as_one(free, 0).is_on[1].any()
    limited = solve_as_one(replace(free, lines=line), 0)
    assert limited.is_on[1].tolist() == [False, True]
    assert limited.output_mw[1, 1] == pytest.approx(20)


def test_vehicles_take_what_the_unit_cannot_ramp():
    cars = group([10], 50, [40], [60], 100)
    case = problem(
        units([120], [10]), [50], groups=(cars,), scenarios=one_path([14] * 12), **MARKET
    )
    plan = solve_by_decomposition(case, 1e-7)
    assert plan.held.unit_mw[:, 0, 0] == pytest.approx([10, 0], abs=1e-3)
    assert plan.held.group_mw[:, 0, 0] == pytest.approx([4, 0], abs=1e-3)


def test_a_change_of_direction_is_limited_by_the_ramp():
    case = problem(units([120], [10]), [50], scenarios=one_path([8] * 6 + [-8] * 6), **MARKET)
    missed_mwh = (16 - 10) / 12
    cost = solve_by_decomposition(case, 1e-7).costs["regulation_shortfall_cost"]
    assert cost == pytest.approx([10_000 * missed_mwh], rel=1e-4)


def test_a_deep_discharge_costs_what_the_stress_curve_says():
    cars = group([6], 8, [0], [8], 8)
    case = problem(units([120], [10]), [50], groups=(cars,), scenarios=one_path([6] * 12), **MARKET)
    plan = solve_as_one(replace(case, units_regulate=False, price_per_mwh=np.array([1e3])), 0)
    expected = 130_000 * 8 * 5.24e-4 * 0.75**2.03
    assert plan.costs["regulation_wear_cost"] == pytest.approx([expected], rel=1e-4)


def test_a_group_falls_short_of_the_signal_and_not_of_its_drivers():
    cars = group([6], 4, [8], [10], 12)
    case = problem(units([120], [10]), [50], groups=(cars,), scenarios=one_path([5] * 12), **MARKET)
    plan = solve_as_one(replace(case, units_regulate=False), 0)
    # Of 6 MWh of base charging the drivers need 4, so 2 can be given up.
    assert plan.costs["regulation_shortfall_cost"] == pytest.approx([10_000 * 3], rel=1e-4)
