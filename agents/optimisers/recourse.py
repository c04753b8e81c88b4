"""The second stage of joint regulation, and a relaxation of it that is cheap and never too high.

In each scenario, every 5 minutes, with the whole path known:

    minimise   units' deployed energy + the groups' extra charging + wear + shortfall
    such that  deployments, all in the signal's direction, and the shortfall sum to the signal;
               each is within its capacity, and a unit's changes by at most a step's ramp;
               a group's energy, held in segments of depth, stays within its drivers' bounds.

Deploying nothing is always possible, so every first stage has a second.
"""

import numpy as np

from agents.optimisers.commitment import Capacities, CommitmentProblem, gain_bounds_mwh
from agents.optimisers.linear import Program, Term
from cosim.policy.regulation import STEP_H, STEPS_PER_HOUR, VehicleGroup

SLACK_MWH = 2e-6
"""Looser than the first stage, so that its rounding leaves the second feasible."""
Costs = dict[str, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]
"""By part: factors, variables, and the hour of each."""


def add_recourse(
    program: Program, problem: CommitmentProblem, held: Capacities, signal_mw: np.ndarray
) -> Costs:
    """Adds one scenario's variables and rows, and returns its costs."""
    steps = np.arange(len(signal_mw))
    hour, is_down = steps // STEPS_PER_HOUR, (signal_mw < 0).astype(int)
    costs: Costs = {"regulation_deployment_cost": [], "regulation_wear_cost": []}

    def pay(part: str, per_mwh: np.ndarray | float, variables: np.ndarray, at: np.ndarray) -> None:
        factor, _, hours = np.broadcast_arrays(per_mwh * STEP_H, variables, at)
        costs.setdefault(part, []).append((factor.ravel(), variables.ravel(), hours.ravel()))

    short = program.variables(steps.shape)
    pay("regulation_shortfall_cost", problem.shortfall_cost_per_mwh, short, hour)
    sums = program.equal(np.abs(signal_mw), (1, short))
    if problem.units_regulate:
        capacity = held.unit_mw[is_down, :, hour].T
        deployed = program.variables(capacity.shape)
        pay("regulation_deployment_cost", problem.deployment_cost_per_mwh, deployed, hour)
        program.extend(sums, (1, deployed))
        program.at_most(0, (1, deployed), (-1, capacity))
        # Capacity is within a step's ramp, so only a change of direction can exceed it.
        turns = np.flatnonzero(np.diff(is_down))
        ramp_mw = problem.units.step_ramp_mw[:, None]
        program.at_most(ramp_mw, (1, deployed[:, turns]), (1, deployed[:, turns + 1]))

    price = np.broadcast_to(problem.price_per_mwh, problem.hours)
    for number, group in enumerate(problem.groups if problem.vehicles_regulate else ()):
        active = np.flatnonzero(group.mean_charge_kw > 0)
        if not len(active):
            continue
        own = steps[(hour >= active[0]) & (hour <= active[-1])]
        at, down = hour[own], is_down[own]
        deployed, base = program.variables(own.shape), held.base_mw[number, at]
        pay("regulation_charging_cost", price[at] * (2 * down - 1), deployed, at)
        program.extend(sums[own], (1, deployed))
        program.at_most(0, (1, deployed), (-1, held.group_mw[down, number, at]))

        shape = (problem.wear_segments, len(own))
        charge = program.variables(shape)
        discharge = program.variables(shape, 0, np.where(down, 0, np.inf))
        pay("regulation_wear_cost", wear_per_mwh(group, shape[0])[:, None], discharge, at)
        program.equal(0, (1 - 2 * down, deployed), (-1, base), (1, charge), (-1, discharge))
        program.at_most(0, (-1, base[down == 0]), (1, charge[:, down == 0]))
        segment_mwh = group.capacity_kwh / 1000 / shape[0] + SLACK_MWH
        stored = program.variables((shape[0], len(own) + 1), 0, segment_mwh)
        program.equal(
            0,
            (1, stored[:, 1:]),
            (-1, stored[:, :-1]),
            (-STEP_H * group.charge_efficiency, charge),
            (STEP_H / group.discharge_efficiency, discharge),
        )
        edges_h = np.arange(own[0], own[-1] + 2) * STEP_H
        low_mwh, high_mwh = (
            group.stored_kwh / 1000 + np.interp(edges_h, np.arange(len(gain) + 1), [0, *gain])
            for gain in gain_bounds_mwh(group, SLACK_MWH)
        )
        low_mwh[0] = high_mwh[0] = group.stored_kwh / 1000
        rows = program.constrain(low_mwh, high_mwh, (1, stored[0]))
        program.extend(rows, (1, stored[1:]))
    return costs


