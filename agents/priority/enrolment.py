"""Who serves, who stands by, and how likely they are to deliver."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.base.compiled import compiled

STEPS_PER_KW = 100
NEGLIGIBLE = 1e-20


@dataclass(frozen=True)
class Enrolment:
    """The first `serving` candidates serve, and the rest of the first `enrolled` stand by."""

    serving: int
    enrolled: int
    reliability: float


def enrol(
    capability_kw: np.ndarray,
    keep_probability: np.ndarray,
    plan_kw: float,
    margin: float,
    target_reliability: float | None = None,
) -> Enrolment:
    """Takes candidates in the order given: enough for the plan, then standbys.

    Standbys add `margin` times the serving capacity, or are the fewest that reach the target.
    Where the candidates cannot do either, all are enrolled.
    """
    total_kw = np.cumsum(capability_kw)

    def enough_for(power_kw: float) -> int:
        return min(int(np.searchsorted(total_kw, power_kw * (1 - 1e-12))) + 1, len(total_kw))

    if not len(total_kw):
        return Enrolment(0, 0, 0.0)
    serving = enough_for(plan_kw)
    most = enough_for((1 + margin) * total_kw[serving - 1]) if target_reliability is None else None
    goal = math.inf if target_reliability is None else target_reliability
    enrolled, reliability = _reliability(
        capability_kw[:most], keep_probability[:most], plan_kw, serving, goal
    )
    return Enrolment(serving, enrolled, reliability)


def _reliability(
    capability_kw: np.ndarray, keep_probability: np.ndarray, plan_kw: float, least: int, goal: float
) -> tuple[int, float]:
    """The chance that those who keep their word cover the plan, for independent drivers.

    It takes at least `least` of them, and stops at the goal.
    With equal capabilities it is the Poisson-binomial tail. It is exact for multiples of 0.01 kW.
    """
    steps = np.floor(capability_kw * STEPS_PER_KW + 1e-6).astype(np.int64)
    unit = max(int(np.gcd.reduce(steps)), 1)
    needed = max(math.ceil(plan_kw * STEPS_PER_KW / unit * (1 - 1e-12)), 1)
    if needed > steps.sum() // unit:
        return len(steps), 0.0
    mass, spare = np.zeros((2, needed + int(steps.max()) // unit))
    return _add_until(
        steps // unit, np.ascontiguousarray(keep_probability), needed, least, goal, mass, spare
    )


@compiled
def _add_until(
    steps: np.ndarray,
    keep: np.ndarray,
    needed: int,
    least: int,
    goal: float,
    mass: np.ndarray,
    spare: np.ndarray,
) -> tuple[int, float]:
    """Convolves one vehicle at a time. `mass[low:high]` is the capacity kept while below need."""
    mass[0], low, high, covered = 1.0, 0, 1, 0.0
    for vehicle in range(len(steps)):
        step, chance = steps[vehicle], keep[vehicle]
        before = mass[low:high]
        broken = spare[low : high + step]
        kept = spare[low + step : high + step]
        for level in range(len(before)):
            broken[level] = before[level] * (1 - chance)
        for level in range(len(before), len(broken)):
            broken[level] = 0.0
        for level in range(len(before)):
            kept[level] += before[level] * chance
        mass, spare, high = spare, mass, high + step
        while high > low and (high > needed or mass[high - 1] < NEGLIGIBLE):
            high -= 1
            covered += mass[high] if high >= needed else 0.0
        while low < high and mass[low] < NEGLIGIBLE:
            low += 1
        if vehicle + 1 >= least and covered >= goal - 1e-12:
            return vehicle + 1, min(covered, 1.0)
    return len(steps), min(covered, 1.0)
