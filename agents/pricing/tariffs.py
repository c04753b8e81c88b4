"""Finds retail tariffs: the one that brings a fair split, or the one that drivers answer best."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq


def nearest_tariff(
    posted: np.ndarray, sold_kwh: np.ndarray, revenue: float, bounds: tuple[float, float]
) -> np.ndarray:
    """The prices nearest to `posted`, by least squares, that come closest to earning `revenue`."""

    def moved(step: float) -> np.ndarray:
        return np.clip(posted + step * sold_kwh, *bounds)

    def excess(step: float) -> float:
        return float(moved(step) @ sold_kwh - revenue)

    sold_kwh = np.where(np.abs(sold_kwh) > 1e-6, sold_kwh, 0.0)
    if not sold_kwh.any():
        return moved(0.0)
    far = 2 * np.ptp([*bounds, *posted]) / np.abs(sold_kwh[sold_kwh != 0]).min()
    if excess(-far) >= 0 or excess(far) <= 0:
        return moved(-far if excess(-far) >= 0 else far)
    return moved(brentq(excess, -far, far, xtol=1e-14, maxiter=500))


def search_tariff(
    cost_of: Callable[[np.ndarray], float],
    seeds: list[np.ndarray],
    bounds: tuple[float, float],
    particles: int,
    generations: int,
    random: np.random.Generator,
) -> np.ndarray:
    """The cheapest tariff that a particle swarm finds. It is never worse than the best seed."""
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    size = len(seeds[0])
    if not size or bounds[0] == bounds[1]:
        return seeds[0]
    swarm = random.uniform(*bounds, (max(particles, len(seeds)), size))
    swarm[: len(seeds)] = seeds
    problem = FunctionalProblem(
        size, cost_of, xl=np.full(size, bounds[0]), xu=np.full(size, bounds[1])
    )
    with np.errstate(all="ignore"):  # its adaptive step divides by the swarm's spread
        algorithm = PSO(pop_size=len(swarm), sampling=swarm)
        found = minimize(
            problem, algorithm, ("n_gen", generations), seed=int(random.integers(2**31))
        )
    return min([*seeds, np.clip(found.X, *bounds)], key=cost_of)
