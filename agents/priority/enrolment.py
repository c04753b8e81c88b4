"""Who serves, who stands by, and how likely the period's plan is to be delivered."""

import math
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
_NO_VALUES, _NO_ROWS = np.zeros(0), np.zeros(0, int)


@dataclass(frozen=True)
class Enrolment:
    """The first `serving` candidates serve, and the rest of the first `enrolled` stand by."""

    serving: int
    enrolled: int
    reliability: float


class Period:
    """One period's set points. Those who must charge come first, and candidates give the rest."""

    def __init__(self, now: AggregatorObservation, plan_kw: float) -> None:
        self._now, self._plan_kw = now, plan_kw
        self._aim_kw = min(max(plan_kw, -now.export_room_kw.item(0)), now.site_limit_kw)
        self.power_kw = unavoidable_kw(now.vehicles, now.time_h, now.step_h)
        self._forced = (self.power_kw > 0).nonzero()[0]
        self._present_h = self._least_kw = self._most_kw = _NO_VALUES
        """Of the forced vehicles. Most periods have none."""
        self._rows, self._capability_kw = _NO_ROWS, _NO_VALUES
        if len(self._forced):
            self._serve_forced()
        rest_kw = self._rest_kw()
        self.rest_kw = rest_kw if abs(rest_kw) > ROUNDING_KW else 0.0
        self.is_charging = self.rest_kw > 0 if self.rest_kw else plan_kw > 0

    def _serve_forced(self) -> None:
        """They are also the first to take a charging plan."""
        now, forced = self._now, self._forced
        self._present_h = present_h(now.vehicles, now.time_h, now.step_h)[forced]
        self._least_kw = self.power_kw[forced]
        self._most_kw = capability.abilities(now, True)[0][forced]
        room_kw = np.maximum(self._most_kw - self._least_kw, 0)
        if np.count_nonzero(room_kw) and (rest_kw := self._rest_kw()) > 0:
            share = rest_kw / float(room_kw @ self._present_h / now.step_h)
            share = min(share, 1, self._spare_kw() / room_kw.sum())
            self.power_kw[forced] += share * room_kw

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
        total_kw = np.zeros(len(rows) + 1)  # of the first 0, 1, 2 and so on
        np.add.accumulate(capability_kw, out=total_kw[1:])

        def enough_for(power_kw: float) -> int:
            return min(int(total_kw.searchsorted(power_kw * (1 - 1e-12))), len(rows))

        serving = enough_for(abs(self.rest_kw))
        if serving:
            share = 1 if full_power else min(abs(self.rest_kw) / total_kw[serving], 1)
            self.power_kw[rows[:serving]] = (
                math.copysign(share, self.rest_kw) * capability_kw[:serving]
            )
        enrolled = enough_for((1 + margin) * total_kw[serving]) if target is None else len(rows)
        self._rows, self._capability_kw = rows[:enrolled], capability_kw[:enrolled]
        self._keep_to_limit()
        self._lacking_kw = self._plan_kw - self._mean_kw()
        if full_power and total_kw[serving] >= abs(self.rest_kw):
            self._lacking_kw = self._plan_kw - self._aim_kw

        self._range_kw = self._forced_range_kw()
        covered, spared = self._reliabilities(total_kw[: enrolled + 1], chances, newcomers)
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
        idle_kw, end_h = [0.0] * len(rows), now.time_h + now.step_h
        low_kw, high_kw = (
            (idle_kw, bound_kw.tolist()) if self.is_charging else ((-bound_kw).tolist(), idle_kw)
        )
        drawn_kw, least_kw, most_kw = self._range_kw.tolist()
        return Roster(
            now.vehicles.id[np.concatenate([rows, self._forced])].tolist(),
            self.power_kw[rows].tolist() + drawn_kw,
            (low_kw + least_kw, high_kw + most_kw),
            [end_h] * len(rows) + [now.time_h + each for each in self._present_h.tolist()],
            end_h,
            (self._lacking_kw - self._plan_kw + self._aim_kw) * now.step_h,
        )

    def _drawn_kw(self) -> np.ndarray:
        """The mean power of each forced vehicle, while it has said that it will be there."""
        power_kw = self.power_kw[self._forced]
        if not np.count_nonzero(power_kw > self._most_kw):
            return power_kw
        vehicles = self._now.vehicles[self._forced]
        return capability.drawn_kwh(vehicles, power_kw, self._present_h) / self._present_h

    def _mean_kw(self) -> float:
        forced_kwh = self._drawn_kw() @ self._present_h if len(self._forced) else 0.0
        others_kw = self.power_kw[self._rows].sum() if len(self._rows) else 0.0
        return float(forced_kwh / self._now.step_h + others_kw)

    def _rest_kw(self) -> float:
        """What the plan lacks, as far as the site's limit allows at the start of the period."""
        return min(self._aim_kw - self._mean_kw(), self._spare_kw())

    def _spare_kw(self) -> float:
        limit_kw = self._now.site_limit_kw
        return limit_kw if limit_kw == math.inf else limit_kw - float(self.power_kw.sum())

    def _keep_to_limit(self) -> None:
        if (excess_kw := -self._spare_kw()) > 1e-9:
            charges = self.power_kw > 0
            self.power_kw[charges] *= 1 - excess_kw / self.power_kw[charges].sum()

    def _forced_range_kw(self) -> np.ndarray:
        """Each one's power, least and most. Only one that can hold it to the end may be moved."""
        if not len(self._forced):
            return np.zeros((3, 0))
        drawn_kw = self._drawn_kw()
        is_free = self._present_h >= self._now.step_h - 1e-9
        is_free &= self.power_kw[self._forced] <= self._most_kw
        low_kw = np.where(is_free, np.minimum(self._least_kw, drawn_kw), drawn_kw)
        return np.array([drawn_kw, low_kw, np.where(is_free, self._most_kw, drawn_kw)])

    def _reliabilities(
        self, total_kw: np.ndarray, chances: Chances, newcomers: Newcomers
    ) -> tuple[np.ndarray, np.ndarray]:
        """By the number enrolled: the chances that leavers, and newcomers, do not spoil the plan.

        Leavers spoil it if the most that the others can draw is below it, or the least above it.
        """
        plan_kw, step_h = self._plan_kw, self._now.step_h
        is_near = abs(self._lacking_kw) <= max(TOLERANCE * abs(plan_kw), ROUNDING_KW)
        goal_kw = plan_kw - self._lacking_kw * is_near
        if abs(goal_kw) > abs(self._aim_kw) + 1e-9 and self._aim_kw != plan_kw:
            return np.zeros(len(total_kw)), np.ones(len(total_kw))
        forced_kw = self._range_kw * self._present_h / step_h
        _, all_low_kw, all_high_kw = forced_kw.sum(axis=1).tolist()

        def covered(own_kw: np.ndarray, needed_kw: float, stay: bool, join: bool) -> np.ndarray:
            """By the forced vehicles that `stay`, or else leave, and the enrolled if they `join`.

            The forced vehicles' part is rounded to 0.1 kW, which keeps the convolution short.
            """
            rows = self._rows if join else _NO_ROWS
            keep, each_kw = chances.keep.take(rows, axis=1), self._capability_kw[: len(rows)]
            if len(own_kw):
                rounded_kw, own = np.maximum(own_kw.round(1), 0.1), chances.keep[:, self._forced]
                needed_kw += (rounded_kw - own_kw).sum() if stay else 0.0
                keep = np.concatenate([own if stay else 1 - own, keep], axis=1)
                each_kw = np.concatenate([rounded_kw, each_kw])
            return coverage(each_kw, Chances(keep, chances.weights), needed_kw)[len(own_kw) :]

        if self.is_charging:
            room_kw = goal_kw - all_low_kw
            if (lacking_kw := goal_kw - all_high_kw - total_kw.item(-1)) > 1e-9:
                filled = newcomers.fill(lacking_kw * step_h, room_kw - lacking_kw)
                return np.full(len(total_kw), filled), np.ones(len(total_kw))
            spared = newcomers.fit_into(np.full(len(total_kw), room_kw))
            if goal_kw <= 0:
                return np.ones(len(total_kw)), spared
            return covered(forced_kw[2], goal_kw, stay=True, join=True), spared
        # One that must charge and leaves spares the others half of its energy, on average.
        holds = covered(forced_kw[1] / 2, all_low_kw - goal_kw, stay=False, join=True)
        if goal_kw > 0:
            reaches = covered(forced_kw[2], goal_kw, stay=True, join=False)
            holds = np.maximum(holds + reaches - 1, 0)
        return holds, newcomers.fit_into(goal_kw - all_low_kw + total_kw)
