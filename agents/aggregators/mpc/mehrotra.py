"""Mehrotra's interior-point method, for a programme that solves its own normal equations.

Of several optima it finds one that lies among them, at no corner.
"""

from typing import Protocol

import numpy as np

from agents.aggregators.mpc.lanes import (
    LANES,
    InLanes,
    aligned_zeros,
    is_positive,
    larger,
    largest,
    total,
)
from agents.optimisers.failure import SolverFailure
from cosim.base.compiled import compiled

MAX_ITERATIONS = 150
GAP, ACCEPTABLE_GAP = 1e-9, 1e-6
"""The duality gap, relative to the programme's scale."""
ASTRAY = 1e6
"""Once the gap is this many times the first, rounding in the slopes has changed the objective."""
FIXED = 1e-9
"""A variable with no more width than this stays at 0."""

# The rows of the method's state, which has a column a variable. Few rows fit a faster cache.
ROWS = 10
(
    BELOW,  # the distance to the lower bound
    ABOVE,
    LOW,  # that bound's multiplier, which is 0 only where the bounds fix the variable
    HIGH,
    SLOPE,  # of the Lagrangian without the bounds
    WEIGHT,
    MOVE,  # the Newton step; before `_step`, the step if prices stood still
    LOW_MOVE,  # before `_step`, the part of it that the corrector adds
    HIGH_MOVE,
    PUSH,  # what the prices' step takes off the slope; before `push`, where `MOVE` would lead
) = range(ROWS)


class BoxedProgramme(Protocol):
    """minimise cost'v + v'Qv / 2 such that A v = target and 0 <= v <= width.

    `LANES` divides the length of each array.
    """

    cost: np.ndarray
    curvature: np.ndarray
    """The end of the diagonal of Q, whose rest is 0."""
    width: np.ndarray
    scale: float

    def imbalance(self, values: np.ndarray) -> float:
        """The sum of |target - A values|."""

    def factorise(self, weight: np.ndarray) -> bool:
        """Factorises N = A diag(weight) A', and says whether it could."""

    def push(self, values: np.ndarray) -> None:
        """Replaces them by A' inverse(N) (target - A values)."""


def mehrotra(model: BoxedProgramme) -> np.ndarray:
    state, curvature = aligned_zeros(ROWS, len(model.width)), model.curvature
    bounds = _start(state, model.cost, curvature, model.width)
    values, weight, push = state[BELOW], state[WEIGHT], state[PUSH]
    scale, length, best_error, best = model.scale, 0.0, np.inf, values
    first_gap = 0.0
    for _ in range(MAX_ITERATIONS):
        gap, stationarity = _advance(state, curvature, length)
        error, first_gap = max(gap, stationarity) / scale, first_gap or gap
        if gap > ASTRAY * first_gap:
            break
        if error <= ACCEPTABLE_GAP:
            error = max(error, model.imbalance(values) / scale)
            if error < best_error:
                best_error, best = error, values.copy()
        # Once the gap has closed, rounding alone is left and further steps overflow.
        if not error > GAP or gap < 1e-4 * GAP * scale or not model.factorise(weight):
            break
        model.push(push)
        _correct(state, gap, bounds)
        model.push(push)
        length = min(1.0, 0.995 * _step(state))
    if not best_error <= ACCEPTABLE_GAP:
        error = min(error, best_error)
        raise SolverFailure(f"the interior-point method stopped at an error of {error:.0e}")
    return np.minimum(best, model.width)


@compiled
def _start(table: np.ndarray, cost: np.ndarray, curvature: np.ndarray, width: np.ndarray) -> float:
    """Returns how many bounds the free variables have."""
    state, count, free = InLanes(table), len(cost) // LANES, 0.0
    curved = count - len(curvature) // LANES
    for each in range(count):
        is_free = is_positive(InLanes(width)[each] - FIXED)
        half = larger(is_free * InLanes(width)[each] * 0.5, 1e-30)
        slope, least = InLanes(cost)[each], 1.0 / larger(half, 1.0)
        if each >= curved:
            slope += InLanes(curvature)[each - curved] * half
        state[BELOW, each], state[ABOVE, each], state[SLOPE, each] = half, half, slope
        state[LOW, each] = is_free * (least + larger(slope, 0.0))
        state[HIGH, each] = is_free * (least + larger(-slope, 0.0))
        free += is_free
    return 2 * total(free)