def wear_per_mwh(group: VehicleGroup, segments: int) -> np.ndarray:
    """The cost of a MWh fed in from each segment of depth, the shallowest first."""
    life_used = np.diff(group.wear_of_cycle(np.linspace(0, 1, segments + 1)))
    segment_mwh = group.capacity_kwh / 1000 / segments * group.discharge_efficiency
    return group.replacement_cost * life_used / segment_mwh


def add_relaxed_recourse(
    program: Program, problem: CommitmentProblem, held: Capacities
) -> list[Term]:
    """Rows that the hourly means of any second stage satisfy, and the cost of those means."""
    assert problem.scenarios is not None
    hours, probability = problem.hours, problem.scenarios.probability
    signal_mw = problem.scenarios.signal_mw.reshape(-1, hours, STEPS_PER_HOUR).swapaxes(0, 1)
    weight_h = np.repeat(probability * STEP_H, STEPS_PER_HOUR)
    need_mw = np.maximum([signal_mw, -signal_mw], 0).reshape(2, hours, -1)
    up_share = (signal_mw >= 0).reshape(hours, -1) @ weight_h

    # Expected MWh, up and down, by hour.
    by_units, short = program.variables((2, 2, hours))
    by_group = program.variables(held.group_mw.swapaxes(0, 1).shape)
    program.equal(need_mw @ weight_h, (1, short), (1, by_units), (1, by_group))
    program.at_most(0, (1, by_group), (-((need_mw > 0) @ weight_h), held.group_mw.swapaxes(0, 1)))
    unit_mw, fleet_mw = program.variables((2, 2, hours))
    program.equal(0, (-1, unit_mw), (1, held.unit_mw.swapaxes(0, 1)))
    program.equal(0, (-1, fleet_mw), (1, held.group_mw.swapaxes(0, 1)))

    # What exceeds some providers' capacity falls to the others, or short.
    slope, level = _excess_tangents(need_mw, weight_h)
    program.at_least(level, (1, short), (slope, unit_mw), (slope, fleet_mw))
    if problem.units_regulate and problem.vehicles_regulate and problem.groups:
        slope, level = slope[::3], level[::3]
        program.at_least(level, (1, short), (1, by_group[:, None]), (slope, unit_mw))
        program.at_least(level, (1, short), (1, by_units), (slope, fleet_mw))
    if problem.units_regulate:
        swing = program.variables(held.unit_mw.shape[1:], 0, problem.units.step_ramp_mw[:, None])
        program.at_most(0, (1, swing), (-1, held.unit_mw))
        total = program.variables((hours,))
        program.equal(0, (-1, total), (1, swing), (1, fleet_mw))
        slope, level = _excess_tangents(_swings_mw(signal_mw).reshape(hours, -1), weight_h)
        program.at_least(level, (slope, total), (1, short[:, None]))

    costs: list[Term] = [
        (problem.deployment_cost_per_mwh, by_units),
        (problem.shortfall_cost_per_mwh, short),
        (-problem.price_per_mwh, by_group[:, 0]),
        (problem.price_per_mwh, by_group[:, 1]),
    ]
    for group, (up, down), base in zip(problem.groups, by_group, held.base_mw, strict=True):
        discharge = program.variables((hours,))
        program.at_least(0, (1, discharge), (-1, up), (up_share, base))
        program.at_most(0, (1, discharge), (-1, up))
        gain = program.variables((hours,), *gain_bounds_mwh(group, SLACK_MWH))
        into = group.charge_efficiency
        lost = 1 / group.discharge_efficiency - into
        rows = program.equal(
            0, (1, gain), (-into, base), (into, up), (-into, down), (lost, discharge)
        )
        program.extend(rows[1:], (-1, gain[:-1]))
        costs.append((wear_per_mwh(group, problem.wear_segments).min(), discharge))
    return costs


def _excess_tangents(need_mw: np.ndarray, weight_h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected MWh above a capacity is at least level - slope x capacity, for each tangent.

    The k largest needs along the last axis give one, and the tail, where plans lie, gets most.
    """
    order = np.argsort(-need_mw, axis=-1, kind="stable")
    ordered_mw = np.take_along_axis(need_mw, order, -1)
    weights_h = weight_h[order] * (ordered_mw > 0)
    ranks = np.unique(np.geomspace(1, need_mw.shape[-1], 20).round().astype(int)) - 1
    slope, level = np.cumsum([weights_h, weights_h * ordered_mw], axis=-1)[..., ranks]
    return np.moveaxis(slope, -1, 0), np.moveaxis(level, -1, 0)


def _swings_mw(signal_mw: np.ndarray) -> np.ndarray:
    """The size of changes of direction along the last axis, no two of which share a step."""
    turns = signal_mw[..., 1:] * signal_mw[..., :-1] < 0
    padded = np.pad(np.abs(np.diff(signal_mw)) * turns, [(0, 0), (0, 0), (1, 2)])
    swing_mw = padded[..., 1:-1]
    return swing_mw * ((swing_mw > padded[..., :-2]) & (swing_mw >= padded[..., 2:]))
