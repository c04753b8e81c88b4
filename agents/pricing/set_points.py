"""Carries out a schedule's first period, as far as honest drivers can afford it."""

import numpy as np

from agents.aggregators.declared import least_kw, present_h, tapers, unavoidable_kw
from agents.aggregators.mpc.timetable import Timetable
from agents.aggregators.mpc.waiting_risk import Surprises, WaitingRisk
from agents.aggregators.rules import LeastLaxityFirst
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.roles import Sharing


class SetPoints:
    """A schedule knows neither taper nor who else may come, so `mpc`'s safeguards check it."""

    def __init__(self) -> None:
        self.sharing: Sharing | None = None
        """How the site should share its limit within the period."""
        self._surprises = Surprises()
        self._timetable: Timetable | None = None
        self._period_end_h = 0.0
        self.cautious_periods = 0

    def decide(self, now: AggregatorObservation, mean_kw: np.ndarray) -> np.ndarray:
        """The set points of those plugged in, from their scheduled mean power."""
        vehicles, self._period_end_h = now.vehicles, now.time_h + now.step_h
        share = present_h(vehicles, now.time_h, now.step_h) / now.step_h
        power_kw = np.minimum(mean_kw / share, vehicles.max_charge_kw)
        self._timetable = self.sharing = None
        if now.site_limit_kw < np.inf:
            return self._within_limit(now, power_kw)
        if (slows := tapers(vehicles)).any():
            power_kw[slows] = power_kw.clip(min=least_kw(vehicles, now.time_h, now.step_h))[slows]
        return power_kw

    def react(self, event: Event) -> dict[int, float] | None:
        if self._timetable:
            changes = self._timetable.changes(event)
            if self._timetable.is_crowded:
                self.sharing = "laxity"
            return changes
        return None if event.kind == "unplug" else charge_if_urgent(event, self._period_end_h)

    def _within_limit(self, now: AggregatorObservation, power_kw: np.ndarray) -> np.ndarray:
        """Moves as far towards least laxity first as drivers need."""
        timetable = Timetable(now, None)
        is_coming = now.expected.arrival_h < self._period_end_h
        urgent_kw = is_coming * unavoidable_kw(now.expected, now.time_h, now.step_h)
        timetable.kw[0] = np.concatenate([power_kw, urgent_kw])
        timetable.keep_pace(tapers(timetable.vehicles))
        if not now.perfect_foresight:
            self._surprises.note(now, timetable.vehicles)
        if not len(timetable.vehicles):
            return self._by_rule(now)
        risk, wished_kw = WaitingRisk(now, timetable.vehicles, self._surprises), timetable.kw[0]
        by_rule_kw = np.concatenate([LeastLaxityFirst().decide(now), urgent_kw])
        for share in (0.0, 0.25, 0.5):
            mixed_kw = wished_kw + share * (by_rule_kw - wished_kw)
            if risk.allows(mixed_kw):
                self.cautious_periods += share > 0
                timetable.kw[0], self._timetable = mixed_kw, timetable
                self.sharing = "request"
                return timetable.first_kw
        self.cautious_periods += 1
        return self._by_rule(now)

    def _by_rule(self, now: AggregatorObservation) -> np.ndarray:
        self.sharing = "laxity"
        return LeastLaxityFirst().decide(now)
