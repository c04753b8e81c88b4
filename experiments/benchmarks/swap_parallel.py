"""The master and workers of Cao et al.'s section 3.3, on the day's first search.

The master sorts, selects, crosses and mutates. Workers hold every candidate against AC power flow
in every period. `bilevel` linearises the limits instead, and is measured beside it.
"""

import functools
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import loky
import numpy as np
from benchmarks.swap_solvers import first_observation

from agents.optimisers.flatten import LinearLimits
from agents.optimisers.network_limits import secure_plan, total_breach
from agents.swap.dispatcher import CORRECTIONS
from agents.swap.genetic import Front, Nsga2
from agents.swap.upper_level import UpperLevel, best_compromise

DIVERGED = 1e3
"""The breach of a plan whose power flow does not converge."""


@dataclass(frozen=True, kw_only=True)
class _CheckedByFlow(UpperLevel):
    check: Callable[[np.ndarray], np.ndarray]

    def breach_mw(self, plans_kw: np.ndarray) -> np.ndarray:
        return self.check(plans_kw)


@functools.cache
def _observation(overrides_json: str) -> Any:
    """Each process builds its own network, once."""
    return first_observation(json.loads(overrides_json))


def _breaches(overrides_json: str, plans_kw: np.ndarray) -> tuple[list[float], float]:
    """A worker's job: each plan's breach, and the processor seconds of its power flows."""
    network = _observation(overrides_json).network
    started = time.process_time()
    found = [min(total_breach(network, plan_kw), DIVERGED) for plan_kw in plans_kw]
    return found, time.process_time() - started


def master_and_workers(
    overrides: dict[str, Any], search: Nsga2, workers: int, spread: Callable[..., Any] = map
) -> tuple[Front, dict[str, float]]:
    """`spread` maps the job over the workers' shares of each generation.

    `critical_path_s` is the master's processor time and each generation's slowest worker's. That
    is the time with a free core for each worker, without the delay of messages.
    """
    world = json.dumps(overrides)
    now, seconds, candidates = _observation(world), [], []

    def check(plans_kw: np.ndarray) -> np.ndarray:
        started, shares = time.process_time(), np.array_split(plans_kw, workers)
        found, each_s = zip(*spread(functools.partial(_breaches, world), shares), strict=True)
        seconds.append((time.process_time() - started, sum(each_s), max(each_s)))
        candidates.append(len(plans_kw))
        return np.concatenate(found)

    level = _CheckedByFlow(now.base_load_kw, list(now.offers.values()), now.step_h, check=check)
    started = time.process_time()
    front = search.front(level, np.random.default_rng(0))
    checking_s, workers_s, slowest_s = np.sum(seconds, axis=0)
    master_s = time.process_time() - started - (checking_s if spread is map else 0)
    return front, {
        "power_flows": sum(candidates) * now.horizon,
        "master_s": master_s,
        "processor_s": master_s + workers_s,
        "critical_path_s": master_s + slowest_s,
    }


def linearised(overrides: dict[str, Any], search: Nsga2) -> tuple[Front, dict[str, float]]:
    """As `bilevel` does it: only the compromise is checked, and searched for again if need be."""
    now, fronts, random = _observation(json.dumps(overrides)), [], np.random.default_rng(0)
    level = UpperLevel(now.base_load_kw, list(now.offers.values()), now.step_h)

    def solve(limits: LinearLimits | None) -> np.ndarray:
        fronts.append(search.front(level.within(limits), random))
        return fronts[-1].plans_kw[best_compromise(fronts[-1].objectives_mw2)]

    started = time.process_time()
    secure_plan(solve, now.network, CORRECTIONS)
    return fronts[-1], {"searches": len(fronts), "processor_s": time.process_time() - started}


def parallel_search(overrides: dict[str, Any], generations: int, workers: int) -> dict[str, Any]:
    """The chaotic search three ways. With one worker, no process is started."""
    search = Nsga2(generations=generations, chaotic=True, narrows=True)
    ways = {"one_process": master_and_workers(overrides, search, 1)}
    if workers > 1:
        with loky.ProcessPoolExecutor(workers) as pool:
            ways["workers"] = master_and_workers(overrides, search, workers, pool.map)
    ways["linearised"] = linearised(overrides, search)
    network, found = _observation(json.dumps(overrides)).network, {}
    for way, (front, figures) in ways.items():
        chosen = best_compromise(front.objectives_mw2)
        found[way] = figures | {
            "variance_mw2": front.objectives_mw2[chosen, 0],
            "deviation_mw2": front.objectives_mw2[chosen, 1],
            "breach": total_breach(network, front.plans_kw[chosen]),
            "same_front": np.array_equal(front.plans_kw, ways["one_process"][0].plans_kw),
        }
    return found
