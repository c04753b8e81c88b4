"""Saves an agent from solving for the very plan that it proposed."""

from collections.abc import Callable

import numpy as np

from agents.aggregators.mpc.problem import Solution
from cosim.policy.observations import SiteObservation


class LastSchedule:
    """A schedule is the best way to track its own total, so it serves again within its period."""

    def __init__(self) -> None:
        self._period = -1
        self._solution: Solution | None = None

    def for_plan(
        self, now: SiteObservation, plan_kw: np.ndarray | None, solve: Callable[[], Solution]
    ) -> Solution:
        """`plan_kw` is None for an agent whose schedule depends on no plan."""
        known = self._solution if self._period == now.period else None
        if known is None or not (plan_kw is None or np.array_equal(plan_kw, known.total_kw)):
            known = solve()
        self._period, self._solution = now.period, known
        return known
