"""Priority dispatch under imperfect honesty (Zhang et al., 2015)."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from agents.aggregators.declared import unavoidable_kw
from agents.aggregators.rules import LeastLaxityFirst
from agents.aggregators.sharing import share_by
from agents.priority import capability
from agents.priority.enrolment import enrol
from agents.priority.ranking import best_first, entropy_weights, scaled_indicators
from agents.priority.record import PriorityRecord
from agents.priority.standby import Roster
from agents.priority.trust import Trust, counted_share
from cosim.base.ranges import NotNegative, Share
from cosim.policy.battery_tables import Vehicles
from cosim.policy.findings import Findings
from cosim.policy.observations import AggregatorObservation, Bills, Event
from cosim.policy.offers import Offer
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.roles import AggregatorPolicy

NO_PLAN_KW = 0.005
"""Less than this is a solver's rounding, and no reason to enrol anyone."""


@dataclass(kw_only=True, eq=False)
class PriorityDispatch(AggregatorPolicy):
    """Ranks vehicles by urgency, honesty and wear; the best serve the plan, the next stand by.

    Drivers' lower bounds come before the plan. With no plan, least laxity first decides.
    docs/models/priority.md explains the parameters.
    """

    margin: NotNegative = 0.1
    target_reliability: Share | None = None
    order: Literal["priority", "random", "arrival"] = "priority"
    honesty_indicator: Literal["positive", "inverse"] = "positive"
    wear_indicator: Literal["reciprocal", "linear"] = "reciprocal"
    entropy_count: PositiveInt | None = None
    full_power: bool = False
    count_none_below: Share = 0.5
    count_all_above: Share = 0.9
    prior_honesty: Share = 0.85
    prior_weight_h: NotNegative = 8.0
    keep_probability: Share | None = None
    capacity_payment_per_kw_h: NotNegative = 0.01
    wear_payment_per_kwh: NotNegative = 0.02
    keep_rankings: bool = False

    def __post_init__(self) -> None:
        if self.count_none_below > self.count_all_above:
            raise ValueError("count_none_below is above count_all_above. Swap them")
        self.follows_plan = self.discharges = self.charges_past_target = True
        self.looks_ahead = False
        self._trust = Trust(self.prior_honesty, self.prior_weight_h)
        self._record = PriorityRecord()
        self._roster: Roster | None = None
        self._promising: dict[int, int] = {}
        self._held_kwh: dict[int, float] = {}
        self._total_held_kwh: Counter[int] = Counter()
        self._period_end_h = 0.0
        self._calls = 0

    def offer(self, now: AggregatorObservation) -> Offer:
        vehicles = now.vehicles.followed_by(now.expected)
        counted = counted_share(
            self._trust.honesty(vehicles), self.count_none_below, self.count_all_above
        )
        holding = self.capacity_payment_per_kw_h * (1 + self.margin)
        return dataclasses.replace(
            capability.counted_offer(vehicles, counted, now),
            charge_cost_per_kwh=np.full(now.horizon, holding),
            discharge_cost_per_kwh=holding + now.discharge_per_kwh + self.wear_payment_per_kwh,
        )

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        self._close_period()
        self._period_end_h = now.time_h + now.step_h
        vehicles = now.vehicles
        power_kw = unavoidable_kw(vehicles, now.time_h, now.step_h)
        share_by("laxity" if now.plan_kw is None else None, self, PriorityDispatch)
        if now.plan_kw is None:
            # Its chargers do not stop at the target, so it asks for no more than is needed.
            at_once_kw = np.minimum(
                LeastLaxityFirst().decide(now), vehicles.needed_kwh / now.step_h
            )
            power_kw = np.maximum(power_kw, at_once_kw)
        else:
            plan_kw = float(np.clip(now.plan_kw[0], -now.site_limit_kw, now.site_limit_kw))
            # Those who must charge anyway are the first to take a charging plan.
            most_kw = capability.capability_kw(vehicles, True, now.step_h)
            room_kw = (most_kw - power_kw).clip(0) * (power_kw > 0)
            if room_kw.any():
                power_kw += room_kw * np.clip((plan_kw - power_kw.sum()) / room_kw.sum(), 0, 1)
            if abs(plan_kw) > NO_PLAN_KW and abs(plan_kw - power_kw.sum()) > NO_PLAN_KW:
                self._dispatch(now, plan_kw, power_kw)
        whole = vehicles.declared_departure_h >= self._period_end_h - 1e-9
        self._promising = dict(
            zip(vehicles.id[whole].tolist(), vehicles.driver[whole].tolist(), strict=True)
        )
        self._trust.note_promises(vehicles.driver[whole])
        return power_kw

    def react(self, event: Event) -> dict[int, float] | None:
        if event.kind != "unplug":
            return charge_if_urgent(event, self._period_end_h)
        if event.id in self._promising:
            self._trust.note_breach(self._promising[event.id])
        self._held_kwh.pop(event.id, None)
        return self._roster.make_up_for(event.id, event.power_kw) if self._roster else None

    def side_payments(self, bills: Bills) -> np.ndarray:
        """For capacity held to the end of a period, and for wear. Energy is paid by the tariff."""
        self._close_period()
        held_kwh = np.array([self._total_held_kwh[each] for each in bills.id.tolist()])
        wear = self.wear_payment_per_kwh * bills.discharged_kwh
        return self.capacity_payment_per_kw_h * held_kwh + wear

    def findings(self) -> Findings:
        self._close_period()
        capacity_payments = self.capacity_payment_per_kw_h * self._total_held_kwh.total()
        figures = {"standby_calls": self._calls, "capacity_payments": capacity_payments}
        return self._record.findings(self.target_reliability, figures)

    def _dispatch(self, now: AggregatorObservation, plan_kw: float, power_kw: np.ndarray) -> None:
        """Enrols vehicles for what `power_kw` leaves of the plan, and adds their power to it."""
        rest_kw = plan_kw - power_kw.sum()
        charging, sign = rest_kw > 0, np.sign(rest_kw)
        periods = capability.declared_periods(now.vehicles, now, charging)
        capability_kw = capability.capability_kw(now.vehicles, charging, now.step_h)
        rows = np.flatnonzero((periods > 0) & (capability_kw > 0) & (power_kw == 0))
        candidates = now.vehicles[rows]
        honesty = self._trust.honesty(candidates)
        rating_kw = candidates.max_charge_kw if charging else candidates.max_discharge_kw
        urgency = capability.movable_kwh(candidates, charging) / (
            periods[rows] * now.step_h * rating_kw
        )
        scores, weights = self._scores(candidates, np.minimum(urgency, 1), honesty)

        order = best_first(scores)
        rows, honesty, driver = rows[order], honesty[order], candidates.driver[order]
        if self.keep_probability is None:
            keeps = self._trust.keep_probability(driver, honesty, now.step_h)
        else:
            keeps = np.full(len(rows), self.keep_probability)
        chosen = enrol(
            capability_kw[rows], keeps, abs(rest_kw), self.margin, self.target_reliability
        )
        serving, standby = rows[: chosen.serving], rows[chosen.serving : chosen.enrolled]
        share = 1.0
        if len(serving) and not self.full_power:
            share = min(abs(rest_kw) / capability_kw[serving].sum(), 1.0)
        power_kw[serving] = sign * share * capability_kw[serving]

        asked = np.concatenate([standby, serving])
        ids, most_kw = now.vehicles.id[asked], capability_kw[asked]
        self._roster = Roster(ids, np.abs(power_kw[asked]), most_kw, sign)
        self._held_kwh = dict(zip(ids.tolist(), (most_kw * now.step_h).tolist(), strict=True))
        counts = len(rows), len(serving), len(standby)
        self._record.periods.append((now.time_h, plan_kw, *counts, chosen.reliability, *weights))
        if self.keep_rankings:
            roles = np.repeat(
                ["serve", "stand by", "idle"],
                np.diff([0, chosen.serving, chosen.enrolled, len(rows)]),
            )
            self._record.rankings.append(
                {
                    "time_h": now.time_h,
                    "driver": driver,
                    "score": scores[order],
                    "honesty": honesty,
                    "keep_probability": keeps,
                    "role": roles,
                }
            )

    def _scores(
        self, candidates: Vehicles, urgency: np.ndarray, honesty: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's score, and the indicators' weights."""
        if self.order == "random":
            return self.random.random(len(candidates)), np.zeros(3)
        if self.order == "arrival":
            return -candidates.arrival_h, np.zeros(3)
        scaled = scaled_indicators(
            urgency,
            honesty,
            candidates.wear,
            invert_honesty=self.honesty_indicator == "inverse",
            reciprocal_wear=self.wear_indicator == "reciprocal",
        )
        weights = entropy_weights(scaled, self.entropy_count)
        return weights @ scaled, weights

    def _close_period(self) -> None:
        self._total_held_kwh.update(self._held_kwh)
        self._calls += self._roster.calls if self._roster else 0
        self._held_kwh, self._roster = {}, None
