"""The policy `hedge`."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from agents.aggregators.hedge.plain_site import PlainPeriod
from agents.aggregators.hedge.watch import Watch
from agents.aggregators.rules import LeastLaxityFirst
from agents.aggregators.sharing import share_by
from agents.optimisers.failure import SolverFailure
from cosim.base.ranges import NotNegative, Positive
from cosim.base.wording import counted
from cosim.policy.findings import Findings
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.offers import Offer
from cosim.policy.roles import AggregatorPolicy

if TYPE_CHECKING:
    from agents.aggregators.hedge.site_period import SitePeriod
    from agents.aggregators.hedge.whole_site import WholeSite


class Hedging(AggregatorPolicy):
    """Learns when drivers really leave, and buys early as far as the risk is worth it.

    It minimises the expected bill plus `unmet_cost_per_kwh` for each kWh that a driver leaves
    without. Least laxity first decides a period if the solver fails.
    """

    def __init__(
        self,
        unmet_cost_per_kwh: Positive = 1.0,
        discharge: bool = False,
        wear_cost_per_kwh: NotNegative = 0.0,
    ) -> None:
        self.unmet_cost_per_kwh, self.wear_cost_per_kwh = unmet_cost_per_kwh, wear_cost_per_kwh
        self.discharge = self.discharges = discharge
        self._watch, self._number, self._too_dear = Watch(), -1, 0
        self._period: PlainPeriod | SitePeriod | None = None

    def offer(self, now: AggregatorObservation) -> Offer:
        own_kw = self.respond(now)
        return super().offer(now) if own_kw is None else Offer.fixed(own_kw, now.step_h)

    def respond(self, now: AggregatorObservation) -> np.ndarray | None:
        period = self._planned(now)
        return period.expected_kw() if period else None

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        period = self._planned(now)
        self._too_dear += bool(
            now.price_per_kwh[0] >= self.unmet_cost_per_kwh and now.vehicles.needed_kwh.any()
        )
        share_by("laxity" if not period or period.hands_on else "request", self, Hedging)
        return period.power_kw if period else LeastLaxityFirst().decide(now)

    def battery_kw(self, now: AggregatorObservation) -> float | None:
        return self._period.battery_kw if self._period else None

    def react(self, event: Event) -> dict[int, float] | None:
        self._watch.hear(event)
        if not self._period:
            return None
        changes = self._period.changes(event)
        if self._period.hands_on:
            share_by("laxity", self, Hedging)
        return changes

    def findings(self) -> Findings:
        findings = self._watch.findings()
        if self._too_dear:
            findings.notes.append(
                f"in {counted(self._too_dear, 'period')} a kWh cost more than "
                f"unmet_cost_per_kwh = {self.unmet_cost_per_kwh:g}, so it would rather leave "
                "drivers short than buy. Give that in the prices' currency."
            )
        return findings

    @functools.cached_property
    def _site(self) -> "WholeSite":
        from agents.aggregators.hedge.whole_site import WholeSite

        return WholeSite(
            self._watch, self.unmet_cost_per_kwh, self.discharge, self.wear_cost_per_kwh
        )

    def _planned(self, now: AggregatorObservation) -> "PlainPeriod | SitePeriod | None":
        """It follows no plan, so one schedule serves all calls of a period."""
        if now.period != self._number:
            self._number, self._period = now.period, None
            self._watch.note(now)
            try:
                if now.is_plain and not self.discharge:
                    self._period = PlainPeriod(now, self._watch, self.unmet_cost_per_kwh)
                else:
                    self._period = self._site.period(now)
            except SolverFailure as failure:
                self.fallbacks[f"{failure}: least laxity first"] += 1
        return self._period
