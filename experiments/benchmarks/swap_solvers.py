"""Measures the swap dispatch's solvers against their yardsticks, for swap_stations.py."""

from typing import Any

import numpy as np
import pandas as pd
from pymoo.indicators.hv import HV
from scipy.stats import wilcoxon

import cosim
from agents.swap.genetic import Front, Nsga2
from agents.swap.station import TrackPlan
from agents.swap.station_reference import reference_for
from agents.swap.station_schedule import track_plan
from agents.swap.upper_level import UpperLevel
from agents.swap.zaslavskii import Zaslavskii

VARIANTS = {
    "nsga2": {},
    "chaos_only": {"chaotic": True},
    "narrowing_only": {"narrows": True},
    "chaotic_nsga2": {"chaotic": True, "narrows": True},
}


def lower_level_instance(seed: int) -> dict[str, float]:
    """The fast method beside the reference, on a small station's state from a simulated day.

    The plan is the dispatcher's own. For odd seeds, noise of 30% makes it undeliverable.
    """
    random, seen = np.random.default_rng(seed), []
    period, vehicles = int(random.integers(2, 13)), int(random.integers(12, 31))

    class Watched(TrackPlan):
        def decide(self, now: cosim.StationObservation) -> np.ndarray:
            seen.append((self, now))
            return super().decide(now)

    paper = cosim.load_scenario("swap")
    station = paper.stations["station1"].model_dump() | {
        "bus": None,
        "vehicles": vehicles,
        "spare_ratio": random.uniform(0.6, 1.1),
        "max_reversals": int(random.choice([2, 4])),
        "policy": Watched(lead_h=0, discharge=True, end_of_day=True),
    }
    world = {
        "time": {"start": paper.time.start, "days": (period + 1) / 24, "step_minutes": 60},
        "base_load": {"peak_kw": 15 * vehicles},
        "dispatcher": {"rolling": {"name": "bilevel", "iterations": 1}},
        "vehicle_models": {"swap": paper.vehicle_models["swap"].model_dump()},
        "stations": {"small": station},
    }
    cosim.run(world, seed=seed)
    policy, now = seen[-1]
    problem = policy.problem(now)
    plan_kw = now.plan_kw[: problem.periods]
    plan_kw = plan_kw + random.normal(0, seed % 2 * 0.3 * plan_kw.std(), len(plan_kw))
    fast_kw2 = np.square(track_plan(problem, plan_kw).sum(axis=0) - plan_kw).sum()

    reference = reference_for(policy, now, plan_kw)
    found_kw2 = np.square(reference.power_kw.sum(axis=0) - plan_kw).sum()
    size_kw2 = plan_kw @ plan_kw
    return {
        "seed": seed,
        "batteries": int(problem.share.any(axis=1).sum()),
        "periods": problem.periods,
        "fast": fast_kw2 / size_kw2,
        "reference": found_kw2 / size_kw2,
        "lower_bound": reference.least_kw2 / size_kw2,
    }


def first_observation(overrides: dict[str, Any]) -> cosim.DispatcherObservation:
    """What the dispatcher sees as the day begins."""
    seen = []

    class Watching(cosim.DispatcherPolicy):
        def plan(self, now: cosim.DispatcherObservation) -> dict[str, np.ndarray]:
            seen.append(now)
            return {}

    world = {key: value for key, value in overrides.items() if not key.startswith("dispatcher")}
    cosim.run("swap", overrides=world | {"time.days": 1 / 24, "dispatcher.rolling": Watching})
    return seen[0]


def first_upper_level(overrides: dict[str, Any]) -> UpperLevel:
    now = first_observation(overrides)
    return UpperLevel(now.base_load_kw, list(now.offers.values()), now.step_h)


def outer_tenths_of_map() -> list[float]:
    """The shares of the Zaslavskii map's values in the lowest and the highest tenth."""
    values = Zaslavskii(np.random.default_rng(0)).random((1000, 100))
    return [float(np.mean(values < 0.1)), float(np.mean(values > 0.9))]


def search_quality(
    level: UpperLevel, seeds: int, generations: int
) -> tuple[pd.DataFrame, dict[str, Front], float]:
    """A row a variant and seed; the first seed's fronts; and the convex optimum's variance.

    The objectives are divided by the variance without vehicles, and by the convex plan's sum of
    squares. Hypervolume is the share of that unit square that a front dominates.
    """
    convex_kw = level.convex_optimum()
    optimum_mw2 = float(level.variance_mw2(convex_kw[None])[0])
    scale = np.array([level.variance_mw2(0 * convex_kw[None])[0], np.square(convex_kw / 1e3).sum()])
    rows, fronts = [], {}
    for variant, settings in VARIANTS.items():
        for seed in range(seeds):
            search = Nsga2(generations=generations, **settings)
            front = search.front(level, np.random.default_rng(seed))
            fronts.setdefault(variant, front)
            offset = (front.objectives_mw2 - [optimum_mw2, 0]) / scale
            rows.append(
                {
                    "variant": variant,
                    "seed": seed,
                    "hypervolume": HV(ref_point=np.ones(2))(front.objectives_mw2 / scale),
                    "distance": np.linalg.norm(np.maximum(offset, 0), axis=1).min(),
                }
            )
    return pd.DataFrame(rows), fronts, optimum_mw2


def against_plain(quality: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Each variant's means, and whether it differs from plain NSGA-II at the 5% level."""
    plain, found = quality[quality.variant == "nsga2"], {}
    for variant, runs in quality.groupby("variant", sort=False):
        found[variant] = {"hypervolume": runs.hypervolume.mean(), "distance": runs.distance.mean()}
        if variant == "nsga2":
            continue
        for measure, sign in (("hypervolume", 1), ("distance", -1)):
            gain = sign * (runs[measure].to_numpy() - plain[measure].to_numpy())
            p_value = float(wilcoxon(gain).pvalue) if gain.any() else 1.0
            verdict = "better" if np.median(gain) > 0 else "worse"
            found[variant][f"{measure}_p_value"] = p_value
            found[variant][f"{measure}_verdict"] = verdict if p_value < 0.05 else "no different"
    return found
