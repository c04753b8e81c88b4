"""Mehrotra's interior-point method, for a programme that solves its own normal equations."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.sparse

from agents.optimisers.failure import SolverFailure
from cosim.base.compiled import compiled

MAX_ITERATIONS = 150
GAP, ACCEPTABLE_GAP = 1e-9, 1e-6
"""The duality gap, relative to the programme's scale."""


class BoxedProgramme(Protocol):
    """minimise cost'v + v'Qv / 2 such that matrix v = target and 0 <= v <= width."""

    cost: np.ndarray
    curvature: np.ndarray
    """The diagonal of Q."""
    matrix: scipy.sparse.csc_array
    transposed: scipy.sparse.csr_array
    target: np.ndarray
    width: np.ndarray
    scale: float

    def normal_solver(self, weight: np.ndarray) -> Callable[[np.ndarray], np.ndarray]: ...


def mehrotra(model: BoxedProgramme) -> np.ndarray:
    # Rows: distance to the lower and the upper bound, then those bounds' multipliers.
    point = np.empty((4, len(model.width)))
    point[:2] = model.width / 2
    point[2:] = 1.0 / np.maximum(point[:2], 1.0)
    gradient = model.cost + model.curvature * point[0]
    point[2] += np.maximum(gradient, 0)
    point[3] += np.maximum(-gradient, 0)
    slope, step, aims = gradient, np.empty_like(point), np.empty_like(point[:2])
    weight, pull = np.empty_like(aims)
    best_error, best = np.inf, point[0]
    for _ in range(MAX_ITERATIONS):
        primal = model.target - model.matrix @ point[0]
        gap, stationarity = _weigh(point, slope, model.curvature, weight, pull, aims)
        error = max(gap, stationarity, float(np.abs(primal).sum())) / model.scale
        if error < best_error:
            best_error, best = error, point[0].copy()
        # Once the gap has closed, rounding alone is left and further steps overflow.
        if not error > GAP or gap < 1e-4 * GAP * model.scale:
            break
        try:
            solve = model.normal_solver(weight)
        except np.linalg.LinAlgError:
            break
        for is_corrector in (False, True):
            price_push = model.transposed @ solve(primal - model.matrix @ pull)
            length = _step(point, pull, weight, price_push, aims, step)
            if not is_corrector:
                _correct(point, step, min(length, 1.0), gap, weight, pull, aims)
        _move(point, slope, step, model.curvature, price_push, min(1.0, 0.995 * length))
    if not best_error <= ACCEPTABLE_GAP:
        raise SolverFailure(f"the interior-point method stopped at an error of {best_error:.0e}")
    return np.minimum(best, model.width)


@compiled
def _weigh(
    point: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    weight: np.ndarray,
    pull: np.ndarray,
    aims: np.ndarray,
) -> tuple[float, float]:
    """Prepares the predictor. Returns the duality gap, and the error in stationarity.

    `slope` is the Lagrangian's without the bounds, and `pull` the step if prices stood still.
    """
    gap = stationarity = 0.0
    for each in range(len(slope)):
        below, above, low, high = point[0, each], point[1, each], point[2, each], point[3, each]
        gap += below * low + above * high
        stationarity += abs(slope[each] - low + high) * (below + above)
        weight[each] = 1 / (curvature[each] + low / below + high / above)
        pull[each] = -slope[each] * weight[each]
        aims[0, each] = aims[1, each] = 0.0
    return gap, stationarity


@compiled
def _step(
    point: np.ndarray,
    pull: np.ndarray,
    weight: np.ndarray,
    price_push: np.ndarray,
    aims: np.ndarray,
    step: np.ndarray,
) -> float:
    """Fills in the full Newton step, and returns how far it can be followed."""
    for each in range(len(pull)):
        step[0, each] = pull[each] + weight[each] * price_push[each]
        step[1, each] = -step[0, each]
    steepest = 1e-3
    for side in range(2):
        distance, multiplier, move, shift = point[side], point[side + 2], step[side], step[side + 2]
        for each in range(len(pull)):
            shift[each] = (aims[side, each] - multiplier[each] * move[each]) / distance[each]
            shift[each] -= multiplier[each]
        for each in range(len(pull)):
            if -move[each] > steepest * distance[each]:
                steepest = -move[each] / distance[each]
            if -shift[each] > steepest * multiplier[each]:
                steepest = -shift[each] / multiplier[each]
    return 1 / steepest


@compiled
def _correct(
    point: np.ndarray,
    step: np.ndarray,
    length: float,
    gap: float,
    weight: np.ndarray,
    pull: np.ndarray,
    aims: np.ndarray,
) -> None:
    """Prepares the corrector: `aims` is what each distance times its multiplier should become."""
    count, predicted = point.shape[1], 0.0
    for side in range(2):
        for each in range(count):
            distance = point[side, each] + length * step[side, each]
            predicted += distance * (point[side + 2, each] + length * step[side + 2, each])
    centre = (predicted / gap) ** 3 * gap / (2 * count)
    for each in range(count):
        aims[0, each] = low = centre - step[0, each] * step[2, each]
        aims[1, each] = high = centre - step[1, each] * step[3, each]
        pull[each] += (low / point[0, each] - high / point[1, each]) * weight[each]


@compiled
def _move(
    point: np.ndarray,
    slope: np.ndarray,
    step: np.ndarray,
    curvature: np.ndarray,
    price_push: np.ndarray,
    length: float,
) -> None:
    for row in range(4):
        for each in range(len(slope)):
            point[row, each] += length * step[row, each]
    for each in range(len(slope)):
        slope[each] += length * (curvature[each] * step[0, each] - price_push[each])
