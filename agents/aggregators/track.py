"""The aggregator's policy `track`."""

import numpy as np

from agents.aggregators.declared import is_offered, least_kw, present_h
from agents.aggregators.rules import LeastLaxityFirst, share_in_order
from agents.optimisers.due_energy import due_kwh
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.offers import Offer
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.sure_ratings import with_sure_ratings


class LaxityTracking(LeastLaxityFirst):
    """Follows each period's plan by a rule, and so is quick for any number of vehicles.

    Drivers' needs come first. The least laxity charges first; with `discharge`, those that can
    feed in for longest do so first, and the next takes over from one that leaves. With no plan,
    or one that asks for all that it can draw, it is least laxity first.
    """

    looks_ahead = follows_plan = True

    def __init__(self, discharge: bool = False) -> None:
        self.discharge = self.discharges = discharge
        self._offered: tuple[int, Offer] | None = None
        self._standby: dict[int, float] = {}
        """The kW that idle vehicles could feed in, by id, the next in line last."""
        self._unused_kw = self._period_end_h = 0.0

    def offer(self, now: AggregatorObservation) -> Offer:
        if self._offered is None or self._offered[0] != now.period:
            self._offered = now.period, super().offer(now)
        return self._offered[1]

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        wanted_kw = super().decide(now)
        self.shares_by = "laxity"
        if now.plan_kw is None:
            return wanted_kw
        offer, plan_kw = self.offer(now), float(now.plan_kw[0])
        if plan_kw > offer.max_kwh[0] / now.step_h - 1e-6:
            return wanted_kw
        self.shares_by, self._period_end_h = None, now.time_h + now.step_h
        vehicles = now.vehicles
        sure = with_sure_ratings(now).vehicles
        if np.isfinite(now.room_kw).any():
            # Under a limit, not all can wait until their own last moment. The offer omits losses.
            due_kw = due_kwh(offer, now.step_h)[0] / now.step_h
            round_trip = (vehicles.charge_efficiency * vehicles.discharge_efficiency).min(initial=1)
            plan_kw = max(plan_kw, due_kw, due_kw * round_trip)

        hours = present_h(vehicles, now.time_h, now.step_h)
        needed_kw = least_kw(sure, now.time_h, now.step_h)
        power_kw = np.clip(needed_kw, 0, wanted_kw)
        wanted_kw = np.clip(vehicles.needed_kwh / hours, power_kw, wanted_kw)
        power_kw += share_in_order(wanted_kw - power_kw, self.rank(now), plan_kw - power_kw.sum())
        self._standby = {}
        if self.discharge and power_kw.sum() > plan_kw:
            above_kwh = (vehicles.stored_kwh - vehicles.min_kwh) * vehicles.discharge_efficiency
            lasting_kw = np.minimum(above_kwh / hours, -needed_kw)
            able_kw = np.clip(lasting_kw, 0, sure.max_discharge_kw)
            able_kw *= is_offered(vehicles.discharge_hours, now.hour_of_day)
            rank = -lasting_kw / np.maximum(able_kw, 1e-9)
            fed_kw = share_in_order(able_kw, rank, power_kw.sum() - plan_kw)
            power_kw -= fed_kw
            idle = np.flatnonzero((able_kw > 0) & (fed_kw == 0))
            idle = idle[np.argsort(-rank[idle], kind="stable")]
            self._standby = dict(
                zip(vehicles.id[idle].tolist(), able_kw[idle].tolist(), strict=True)
            )
        self._unused_kw = plan_kw - float(power_kw.sum())
        return power_kw

    def react(self, event: Event) -> dict[int, float] | None:
        if self.shares_by:
            return None
        changes: dict[int, float] = {}
        self._standby.pop(event.id, None)
        if event.kind == "unplug":
            self._unused_kw += event.power_kw
        else:
            changes = charge_if_urgent(event, self._period_end_h) or {}
            if not changes and event.kind == "plug_in" and event.needed_kwh > 0:
                changes = {
                    event.id: min(event.max_charge_kw, event.spare_kw, max(self._unused_kw, 0))
                }
            self._unused_kw -= changes.get(event.id, event.power_kw) - event.power_kw
        while self._standby and self._unused_kw < -1e-9:
            stay, able_kw = self._standby.popitem()
            changes[stay] = max(-able_kw, self._unused_kw)
            self._unused_kw -= changes[stay]
        return changes
