"""Rules that charge as early as the site limit allows, and differ in who goes first."""

from abc import abstractmethod

import numpy as np

from agents.aggregators.declared import laxity_h, present_h
from agents.aggregators.sharing import share_by
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.reactions import take_spare_power
from cosim.policy.roles import AggregatorPolicy, Sharing


def share_in_order(wanted_kw: np.ndarray, rank: np.ndarray, limit_kw: float) -> np.ndarray:
    """Gives each what it wants, lowest rank first and ties in row order, up to the limit."""
    order = np.argsort(rank, kind="stable")
    in_order_kw = wanted_kw[order]
    left_kw = limit_kw - (np.cumsum(in_order_kw) - in_order_kw)
    power_kw = np.empty(len(order))
    power_kw[order] = np.minimum(in_order_kw, np.maximum(left_kw, 0))
    return power_kw


class Uncontrolled(AggregatorPolicy):
    """Every vehicle charges at its rating from plug-in. A site limit scales them all down."""

    looks_ahead = False

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        share_by("request", self, Uncontrolled)
        return now.vehicles.max_charge_kw * (now.vehicles.needed_kwh > 0)

    def react(self, event: Event) -> dict[int, float] | None:
        return {event.id: event.max_charge_kw} if event.kind == "plug_in" else None


class SortedRule(AggregatorPolicy):
    """Shares the site limit out in the order of `rank`."""

    looks_ahead = False
    _order: Sharing | None = None
    """The same order, for the site to go by within a period."""

    @abstractmethod
    def rank(self, now: AggregatorObservation) -> np.ndarray: ...

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        share_by(self._order, self, SortedRule)
        vehicles = now.vehicles
        if not len(vehicles):
            return np.zeros(0)
        full_kw = vehicles.available_kw * (vehicles.needed_kwh > 1e-9)
        if now.is_plain and full_kw.sum() <= now.site_limit_kw:
            return full_kw
        # One that can finish within the period leaves the rest of its rating to the next.
        busy_share = vehicles.charge_time_h / present_h(vehicles, now.time_h, now.step_h)
        wanted_kw = np.minimum(full_kw, vehicles.max_charge_kw * busy_share)
        if now.is_plain:
            return share_in_order(wanted_kw, self.rank(now), now.site_limit_kw)
        return now.limits.share(vehicles, wanted_kw, self.rank(now))

    def react(self, event: Event) -> dict[int, float] | None:
        return None if self.shares_by else take_spare_power(event)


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
