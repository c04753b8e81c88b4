"""The aggregator's policy `track`."""

import numpy as np

from agents.aggregators.declared import is_offered, least_kw, present_h
from agents.aggregators.rules import LeastLaxityFirst, share_in_order
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.offers import Offer
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.sure_ratings import with_sure_ratings
from cosim.policy.tasks import vehicle_tasks

COUNTED_ROOM = 0.9
"""The share of a site's limit that it counts on later. The rest is for surprises."""


class LaxityTracking(LeastLaxityFirst):
    """Follows each period's plan by a rule, and so is quick for any number of vehicles.

    Drivers' needs come first. The least laxity charges first; with `discharge`, those that can
    feed in for longest do so first, and without a site limit the next takes over from one that
    leaves. With no plan it is least laxity first.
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
        vehicles, sure = now.vehicles, with_sure_ratings(now)
        is_limited = np.isfinite(now.room_kw).any()
        is_free = now.plan_kw[0] > self.offer(now).max_kwh[0] / now.step_h - 1e-6
        if is_free and not is_limited:
            return wanted_kw
        hours = present_h(vehicles, now.time_h, now.step_h)
        needed_kw = least_kw(sure.vehicles, now.time_h, now.step_h)
        power_kw = np.maximum(needed_kw, 0)
        if is_limited:
            power_kw += _late_kwh(power_kw, sure) / hours
            power_kw = np.minimum(power_kw, vehicles.available_kw)
        if power_kw.sum() > now.site_limit_kw:
            power_kw = share_in_order(power_kw, self.rank(now), now.site_limit_kw)
        plan_kw = min(np.inf if is_free else now.plan_kw[0], now.site_limit_kw)
        more_kw = np.maximum(np.minimum(vehicles.needed_kwh / hours, wanted_kw) - power_kw, 0)
        power_kw += share_in_order(more_kw, self.rank(now), plan_kw - power_kw.sum())
        if is_free:
            return power_kw

        self.shares_by, self._period_end_h, self._standby = None, now.time_h + now.step_h, {}
        if self.discharge and power_kw.sum() > plan_kw:
            above_kwh = (vehicles.stored_kwh - vehicles.min_kwh) * vehicles.discharge_efficiency
            lasting_kw = np.minimum(above_kwh / hours, -needed_kw)
            able_kw = np.clip(lasting_kw, 0, sure.vehicles.max_discharge_kw) * (power_kw == 0)
            able_kw *= is_offered(vehicles.discharge_hours, now.hour_of_day)
            rank = -lasting_kw / np.maximum(able_kw, 1e-9)
            asked_kw = power_kw.sum() - max(plan_kw, -now.export_room_kw[0])
            fed_kw = share_in_order(able_kw, rank, asked_kw)
            if is_limited:
                fed_kw = _affordable_kw(fed_kw, power_kw, sure)
            else:
                idle = np.flatnonzero((able_kw > 0) & (fed_kw == 0))
                idle = idle[np.argsort(-rank[idle], kind="stable")]
                ids = vehicles.id[idle].tolist()
                self._standby = dict(zip(ids, able_kw[idle].tolist(), strict=True))
            power_kw -= fed_kw
        self._unused_kw = float(plan_kw - power_kw.sum())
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


def _affordable_kw(
    fed_kw: np.ndarray, power_kw: np.ndarray, now: AggregatorObservation
) -> np.ndarray:
    """The most of it, in quarters, that the site's limit can bring back in time."""
    anyway_kwh = _late_kwh(power_kw, now).sum()
    for share in (1, 0.75, 0.5, 0.25):
        if _late_kwh(power_kw - share * fed_kw, now).sum() <= anyway_kwh + 1e-6:
            return share * fed_kw
    return 0 * fed_kw


def _late_kwh(power_kw: np.ndarray, now: AggregatorObservation) -> np.ndarray:
    """What the site's limit could no longer bring to each one plugged in, after a period of this.

    It schedules everyone as late as it can, backwards from the end of the horizon. It counts
    only on whole periods, since all who are about to leave would want the limit at once.
    """
    tasks, count = vehicle_tasks(now, discharge=False, past_target=False), len(power_kw)
    needed_kwh = (tasks.target_kwh - tasks.stored_kwh) / tasks.charge_efficiency
    round_trip = (tasks.charge_efficiency * tasks.discharge_efficiency)[:count]
    drawn_kwh = power_kw * present_h(now.vehicles, now.time_h, now.step_h)
    needed_kwh[:count] -= np.where(power_kw < 0, drawn_kwh / round_trip, drawn_kwh)
    needed_kwh = np.maximum(needed_kwh, 0)

    def there_h(from_h: float, until_h: float) -> np.ndarray:
        return np.maximum(np.minimum(tasks.end_h, until_h) - np.maximum(tasks.start_h, from_h), 0)

    rating_kw, room_kw = tasks.max_charge_kw, COUNTED_ROOM * now.room_kw
    needed_kwh = np.minimum(needed_kwh, rating_kw * there_h(now.step_h, np.inf))  # no limit's fault
    for period in range(now.horizon - 1, 0, -1):
        from_h = period * now.step_h
        is_there = there_h(from_h, from_h + now.step_h) > now.step_h - 1e-9
        wanted_kw = np.minimum(needed_kwh / now.step_h, rating_kw) * is_there
        laxity_h = there_h(0, from_h) - needed_kwh / rating_kw
        needed_kwh -= now.step_h * share_in_order(wanted_kw, laxity_h, room_kw[period])
    return np.maximum(needed_kwh[:count], 0)
