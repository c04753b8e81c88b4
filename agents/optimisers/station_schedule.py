"""A swap station's lower level, for thousands of batteries."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.optimisers.nearest_path import sweep
from cosim.policy.tasks import Tasks

MAX_SWEEPS = 60
CLOSE_ENOUGH = 1e-7
"""The squared deviation that counts as none, as a share of the plan's sum of squares."""
STALLED = 2e-3
"""The share of the squared deviation that a sweep must remove for another to follow."""


@dataclass(frozen=True)
class StationProblem:
    """Choose each battery's power in the first `periods`, with X their sum, to

        minimise   sum of (X - plan)^2
        such that  ratings, charge bounds and deadlines hold, |X| <= limit where they allow it,
                   and each battery starts to discharge at most `spells` times.

    A battery that is `discharging` may go on without starting anew.
    """

    tasks: Tasks
    spells: np.ndarray
    discharging: np.ndarray
    periods: int
    limit_kw: float = math.inf

    @cached_property
    def share(self) -> np.ndarray:
        """How much of each period (a column) each battery is there."""
        start, end = (
            h[:, None] / self.tasks.step_h for h in (self.tasks.start_h, self.tasks.end_h)
        )
        period = np.arange(self.periods)
        share = np.minimum(end, period + 1) - np.maximum(start, period)
        return np.where(share > 1e-9, share, 0.0)

    @cached_property
    def batteries(self) -> np.ndarray:
        """A record a battery. Times are in periods, and energies are counted from its charge."""
        tasks, there = self.tasks, self.share > 0
        gain = tasks.charge_efficiency * tasks.step_h
        most_kwh = self.share.sum(axis=1) * tasks.max_charge_kw * gain
        first = there.argmax(axis=1)
        columns = {
            "first": first,
            "last": first + there.sum(axis=1),
            "start": tasks.start_h / tasks.step_h,
            "end": tasks.end_h / tasks.step_h,
            "charge_kw": tasks.max_charge_kw,
            "discharge_kw": tasks.max_discharge_kw,
            "gain": gain,
            "drain": tasks.step_h / tasks.discharge_efficiency,
            "need_kwh": np.clip(tasks.target_kwh - tasks.stored_kwh, 0, most_kwh),
            "room_kwh": tasks.max_kwh - tasks.stored_kwh,
            "spare_kwh": tasks.stored_kwh - tasks.min_kwh,
            "spells": self.spells,
            "discharging": self.discharging,
        }
        layout = [(name, column.dtype) for name, column in columns.items()]
        return np.asarray(np.rec.fromarrays(list(columns.values()), dtype=layout))


def track_plan(problem: StationProblem, plan_kw: np.ndarray) -> np.ndarray:
    """Each battery's (a row) mean kW in each period, by block coordinate descent.

    Every sweep leaves a schedule that the batteries can follow, so there is no failure to handle.
    """
    batteries, limit_kw = problem.batteries, problem.limit_kw
    periods_there = np.maximum(problem.share.sum(axis=1), 1e-300)
    power_kw = problem.share * (batteries["need_kwh"] / batteries["gain"] / periods_there)[:, None]
    total_kw = power_kw.sum(axis=0)
    close = CLOSE_ENOUGH * (plan_kw @ plan_kw)
    # The site limit's multipliers, which move the plan away from it.
    shift_kw = plan_kw - np.clip(plan_kw, -limit_kw, limit_kw)
    # In a fixed order, the descent takes many times as many sweeps.
    shuffle = np.random.default_rng(0)
    # Charging settles first, so that no battery discharges merely to offset another.
    for may_discharge in (False, True) if batteries["discharge_kw"].any() else (False,):
        is_last = may_discharge or not batteries["discharge_kw"].any()
        before = math.inf
        for _ in range(MAX_SWEEPS if is_last else 2):
            excess_kw = total_kw - plan_kw + shift_kw
            sweep(
                power_kw, excess_kw, batteries, shuffle.permutation(len(batteries)), may_discharge
            )
            earlier_kw, total_kw = total_kw, excess_kw + plan_kw - shift_kw
            is_settled = True
            if is_last:
                pushed_kw = total_kw + shift_kw
                new_kw = pushed_kw - np.clip(pushed_kw, -limit_kw, limit_kw)
                # Where deadlines overrule the limit, the shift grows without moving anything.
                moved_kw = min(np.abs(new_kw - shift_kw).max(), np.abs(total_kw - earlier_kw).max())
                is_settled, shift_kw = bool(moved_kw <= 1e-4 * limit_kw), new_kw
            deviation = np.square(total_kw - plan_kw).sum()
            is_done = deviation <= close or deviation > (1 - STALLED) * before
            if is_settled and is_done:
                break
            before = deviation
    return power_kw
