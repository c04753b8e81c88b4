"""Mehrotra's interior-point method, for a programme that solves its own normal equations.

Of several optima it finds one that lies among them, at no corner.
"""

from typing import Protocol

import numpy as np

from agents.optimisers.failure import SolverFailure
from cosim.base.compiled import compiled

MAX_ITERATIONS = 150
GAP, ACCEPTABLE_GAP = 1e-9, 1e-6
"""The duality gap, relative to the programme's scale."""
FIXED = 1e-9
"""A variable with no more width than this stays at 0."""

# The rows of the method's state, which has a column a variable.
ROWS = 17
(
    BELOW,  # the distance to the lower bound
    ABOVE,
    LOW,  # that bound's multiplier
    HIGH,
    SLOPE,  # of the Lagrangian without the bounds
    CURVATURE,
    IS_FREE,  # 0 where the bounds fix the variable
    WEIGHT,
    PULL,  # the step if prices stood still
    PULLED,  # where that would lead
    PUSH,  # what the prices' step takes off the slope
    MOVE,  # the Newton step
    LOW_MOVE,
    HIGH_MOVE,
    LOW_AIM,  # what the distance times its multiplier should become
    HIGH_AIM,
    STEEPNESS,  # the largest share of a distance or multiplier that the step uses up
) = range(ROWS)


class BoxedProgramme(Protocol):
    """minimise cost'v + v'Qv / 2 such that A v = target and 0 <= v <= width."""

    cost: np.ndarray
    curvature: np.ndarray
    """The diagonal of Q."""
    width: np.ndarray
    scale: float

    def imbalance(self, values: np.ndarray) -> float:
        """The sum of |target - A values|."""

    def factorise(self, weight: np.ndarray) -> bool:
        """Factorises N = A diag(weight) A', and says whether it could."""

    def push(self, values: np.ndarray, out: np.ndarray) -> None:
        """Writes A' inverse(N) (target - A values)."""


def mehrotra(model: BoxedProgramme) -> np.ndarray:
    state = np.zeros((ROWS, len(model.width)))
    _start(state, model.cost, model.curvature, model.width)
    values, weight, pulled, push = state[BELOW], state[WEIGHT], state[PULLED], state[PUSH]
    bounds, scale, length = 2 * float(state[IS_FREE].sum()), model.scale, 0.0
    best_error, best = np.inf, values
    for _ in range(MAX_ITERATIONS):
        gap, stationarity = _advance(state, length)
        error = max(gap, stationarity) / scale
        if error <= ACCEPTABLE_GAP:
            error = max(error, model.imbalance(values) / scale)
            if error < best_error:
                best_error, best = error, values.copy()
        # Once the gap has closed, rounding alone is left and further steps overflow.
        if not error > GAP or gap < 1e-4 * GAP * scale or not model.factorise(weight):
            break
        model.push(pulled, push)
        _correct(state, min(_step(state), 1.0), gap, bounds)
        model.push(pulled, push)
        length = min(1.0, 0.995 * _step(state))
    if not best_error <= ACCEPTABLE_GAP:
        error = min(error, best_error)
        raise SolverFailure(f"the interior-point method stopped at an error of {error:.0e}")
    return np.minimum(best, model.width)


@compiled
def _start(state: np.ndarray, cost: np.ndarray, curvature: np.ndarray, width: np.ndarray) -> None:
    for each in range(len(cost)):
        is_free = width[each] > FIXED
        half = state[BELOW, each] = state[ABOVE, each] = width[each] / 2 if is_free else 1e-30
        slope = state[SLOPE, each] = cost[each] + curvature[each] * half
        state[CURVATURE, each] = curvature[each]
        if is_free:
            state[IS_FREE, each], least = 1.0, 1 / max(half, 1.0)
            state[LOW, each] = least + max(slope, 0.0)
            state[HIGH, each] = least + max(-slope, 0.0)


# Sums and maxima have loops of their own, so that the other loops become vector instructions.


@compiled
def _advance(state: np.ndarray, length: float) -> tuple[float, float]:
    """Steps, and prepares the predictor. Returns the duality gap and the error in stationarity."""
    count = state.shape[1]
    for each in range(count):
        move = state[MOVE, each]
        state[BELOW, each] += length * move
        state[ABOVE, each] -= length * move
        state[SLOPE, each] += length * (state[CURVATURE, each] * move - state[PUSH, each])
    for each in range(count):
        state[LOW, each] += length * state[LOW_MOVE, each]
        state[HIGH, each] += length * state[HIGH_MOVE, each]
        state[LOW_AIM, each] = state[HIGH_AIM, each] = 0.0
    for each in range(count):
        below, above = state[BELOW, each], state[ABOVE, each]
        stiffness = state[CURVATURE, each] + state[LOW, each] / below + state[HIGH, each] / above
        weight = state[WEIGHT, each] = 1 / stiffness if state[IS_FREE, each] > 0 else 0.0
        pull = state[PULL, each] = -state[SLOPE, each] * weight
        state[PULLED, each] = below + pull
    gap = stationarity = 0.0
    for each in range(count):
        below, above = state[BELOW, each], state[ABOVE, each]
        low, high = state[LOW, each], state[HIGH, each]
        gap += below * low + above * high
        stationarity += abs(state[SLOPE, each] - low + high) * (below + above)
    return gap, stationarity


@compiled
def _step(state: np.ndarray) -> float:
    """Fills in the full Newton step, and returns how far it can be followed."""
    for each in range(state.shape[1]):
        move = state[MOVE, each] = state[PULL, each] + state[WEIGHT, each] * state[PUSH, each]
        per_below, per_above = 1 / state[BELOW, each], 1 / state[ABOVE, each]
        low, high = state[LOW, each], state[HIGH, each]
        low_move = state[LOW_MOVE, each] = (state[LOW_AIM, each] - low * move) * per_below - low
        high_move = (state[HIGH_AIM, each] + high * move) * per_above - high
        state[HIGH_MOVE, each] = high_move
        state[STEEPNESS, each] = max(
            max(-move * per_below, move * per_above),
            max(-low_move / (low + 1e-300), -high_move / (high + 1e-300)),
        )
    steepest = 1e-3
    for each in range(state.shape[1]):
        steepest = max(steepest, state[STEEPNESS, each])
    return 1 / steepest


@compiled
def _correct(state: np.ndarray, length: float, gap: float, bounds: float) -> None:
    """Prepares the corrector, from the gap that the predictor would leave."""
    count, predicted = state.shape[1], 0.0
    for each in range(count):
        move = length * state[MOVE, each]
        low = state[LOW, each] + length * state[LOW_MOVE, each]
        high = state[HIGH, each] + length * state[HIGH_MOVE, each]
        predicted += (state[BELOW, each] + move) * low + (state[ABOVE, each] - move) * high
    share = predicted / gap
    centre = share * share * predicted / bounds
    for each in range(count):
        aim, move, below = centre * state[IS_FREE, each], state[MOVE, each], state[BELOW, each]
        low = state[LOW_AIM, each] = aim - move * state[LOW_MOVE, each]
        high = state[HIGH_AIM, each] = aim + move * state[HIGH_MOVE, each]
        pull = state[PULL, each] + (low / below - high / state[ABOVE, each]) * state[WEIGHT, each]
        state[PULL, each], state[PULLED, each] = pull, below + pull
