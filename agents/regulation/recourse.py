"""The second stage of joint regulation.

In each scenario, every 5 minutes, with the whole path known:

    minimise   units' deployed energy + the groups' extra charging + wear + shortfall
    such that  deployments, all in the signal's direction, and the shortfall sum to the signal;
               each is within its capacity, and a unit's changes by at most a step's ramp;
               a group's energy, held in segments of depth, stays within its drivers' bounds.

Deploying nothing is always possible, so every first stage has a second.
"""

import numpy as np

from agents.optimisers.linear import Program
from agents.regulation.commitment import Capacities, CommitmentProblem, gain_bounds_mwh
from cosim.policy.battery_tables import STRESS_EXPONENT, STRESS_FACTOR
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
        per_mwh = problem.deployment_costs_per_mwh[is_down, :, hour].T
        pay("regulation_deployment_cost", per_mwh, deployed, hour)
        program.extend(sums, (1, deployed))
        program.at_most(0, (1, deployed), (-1, capacity))
        # Capacity is within a step's ramp, so only a change of direction can exceed it.
        turns = np.flatnonzero(np.diff(is_down))
        ramp_mw = problem.units.regulation_ramp_mw[:, None]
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
    if not group.capacity_kwh:  # logged stays that took no energy
        return np.zeros(segments)
    life_used = np.diff(STRESS_FACTOR * np.linspace(0, 1, segments + 1) ** STRESS_EXPONENT)
    segment_mwh = group.capacity_kwh / 1000 / segments * group.discharge_efficiency
    return group.replacement_cost * life_used / segment_mwh
