"""Rules that charge as early as the site limit allows, and differ in who goes first."""

from abc import abstractmethod

import numpy as np

from agents.aggregators.declared import laxity_h
from agents.aggregators.sharing import share_by
from cosim.base.compiled import compiled
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.reactions import take_spare_power_unless_shared
from cosim.policy.roles import AggregatorPolicy, Sharing


def share_in_order(wanted_kw: np.ndarray, rank: np.ndarray, limit_kw: float) -> np.ndarray:
    """Gives each what it wants, lowest rank first and ties in row order, up to the limit."""
    power_kw = np.array(wanted_kw, float)
    _cut_in_order(power_kw, np.asarray(rank).argsort(kind="stable"), float(limit_kw))
    return power_kw


@compiled
def _cut_in_order(power_kw: np.ndarray, order: np.ndarray, limit_kw: float) -> None:
    if len(order) != len(power_kw):
        raise ValueError("there must be one rank for each")
    wanted_so_far_kw = 0.0
    for each in order:
        wanted_so_far_kw += power_kw[each]
        left_kw = limit_kw - (wanted_so_far_kw - power_kw[each])
        power_kw[each] = min(power_kw[each], max(left_kw, 0.0))


@compiled
def _trim_to_needs(
    power_kw: np.ndarray,
    rating_kw: np.ndarray,
    charge_h: np.ndarray,
    departure_h: np.ndarray,
    time_h: float,
    step_h: float,
    room_kw: float,
) -> bool:
    """Stops those that are full, and returns whether the rest then fit into the room.

    If not, one that can finish within the period leaves the rest of its rating to the next.
    """
    total_kw = 0.0
    for each in range(len(power_kw)):
        if charge_h[each] * rating_kw[each] <= 1e-9:
            power_kw[each] = 0.0
        total_kw += power_kw[each]
    if total_kw <= room_kw:
        return True
    for each in range(len(power_kw)):
        left_h = departure_h[each] - time_h
        present_h = min(left_h, step_h) if left_h > 0 else step_h
        power_kw[each] = min(power_kw[each], rating_kw[each] * (charge_h[each] / present_h))
    return False


class Uncontrolled(AggregatorPolicy):
    """Every vehicle charges at its rating from plug-in. A site limit scales them all down."""

    looks_ahead = decides_when_idle = False

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        share_by("request", self, Uncontrolled)
        return now.vehicles.max_charge_kw * (now.vehicles.needed_kwh > 0)

    def react(self, event: Event) -> dict[int, float] | None:
        return {event.id: event.max_charge_kw} if event.kind == "plug_in" else None


class SortedRule(AggregatorPolicy):
    """Shares the site limit out in the order of `rank`."""

    looks_ahead = decides_when_idle = False
    _order: Sharing | None = None
    """The same order, for the site to go by within a period."""

    @abstractmethod
    def rank(self, now: AggregatorObservation) -> np.ndarray: ...

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        share_by(self._order, self, SortedRule)
        vehicles = now.vehicles
        wanted_kw, is_plain = vehicles.available_kw.astype(float), now.is_plain
        if not len(wanted_kw):
            return wanted_kw
        if _trim_to_needs(
            wanted_kw,
            vehicles.max_charge_kw,
            vehicles.charge_time_h,
            vehicles.declared_departure_h,
            now.time_h,
            now.step_h,
            float(now.site_limit_kw) if is_plain else -np.inf,
        ):
            return wanted_kw
        if is_plain:
            return share_in_order(wanted_kw, self.rank(now), now.site_limit_kw)
        return now.limits.share(vehicles, wanted_kw, self.rank(now))

    react = take_spare_power_unless_shared


class FirstComeFirstServed(SortedRule):
    """The earliest arrival charges first."""

    _order = "arrival"

    def rank(self, now: AggregatorObservation) -> np.ndarray:
        return now.vehicles.arrival_h


class EarliestDeadlineFirst(SortedRule):
    """The earliest declared departure charges first."""

    _order = "departure"

    def rank(self, now: AggregatorObservation) -> np.ndarray:
        return np.maximum(now.vehicles.declared_departure_h, now.time_h)


class LeastLaxityFirst(SortedRule):
    """The vehicle with the least time to spare charges first."""

    _order = "laxity"

    def rank(self, now: AggregatorObservation) -> np.ndarray:
        return laxity_h(now.vehicles, now.time_h)
