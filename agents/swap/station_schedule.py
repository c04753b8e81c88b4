"""A swap station's lower level, for thousands of batteries."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.swap.nearest_path import sweep
from cosim.policy.tasks import Tasks

MAX_SWEEPS = 60
CLOSE_ENOUGH = 1e-7
"""The squared deviation that counts as none, as a share of the plan's sum of squares."""
STALLED = 2e-3
"""The share of the squared deviation that a sweep must remove for another to follow."""
RESTARTS, RESTARTED_BATTERIES = (2, 100), 1000
"""Between these numbers of restarts, as many as handle this many batteries in all."""
NOT_WORTH_A_RESTART = 5e-3
"""As a share of the plan's sum of squares."""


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
    Where spells run out, the descent can stop at a local optimum. It is then restarted, with each
    battery's discharging held at first to a random window.
    """
    batteries, shape = problem.batteries, problem.share.shape
    periods_there = np.maximum(problem.share.sum(axis=1), 1e-300)
    power_kw = problem.share * (batteries["need_kwh"] / batteries["gain"] / periods_there)[:, None]
    random = np.random.default_rng(0)

    def missed_kw2(power_kw: np.ndarray) -> float:
        return float(np.square(power_kw.sum(axis=0) - plan_kw).sum())

    def overload_kw(power_kw: np.ndarray) -> float:
        return max(float(np.abs(power_kw.sum(axis=0)).max()) - problem.limit_kw, 0.0)

    # Charging settles first, so that no battery discharges merely to offset it.
    if not _descend(problem, plan_kw, power_kw, np.zeros(shape, bool), random):
        return power_kw
    allowed_kw = overload_kw(power_kw)
    for _ in range(np.clip(RESTARTED_BATTERIES // len(batteries), *RESTARTS)):
        if missed_kw2(power_kw) <= NOT_WORTH_A_RESTART * (plan_kw @ plan_kw):
            break
        trial_kw = power_kw.copy()
        _descend(problem, plan_kw, trial_kw, _random_windows(shape, random), random)
        if missed_kw2(trial_kw) < missed_kw2(power_kw) and overload_kw(trial_kw) <= allowed_kw:
            power_kw = trial_kw
    return power_kw


def _random_windows(shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """A row each. Their edges reach past both ends, so that the end periods are often in them."""
    count, periods = shape
    first, last = np.sort(random.uniform(-0.3, 1.3, (2, count, 1)) * periods, axis=0)
    period = np.arange(periods)
    return (first < period + 1) & (period <= last)


def _descend(
    problem: StationProblem,
    plan_kw: np.ndarray,
    power_kw: np.ndarray,
    open_at_first: np.ndarray,
    random: np.random.Generator,
) -> bool:
    """Improves `power_kw` in place, and tells whether a battery ends up out of spells.

    In the first two sweeps, batteries discharge only where `open_at_first` says.
    """
    batteries, limit = problem.batteries, _SiteLimit(problem.limit_kw, plan_kw)

    def swept(total_kw: np.ndarray, may_discharge: np.ndarray) -> tuple[np.ndarray, bool]:
        aim_kw = plan_kw - limit.shift_kw
        excess_kw = total_kw - aim_kw
        # In a fixed order, the descent takes many times as many sweeps.
        order = random.permutation(len(batteries))
        spells_bind = sweep(power_kw, excess_kw, batteries, order, may_discharge)
        return aim_kw + excess_kw, spells_bind

    total_kw, discharges = power_kw.sum(axis=0), bool(batteries["discharge_kw"].any())
    for _ in range(2 * discharges):
        total_kw, _ = swept(total_kw, open_at_first)
    before_kw2, always = math.inf, np.full(power_kw.shape, discharges)
    for _ in range(MAX_SWEEPS):
        total_kw, spells_bind = swept(total_kw, always)
        missed_kw2 = np.square(total_kw - plan_kw).sum()
        is_close = missed_kw2 <= CLOSE_ENOUGH * (plan_kw @ plan_kw)
        if limit.settles(total_kw) and (is_close or missed_kw2 > (1 - STALLED) * before_kw2):
            break
        before_kw2 = missed_kw2
    return spells_bind


class _SiteLimit:
    """The limit's multipliers, as a shift of the plan away from it."""

    def __init__(self, limit_kw: float, plan_kw: np.ndarray) -> None:
        self._limit_kw, self._total_kw, self._stride = limit_kw, np.zeros(len(plan_kw)), 1.0
        # No deviation calls for more, so beyond this it is deadlines that overrule the limit.
        self._most_kw = 8 * (np.abs(plan_kw).max() + limit_kw)
        self.shift_kw = plan_kw - np.clip(plan_kw, -limit_kw, limit_kw)

    def settles(self, total_kw: np.ndarray) -> bool:
        """Takes a step of dual ascent, and tells whether that changed nothing."""
        if self._limit_kw == math.inf:
            return True
        small_kw = 1e-3 * self._limit_kw + 1e-6
        is_stuck = np.abs(total_kw - self._total_kw).max() <= small_kw
        self._total_kw, self._stride = total_kw, 2 * self._stride if is_stuck else 1.0
        pushed_kw, edge_kw = self.shift_kw + self._stride * total_kw, self._stride * self._limit_kw
        shift_kw = pushed_kw - np.clip(pushed_kw, -edge_kw, edge_kw)
        before_kw, self.shift_kw = self.shift_kw, np.clip(shift_kw, -self._most_kw, self._most_kw)
        return bool(np.abs(self.shift_kw - before_kw).max() <= self._stride * small_kw)
