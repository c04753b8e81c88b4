"""Who serves, who stands by, and how likely the period's plan is to be delivered."""

from dataclasses import dataclass

import numpy as np

from agents.aggregators.declared import present_h, unavoidable_kw
from agents.priority import capability
from agents.priority.coverage import coverage
from agents.priority.newcomers import Newcomers
from agents.priority.standby import Roster
from agents.priority.staying import Chances
from cosim.policy.observations import AggregatorObservation

ROUNDING_KW = 0.005
"""Less than this is a solver's rounding, and no reason to enrol anyone."""
TOLERANCE = 0.01
"""A plan that can be met only to this share of itself counts as met, as in a study."""


@dataclass(frozen=True)
class Enrolment:
    """The first `serving` candidates serve, and the rest of the first `enrolled` stand by."""

    serving: int
    enrolled: int
    reliability: float


class Period:
    """One period's set points. Those who must charge come first, and candidates give the rest."""

    def __init__(self, now: AggregatorObservation, plan_kw: float) -> None:
        self._now, self._plan_kw, limit_kw = now, plan_kw, now.site_limit_kw
        self.power_kw = unavoidable_kw(now.vehicles, now.time_h, now.step_h)
        self._forced = (self.power_kw > 0).nonzero()[0]
        self._vehicles = now.vehicles[self._forced]
        self._present_h = present_h(self._vehicles, now.time_h, now.step_h)
        self._least_kw = self.power_kw[self._forced]
        self._most_kw = capability.capability_kw(self._vehicles, True, now.step_h)
        self._rows, self._capability_kw = np.zeros(0, int), np.zeros(0)
        self._aim_kw = min(max(plan_kw, -float(now.export_room_kw[0])), limit_kw)
        # They are also the first to take a charging plan.
        room_kw = np.maximum(self._most_kw - self._least_kw, 0)
        if room_kw.any() and (rest_kw := self._rest_kw()) > 0:
            share = rest_kw / (room_kw @ self._present_h / now.step_h)
            share = min(share, 1, (limit_kw - self.power_kw.sum()) / room_kw.sum())
            self.power_kw[self._forced] += share * room_kw
        rest_kw = self._rest_kw()
        self.rest_kw = rest_kw if abs(rest_kw) > ROUNDING_KW else 0.0
        self.is_charging = self.rest_kw > 0 if self.rest_kw else plan_kw > 0

    def enrol(
        self,
        rows: np.ndarray,
        capability_kw: np.ndarray,
        chances: Chances,
        newcomers: Newcomers,
        *,
        margin: float,
        target: float | None,
        full_power: bool,
    ) -> Enrolment:
        """Takes the candidates of `rows` in order: enough for the plan, then standbys.

        Standbys add `margin` times the serving capacity, or are the fewest that reach the target.
        """
        total_kw = _running_total(capability_kw)

        def enough_for(power_kw: float) -> int:
            return min(int(total_kw.searchsorted(power_kw * (1 - 1e-12))), len(rows))

        serving = enough_for(abs(self.rest_kw))
        if serving:
            share = 1 if full_power else min(abs(self.rest_kw) / total_kw[serving], 1)
            self.power_kw[rows[:serving]] = np.sign(self.rest_kw) * share * capability_kw[:serving]
        enrolled = enough_for((1 + margin) * total_kw[serving]) if target is None else len(rows)
        self._rows, self._capability_kw = rows[:enrolled], capability_kw[:enrolled]
        self._keep_to_limit()
        self._lacking_kw = self._plan_kw - self._mean_kw()
        if full_power and total_kw[serving] >= abs(self.rest_kw):
            self._lacking_kw = self._plan_kw - self._aim_kw

        covered, spared = self._reliabilities(chances, newcomers)
        reliability = covered * spared
        if target is not None:
            # Where newcomers put the target out of reach, it still holds for those who leave.
            goal = target if reliability[-1] >= target else target * spared[-1]
            reached = np.flatnonzero(reliability[serving:] >= goal - 1e-12)
            enrolled = serving + int(reached[0]) if len(reached) else enrolled
        self._rows, self._capability_kw = rows[:enrolled], capability_kw[:enrolled]
        return Enrolment(serving, enrolled, float(reliability[enrolled]))

    def roster(self, serving: int) -> Roster:
        """Standbys are called first, then those who serve, then those who must charge."""
        now, turn = self._now, np.arange(serving - len(self._rows), serving)
        rows, bound_kw = self._rows[turn], self._capability_kw[turn]
        bound_kw = bound_kw if self.is_charging else -bound_kw
        drawn_kw, low_kw, high_kw = self._forced_range_kw()
        return Roster(
            now.vehicles.id[np.concatenate([rows, self._forced])],
            np.concatenate([self.power_kw[rows], drawn_kw]),
            (
                np.concatenate([np.minimum(bound_kw, 0), low_kw]),
                np.concatenate([np.maximum(bound_kw, 0), high_kw]),
            ),
            now.time_h + np.concatenate([np.full(len(rows), now.step_h), self._present_h]),
            now.time_h + now.step_h,
            (self._lacking_kw - self._plan_kw + self._aim_kw) * now.step_h,
        )

    def _drawn_kw(self) -> np.ndarray:
        """The mean power of each forced vehicle, while it has said that it will be there."""
        power_kw = self.power_kw[self._forced]
        if (power_kw <= self._most_kw).all():
            return power_kw
        return capability.drawn_kwh(self._vehicles, power_kw, self._present_h) / self._present_h

    def _mean_kw(self) -> float:
        forced_kw = self._drawn_kw() @ self._present_h / self._now.step_h
        return float(forced_kw + self.power_kw[self._rows].sum())

    def _rest_kw(self) -> float:
        """What the plan lacks, as far as the site's limit allows at the start of the period."""
        return min(self._aim_kw - self._mean_kw(), self._now.site_limit_kw - self.power_kw.sum())

    def _keep_to_limit(self) -> None:
        if (excess_kw := self.power_kw.sum() - self._now.site_limit_kw) > 1e-9:
            charges = self.power_kw > 0
            self.power_kw[charges] *= 1 - excess_kw / self.power_kw[charges].sum()

    def _forced_range_kw(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's power, least and most. Only one that can hold it to the end may be moved."""
        drawn_kw = self._drawn_kw()
        is_free = self._present_h >= self._now.step_h - 1e-9
        is_free &= self.power_kw[self._forced] <= self._most_kw
        low_kw = np.where(is_free, np.minimum(self._least_kw, drawn_kw), drawn_kw)
        return drawn_kw, low_kw, np.where(is_free, self._most_kw, drawn_kw)

    def _reliabilities(
        self, chances: Chances, newcomers: Newcomers
    ) -> tuple[np.ndarray, np.ndarray]:
        """By the number enrolled: the chances that leavers, and newcomers, do not spoil the plan.

        Leavers spoil it if the most that the others can draw is below it, or the least above it.
        """
        plan_kw, forced, step_h = self._plan_kw, chances[self._forced], self._now.step_h
        is_near = abs(self._lacking_kw) <= max(TOLERANCE * abs(plan_kw), ROUNDING_KW)
        goal_kw = plan_kw - self._lacking_kw * is_near
        _, low_kw, high_kw = np.array(self._forced_range_kw()) * self._present_h / step_h
        total_kw = _running_total(self._capability_kw)
        if abs(goal_kw) > abs(self._aim_kw) + 1e-9 and self._aim_kw != plan_kw:
            return np.zeros(len(total_kw)), np.ones(len(total_kw))

        def covered(
            own_kw: np.ndarray, own: np.ndarray, needed_kw: float, join: bool
        ) -> np.ndarray:
            """The forced vehicles' part is rounded to 0.1 kW, which keeps the convolution short."""
            rounded_kw = np.maximum(own_kw.round(1), 0.1)
            needed_kw += (rounded_kw - own_kw).sum() * (own is forced.keep)
            rows = self._rows if join else self._rows[:0]
            both = Chances(np.concatenate([own, chances.keep[:, rows]], axis=1), chances.weights)
            each_kw = np.concatenate([rounded_kw, self._capability_kw[: len(rows)]])
            return coverage(each_kw, both, needed_kw)[len(own_kw) :]

        reaches = covered(high_kw, forced.keep, goal_kw, self.is_charging) if goal_kw > 0 else 1
        room_kw = goal_kw - low_kw.sum() + total_kw * (not self.is_charging)
        if self.is_charging:
            lacking_kw = goal_kw - high_kw.sum() - total_kw[-1]
            if lacking_kw > 1e-9:
                filled = newcomers.fill(lacking_kw * step_h, room_kw[0] - lacking_kw)
                return np.full(len(total_kw), filled), np.ones(len(total_kw))
            return reaches * np.ones(len(total_kw)), newcomers.fit_into(room_kw)
        # One that must charge and leaves spares the others half of its energy, on average.
        stays_below = covered(low_kw / 2, 1 - forced.keep, low_kw.sum() - goal_kw, True)
        return np.maximum(stays_below + reaches - 1, 0), newcomers.fit_into(room_kw)


def _running_total(values: np.ndarray) -> np.ndarray:
    """Of the first 0, 1, 2 and so on."""
    total = np.zeros(len(values) + 1)
    values.cumsum(out=total[1:])
    return total
