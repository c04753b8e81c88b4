"""A relaxation of the second stage that is cheap, and never costs more than the real one."""

import numpy as np

from agents.optimisers.linear import Program, Term
from agents.regulation.commitment import Capacities, CommitmentProblem, gain_bounds_mwh
from agents.regulation.recourse import SLACK_MWH, wear_per_mwh
from cosim.policy.regulation import STEP_H, STEPS_PER_HOUR

TURNS_PER_HOUR = 20
"""The most changes of direction, on average, that are modelled one by one."""


def add_relaxed_recourse(
    program: Program, problem: CommitmentProblem, held: Capacities
) -> list[Term]:
    """Rows that the hourly means of any second stage satisfy, and the cost of those means."""
    assert problem.scenarios is not None
    hours, probability = problem.hours, problem.scenarios.probability
    signal_mw = problem.scenarios.signal_mw.reshape(-1, hours, STEPS_PER_HOUR).swapaxes(0, 1)
    weight_h = np.repeat(probability * STEP_H, STEPS_PER_HOUR)
    need_mw = np.maximum([signal_mw, -signal_mw], 0).reshape(2, hours, -1)
    called_h = (need_mw > 0) @ weight_h
    up_share = (signal_mw >= 0).reshape(hours, -1) @ weight_h

    # Expected MWh, up and down, by hour.
    by_units, short = program.variables((2, 2, hours))
    by_group = program.variables(held.group_mw.swapaxes(0, 1).shape)
    program.equal(need_mw @ weight_h, (1, short), (1, by_units), (1, by_group))
    program.at_most(0, (1, by_group), (-called_h, held.group_mw.swapaxes(0, 1)))
    unit_mw, fleet_mw = program.variables((2, 2, hours))
    program.equal(0, (-1, unit_mw), (1, held.unit_mw.swapaxes(0, 1)))
    program.equal(0, (-1, fleet_mw), (1, held.group_mw.swapaxes(0, 1)))

    # What exceeds some providers' capacity falls to the others, or short.
    elsewhere = program.variables(short.shape)
    rows = program.equal(0, (1, short), (-1, elsewhere))
    is_turn = _add_sharpest_turns(program, problem, held, (unit_mw, fleet_mw), rows)
    is_turn = is_turn.reshape(-1, hours, STEPS_PER_HOUR).swapaxes(0, 1).reshape(hours, -1)
    slope, level = _excess_tangents(need_mw * ~is_turn, weight_h)
    program.at_least(level, (1, elsewhere), (slope, unit_mw), (slope, fleet_mw))
    if problem.units_regulate and problem.vehicles_regulate and problem.groups:
        slope, level = (each[::3] for each in _excess_tangents(need_mw, weight_h))
        program.at_least(level, (1, short), (1, by_group[:, None]), (slope, unit_mw))
        program.at_least(level, (1, short), (1, by_units), (slope, fleet_mw))
    if problem.units_regulate:
        swing = program.variables(
            held.unit_mw.shape[1:], 0, problem.units.regulation_ramp_mw[:, None]
        )
        program.at_most(0, (1, swing), (-1, held.unit_mw))
        total = program.variables((hours,))
        program.equal(0, (-1, total), (1, swing), (1, fleet_mw))
        slope, level = _excess_tangents(_swings_mw(signal_mw).reshape(hours, -1), weight_h)
        program.at_least(level, (slope, total), (1, short[:, None]))

    costs: list[Term] = [
        _deployment_cost(program, problem, held, by_units, called_h),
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


def _deployment_cost(
    program: Program,
    problem: CommitmentProblem,
    held: Capacities,
    by_units: np.ndarray,
    called_h: np.ndarray,
) -> Term:
    """Where the units' costs differ, each deploys at most its capacity whenever it is called."""
    per_mwh = problem.deployment_costs_per_mwh
    if not np.ptp(per_mwh, axis=1).any():
        return per_mwh[:, 0], by_units
    by_unit = program.variables(per_mwh.shape)
    program.equal(0, (-1, by_units), (1, by_unit.swapaxes(0, 1)))
    program.at_most(0, (1, by_unit), (-called_h[:, None], held.unit_mw))
    return per_mwh, by_unit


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


def _add_sharpest_turns(
    program: Program,
    problem: CommitmentProblem,
    held: Capacities,
    totals_mw: tuple[np.ndarray, np.ndarray],
    short: np.ndarray,
) -> np.ndarray:
    """Adds the steps of the turns that the running units cannot ramp through, each on its own.

    Takes their expected shortfall off the rows `short`, and returns which steps they are.
    """
    assert problem.scenarios is not None
    signal_mw, ramp_mw = problem.scenarios.signal_mw, problem.units.regulation_ramp_mw
    swing_mw = np.abs(np.diff(signal_mw)) * (signal_mw[:, 1:] * signal_mw[:, :-1] < 0)
    largest = np.argsort(-swing_mw, axis=None, kind="stable")[: TURNS_PER_HOUR * problem.hours]
    sharp = largest[swing_mw.flat[largest] > ramp_mw @ (problem.state_h > 0)]
    path, first = np.unravel_index(sharp[: len(sharp) * problem.units_regulate], swing_mw.shape)
    is_own = np.zeros(signal_mw.shape, dtype=bool)
    is_own[path, first] = is_own[path, first + 1] = True

    scenario, step = np.nonzero(is_own)
    slot = (signal_mw[is_own] < 0) * problem.hours + step // STEPS_PER_HOUR
    by_units, missed = program.variables((2, len(step)))
    unit_mw, fleet_mw = (each.ravel()[slot] for each in totals_mw)
    program.at_least(np.abs(signal_mw[is_own]), (1, by_units), (1, missed), (1, fleet_mw))
    program.at_most(0, (1, by_units), (-1, unit_mw))
    program.extend(short.ravel()[slot], (-STEP_H * problem.scenarios.probability[scenario], missed))

    # Turns between the same two directions and hours share the units' range.
    before = (np.cumsum(is_own) - 1).reshape(is_own.shape)[path, first]
    ends = np.sort([slot[before], slot[before + 1]], axis=0)
    kinds, kind = np.unique(ends, axis=1, return_inverse=True)
    capacity = held.unit_mw.swapaxes(0, 1).reshape(len(ramp_mw), -1)
    range_mw = program.variables((len(ramp_mw), kinds.shape[1]), 0, ramp_mw[:, None])
    program.at_most(0, (1, range_mw), (-1, capacity[:, kinds[0]]), (-1, capacity[:, kinds[1]]))
    program.at_most(
        0, (1, by_units[before]), (1, by_units[before + 1]), (-1, range_mw[:, kind.ravel()])
    )
    return is_own