# Division is slow, so these divide once by a product of two.


@compiled
def _advance(table: np.ndarray, curvature: np.ndarray, length: float) -> tuple[float, float]:
    """Steps, and prepares the predictor. Returns the duality gap and the error in stationarity."""
    state, count = InLanes(table), table.shape[1] // LANES
    curved, gap, stationarity = count - len(curvature) // LANES, 0.0, 0.0
    for each in range(count):
        move = length * state[MOVE, each]
        below = state[BELOW, each] = state[BELOW, each] + move
        above = state[ABOVE, each] = state[ABOVE, each] - move
        low = state[LOW, each] = state[LOW, each] + length * state[LOW_MOVE, each]
        high = state[HIGH, each] = state[HIGH, each] + length * state[HIGH_MOVE, each]
        slope = state[SLOPE, each] - length * state[PUSH, each]
        both, stiffness = below * above, low * above + high * below
        is_free = is_positive(stiffness)
        if each >= curved:
            bend = InLanes(curvature)[each - curved]
            slope, stiffness = slope + bend * move, stiffness + bend * both
        weight = state[WEIGHT, each] = is_free * both / larger(stiffness, 1e-300)
        pull = state[MOVE, each] = -slope * weight
        state[SLOPE, each], state[PUSH, each] = slope, below + pull
        gap += below * low + above * high
        stationarity += abs(slope - low + high) * (below + above)
    return total(gap), total(stationarity)


@compiled
def _correct(table: np.ndarray, gap: float, bounds: float) -> None:
    """Prepares the corrector, from the gap that the predictor would leave."""
    state, count = InLanes(table), table.shape[1] // LANES
    steepest, second_order = 1.0, 0.0
    for each in range(count):
        move = state[MOVE, each] + state[WEIGHT, each] * state[PUSH, each]
        below, above = state[BELOW, each], state[ABOVE, each]
        per_both = move / (below * above)
        up, down = per_both * above, per_both * below  # as shares of the distances
        steepest = larger(steepest, larger(larger(-up, down), larger(1.0 + up, 1.0 - down)))
        low = state[LOW_MOVE, each] = move * state[LOW, each] * (1.0 + up)
        high = state[HIGH_MOVE, each] = move * state[HIGH, each] * (down - 1.0)
        second_order += low + high
    length = 1 / largest(steepest)
    predicted = (1 - length) * gap - length * length * total(second_order)
    share = predicted / gap
    centre = share * share * predicted / bounds
    for each in range(count):
        below, above, weight = state[BELOW, each], state[ABOVE, each], state[WEIGHT, each]
        per_both = is_positive(weight) / (below * above)
        low = state[LOW_MOVE, each] = (centre + state[LOW_MOVE, each]) * above * per_both
        high = state[HIGH_MOVE, each] = (centre + state[HIGH_MOVE, each]) * below * per_both
        pull = state[MOVE, each] = state[MOVE, each] + (low - high) * weight
        state[PUSH, each] = below + pull


@compiled
def _step(table: np.ndarray) -> float:
    """Fills in the full Newton step, and returns how far it can be followed."""
    state, steepest = InLanes(table), 1e-3
    for each in range(table.shape[1] // LANES):
        move = state[MOVE, each] = state[MOVE, each] + state[WEIGHT, each] * state[PUSH, each]
        below, above = state[BELOW, each], state[ABOVE, each]
        low, high, per_both = state[LOW, each], state[HIGH, each], move / (below * above)
        up, down = per_both * above, per_both * below
        low_move = state[LOW_MOVE, each] = state[LOW_MOVE, each] - low * up - low
        high_move = state[HIGH_MOVE, each] = state[HIGH_MOVE, each] + high * down - high
        fall = larger(-low_move * high, -high_move * low) / larger(low * high, 1e-300)
        steepest = larger(steepest, larger(larger(-up, down), fall))
    return 1 / largest(steepest)
