"""Ranking a large fleet, and the exact reliability of a large enrolment."""

import functools

import numpy as np
from benchmarks import workload

from agents.priority.coverage import coverage
from agents.priority.ranking import best_first, entropy_weights, scaled_indicators
from agents.priority.staying import Chances


def measure(quick: bool) -> dict[str, float]:
    rng = np.random.default_rng(0)
    indicators, keeps = rng.random((3, 100_000)), rng.uniform(0.85, 1, 10_000)

    def rank() -> None:
        scaled = scaled_indicators(*indicators)
        best_first(entropy_weights(scaled) @ scaled)

    figures = {"rank_100000_ms": 1000 * workload.seconds(rank, 9)}
    for name, ratings_kw in (("equal", [7.0]), ("mixed", [3.7, 7.4, 11])):
        kw = rng.choice(ratings_kw, 10_000)
        job = functools.partial(coverage, kw, Chances.independent(keeps), kw.sum() / 1.1)
        figures[f"reliability_10000_{name}_ms"] = 1000 * workload.seconds(job, 1 if quick else 3)
    return figures
