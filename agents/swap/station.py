"""The station that tracks a plan."""

import dataclasses
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.aggregators.rules import share_in_order
from agents.aggregators.sharing import share_by
from agents.stations.uncontrolled import ChargeAtOnce
from agents.swap.newcomers import Newcomers
from agents.swap.station_schedule import StationProblem, track_plan
from cosim.base.ranges import NotNegative
from cosim.base.wording import counted
from cosim.policy.findings import Findings
from cosim.policy.observations import Event, StationObservation
from cosim.policy.offers import Offer, offer_for
from cosim.policy.reactions import take_spare_power
from cosim.policy.roles import StationPolicy
from cosim.policy.tasks import batteries_wanted, station_tasks

HELD_BACK_KWH = 0.01
"""How far below full a battery stays if it is to discharge later, since stock never does."""


class TrackPlan(StationPolicy):
    """Keeps as near to the plan as it can while the stock covers the forecast demand.

    Each period starts with `1 + margin` times the batteries that it and the `lead_h` after it
    need. With `end_of_day`, each day ends with all spares in stock. The offer counts on the share
    `availability` of the ratings. With no plan, the station charges at once.
    """

    follows_plan = True

    def __init__(
        self,
        margin: NotNegative = 0.2,
        lead_h: NotNegative = 1.0,
        discharge: bool = False,
        end_of_day: bool = False,
        availability: Annotated[float, Field(gt=0, le=1)] = 1.0,
    ) -> None:
        self.margin, self.lead_h, self.end_of_day = margin, lead_h, end_of_day
        self.discharge = self.discharges = discharge
        self.availability = availability
        self._newcomers: Newcomers | None = None
        self._problem: tuple[int, StationProblem] | None = None
        self._tracked: tuple[np.ndarray, np.ndarray] | None = None
        self._periods_short = 0

    def problem(self, now: StationObservation) -> StationProblem:
        """The period's lower level, which is the same for every trial plan."""
        if self._problem is None or self._problem[0] != now.period:
            tasks = station_tasks(
                now,
                discharge=self.discharge,
                margin=self.margin,
                lead_h=self.lead_h,
                end_of_day=self.end_of_day,
            )
            coming = (0, len(tasks) - len(now.batteries))
            left = np.pad(now.reversals_left, coming, constant_values=now.max_reversals)
            discharging = np.pad(now.discharging, coming)
            periods = min(now.horizon, now.periods_left_in_day) if self.end_of_day else now.horizon
            spells = (left - discharging) // 2
            problem = StationProblem(tasks, spells, discharging, periods, now.site_limit_kw)
            self._problem, self._tracked = (now.period, problem), None
        return self._problem[1]

    def offer(self, now: StationObservation) -> Offer:
        problem = self.problem(now)
        tasks = problem.tasks
        needed_kwh = (tasks.target_kwh - tasks.stored_kwh) / tasks.charge_efficiency
        needed_kw = needed_kwh / np.maximum(tasks.end_h - tasks.start_h, 1e-9)
        may_discharge = (problem.spells > 0) | problem.discharging
        offered = dataclasses.replace(
            tasks,
            max_charge_kw=np.maximum(self.availability * tasks.max_charge_kw, needed_kw),
            max_discharge_kw=self.availability * tasks.max_discharge_kw * may_discharge,
        )
        return offer_for(offered, now.site_limit_kw, flexible=True)

    def respond(self, now: StationObservation) -> np.ndarray:
        assert now.plan_kw is not None
        total_kw = self._track(now, now.plan_kw).sum(axis=0)
        total_kw = np.clip(total_kw, -now.site_limit_kw, now.site_limit_kw)
        # Nothing that it does today bears on tomorrow, whose plan it accepts for now.
        return np.concatenate([total_kw, now.plan_kw[len(total_kw) :]])

    def decide(self, now: StationObservation) -> np.ndarray:
        self._periods_short += bool(batteries_wanted(now, self.margin, 0.0)[0])
        share_by("charge_time" if now.plan_kw is None else None, self, TrackPlan)
        if now.plan_kw is None:
            self._newcomers = None
            return ChargeAtOnce().decide(now)
        problem, batteries = self.problem(now), now.batteries
        power_kw, count = self._track(now, now.plan_kw), len(batteries)
        self._newcomers = Newcomers(now, problem, power_kw[:, 0])

        energy_kwh = power_kw[:count, 0] * now.step_h
        energy_kwh[np.abs(energy_kwh) < 1e-6] = 0.0
        fills = energy_kwh > batteries.needed_kwh - HELD_BACK_KWH / 2
        held = fills & (power_kw[:count] < -1e-3).any(axis=1)
        energy_kwh[held] = np.maximum(batteries.needed_kwh[held] - HELD_BACK_KWH, 0)
        # One that is planned to be full must not miss that by the solver's tolerance.
        finishes = fills & ~held & (energy_kwh > 0)
        energy_kwh[finishes] = batteries.needed_kwh[finishes] + 1e-4
        hours = np.maximum(problem.share[:count, 0] * now.step_h, 1e-9)
        setpoint_kw = np.clip(
            energy_kwh / hours, -batteries.max_discharge_kw, batteries.max_charge_kw
        )
        feeding_kw = np.minimum(setpoint_kw, 0)
        limit_kw = now.site_limit_kw - feeding_kw.sum()
        due_h = problem.tasks.end_h[:count]
        return feeding_kw + share_in_order(setpoint_kw - feeding_kw, due_h, limit_kw)

    def react(self, event: Event) -> dict[int, float] | None:
        if self._newcomers is None:
            return None if self.shares_by else take_spare_power(event)
        return {event.id: self._newcomers.power_kw(event)} if event.kind == "plug_in" else None

    def findings(self) -> Findings:
        note = (
            f"{counted(self._periods_short, 'period')} began with less stock than the forecast "
            f"swaps and the margin of {self.margin:.0%}."
        )
        return Findings(
            metrics={"periods_below_margin": self._periods_short},
            notes=[note] if self._periods_short else [],
        )

    def _track(self, now: StationObservation, plan_kw: np.ndarray) -> np.ndarray:
        problem = self.problem(now)
        plan_kw = plan_kw[: problem.periods]
        if self._tracked is None or not any(
            np.array_equal(plan_kw, known_kw)
            for known_kw in (self._tracked[0], self._tracked[1].sum(axis=0))
        ):
            self._tracked = plan_kw, track_plan(problem, plan_kw)
        return self._tracked[1]
