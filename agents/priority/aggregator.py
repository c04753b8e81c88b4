"""Priority dispatch under imperfect honesty (Zhang et al., 2015)."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from agents.aggregators.declared import unavoidable_kw
from agents.aggregators.rules import LeastLaxityFirst
from agents.aggregators.sharing import share_by
from agents.priority import capability
from agents.priority.enrolment import Period
from agents.priority.newcomers import Newcomers, urgent_charge
from agents.priority.ranking import best_first, entropy_weights, scaled_indicators
from agents.priority.record import FEW_STAYS, PriorityRecord
from agents.priority.standby import Roster
from agents.priority.staying import Chances, Staying
from agents.priority.trust import honesty_of
from cosim.base.ranges import NotNegative, Share
from cosim.policy.battery_tables import Vehicles
from cosim.policy.findings import Findings
from cosim.policy.observations import AggregatorObservation, Bills, Event
from cosim.policy.offers import Offer
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.roles import AggregatorPolicy

NO_PLAN_KW = 1e-3
"""A smaller plan asks for no service, as in a study."""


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
        self.rounds_up = self.sure_ratings = True
        self.looks_ahead = False
        self._staying = Staying(self.prior_honesty, self.prior_weight_h)
        self._newcomers = Newcomers()
        self._record = PriorityRecord()
        self._roster: Roster | None = None
        self._held_kwh: dict[int, float] = {}
        self._total_held_kwh: Counter[int] = Counter()
        self._period_end_h = 0.0
        self._calls = 0

    def offer(self, now: AggregatorObservation) -> Offer:
        levels = self.count_none_below, self.count_all_above
        holding = self.capacity_payment_per_kw_h * (1 + self.margin)
        return Offer(
            **capability.counted_bounds(now, self._honesty, *levels),
            charge_cost_per_kwh=np.full(now.horizon, holding),
            discharge_cost_per_kwh=holding + now.discharge_per_kwh + self.wear_payment_per_kwh,
        )

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        self._close_period()
        self._period_end_h = now.time_h + now.step_h
        share_by("laxity" if now.plan_kw is None else None, self, PriorityDispatch)
        if now.plan_kw is not None and abs(now.plan_kw[0]) > NO_PLAN_KW:
            return self._dispatch(now, float(now.plan_kw[0]))
        power_kw = unavoidable_kw(now.vehicles, now.time_h, now.step_h)
        if now.plan_kw is not None:
            return power_kw
        # Its chargers do not stop at the target, so it asks for no more than is needed.
        needed_kw = now.vehicles.needed_kwh / now.step_h
        return np.maximum(power_kw, np.minimum(LeastLaxityFirst().decide(now), needed_kw))

    def react(self, event: Event) -> dict[int, float] | None:
        roster, end_h = self._roster, self._period_end_h
        if roster is None:
            return None if event.kind == "unplug" else charge_if_urgent(event, end_h)
        if event.kind == "unplug":
            self._held_kwh.pop(event.id, None)
            roster.drop(event.id, event.time_h)
            return roster.make_up(event.time_h)
        if not (urgent := urgent_charge(event, end_h)):
            return None
        power_kw, mean_kw, until_h = urgent
        self._newcomers.note(mean_kw * (until_h - event.time_h), end_h - event.time_h)
        self._record.joined.add(end_h)
        roster.add_fixed(event.id, mean_kw, event.time_h, until_h)
        return roster.make_up(event.time_h) | {event.id: power_kw}

    def side_payments(self, bills: Bills) -> np.ndarray:
        """For capacity held to the end of a period, and for wear. Energy is paid by the tariff."""
        self._close_period()
        held_kwh = np.array([self._total_held_kwh.get(each, 0.0) for each in bills.id.tolist()])
        wear = self.wear_payment_per_kwh * bills.discharged_kwh
        return self.capacity_payment_per_kw_h * held_kwh + wear

    def findings(self) -> Findings:
        self._close_period()
        capacity_payments = self.capacity_payment_per_kw_h * self._total_held_kwh.total()
        figures = {"standby_calls": self._calls, "capacity_payments": capacity_payments}
        return self._record.findings(self.target_reliability, figures)

    def _honesty(self, vehicles: Vehicles) -> np.ndarray:
        return honesty_of(vehicles, self.prior_honesty, self.prior_weight_h)

    def _dispatch(self, now: AggregatorObservation, plan_kw: float) -> np.ndarray:
        """Ranks and enrols vehicles for what forced charging leaves of the plan."""
        period, honesty = Period(now, plan_kw), self._honesty(now.vehicles)
        if self.keep_probability is None:
            chances = self._staying.chances(now, honesty)
        else:
            chances = Chances.independent(np.full(len(honesty), self.keep_probability))
        capability_kw, urgency = capability.abilities(now, period.is_charging)
        rows = ((urgency > 0) & (period.power_kw == 0)).nonzero()[0]
        scores, weights = self._scores(now.vehicles, rows, urgency, honesty)

        order = best_first(scores)
        rows = rows[order]
        self._newcomers.open_period(now.hour_of_day, not len(now.vehicles))
        chosen = period.enrol(
            rows,
            capability_kw[rows],
            chances,
            self._newcomers,
            margin=self.margin,
            target=self.target_reliability,
            full_power=self.full_power,
        )
        self._roster = period.roster(chosen.serving)
        held = rows[: chosen.enrolled]
        held_kwh = capability_kw[held] * now.step_h
        self._held_kwh = dict(zip(now.vehicles.id[held].tolist(), held_kwh.tolist(), strict=True))
        counts = len(rows), chosen.serving, chosen.enrolled - chosen.serving
        self._record.periods.append((now.time_h, plan_kw, *counts, chosen.reliability, *weights))
        self._record.has_more_limits |= not now.is_plain
        is_learned = self.keep_probability is None and not now.perfect_foresight
        self._record.guessed += is_learned and len(honesty) > 0 and len(now.ended) < FEW_STAYS
        if self.keep_rankings:
            roles = np.repeat(
                ["serve", "stand by", "idle"],
                np.diff([0, chosen.serving, chosen.enrolled, len(rows)]),
            )
            self._record.rankings.append(
                {
                    "time_h": now.time_h,
                    "driver": now.vehicles.driver[rows],
                    "score": scores[order],
                    "honesty": honesty[rows],
                    "keep_probability": chances.mean[rows],
                    "role": roles,
                }
            )
        return period.power_kw

    def _scores(
        self, vehicles: Vehicles, rows: np.ndarray, urgency: np.ndarray, honesty: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The score of each candidate of `rows`, and the indicators' weights."""
        if self.order == "random":
            return self.random.random(len(rows)), np.zeros(3)
        if self.order == "arrival":
            return -vehicles.arrival_h[rows], np.zeros(3)
        scaled = scaled_indicators(
            urgency[rows],
            honesty[rows],
            vehicles.wear[rows],
            invert_honesty=self.honesty_indicator == "inverse",
            reciprocal_wear=self.wear_indicator == "reciprocal",
        )
        weights = entropy_weights(scaled, self.entropy_count)
        return weights @ scaled, weights

    def _close_period(self) -> None:
        if self._held_kwh:
            self._total_held_kwh.update(self._held_kwh)
        self._calls += self._roster.calls if self._roster else 0
        self._held_kwh, self._roster = {}, None
