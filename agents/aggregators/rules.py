"""Rules that charge as early as the site limit allows, and differ in who goes first."""

from abc import abstractmethod

import numpy as np

from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.roles import AggregatorPolicy


def share_in_order(wanted_kw: np.ndarray, rank: np.ndarray, limit_kw: float) -> np.ndarray:
    """Gives each what it wants, lowest rank first and ties in row order, up to the limit."""
    order = np.argsort(rank, kind="stable")
    in_order_kw = wanted_kw[order]
    left_kw = limit_kw - (np.cumsum(in_order_kw) - in_order_kw)
    power_kw = np.empty(len(order))
    power_kw[order] = np.minimum(in_order_kw, np.maximum(left_kw, 0))
    return power_kw


def take_spare_power(event: Event) -> dict[int, float] | None:
    """Starts a newcomer on whatever the site has to spare."""
    if event.kind == "plug_in" and event.needed_kwh > 0:
        return {event.id: min(event.max_charge_kw, event.spare_kw)}
    return None


def charge_if_urgent(event: Event, period_end_h: float) -> dict[int, float] | None:
    """Full power for a vehicle that cannot afford to wait for the next period."""
    left_h = max(event.declared_departure_h - period_end_h, 0)
    if event.needed_kwh > event.max_charge_kw * left_h + 1e-9:
        return {event.id: min(event.max_charge_kw, event.power_kw + event.spare_kw)}
    return None


def laxity_h(vehicles: Vehicles, time_h: float) -> np.ndarray:
    """How long each can wait and still reach its target by the declared time."""
    laxity = vehicles.declared_departure_h - time_h - vehicles.charge_time_h
    # Rounded, so that equal laxities tie whatever their last bits.
    return np.where(vehicles.declared_departure_h <= time_h, -np.inf, np.round(laxity, 9))


class Uncontrolled(AggregatorPolicy):
    """Every vehicle charges at its rating from plug-in. A site limit scales them all down."""

    looks_ahead = False

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        return now.vehicles.max_charge_kw * (now.vehicles.needed_kwh > 0)

    def react(self, event: Event) -> dict[int, float] | None:
        return {event.id: event.max_charge_kw} if event.kind == "plug_in" else None


class SortedRule(AggregatorPolicy):
    """Shares the site limit out in the order of `rank`."""

    looks_ahead = False

    @abstractmethod
    def rank(self, now: AggregatorObservation) -> np.ndarray: ...

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        vehicles = now.vehicles
        if not len(vehicles):
            return np.zeros(0)
        needed_kwh = vehicles.needed_kwh
        full_kw = vehicles.available_kw * (needed_kwh > 1e-9)
        if full_kw.sum() <= now.site_limit_kw:
            return full_kw
        # One that can finish within the period leaves the rest of its rating to the next.
        left_h = vehicles.declared_departure_h - now.time_h
        usable_h = np.where(left_h > 0, np.minimum(left_h, now.step_h), now.step_h)
        wanted_kw = np.minimum(full_kw, needed_kwh / usable_h)
        return share_in_order(wanted_kw, self.rank(now), now.site_limit_kw)

    def react(self, event: Event) -> dict[int, float] | None:
        return take_spare_power(event)


class FirstComeFirstServed(SortedRule):
    """The earliest arrival charges first."""

    def rank(self, now: AggregatorObservation) -> np.ndarray:
        return now.vehicles.arrival_h


class EarliestDeadlineFirst(SortedRule):
    """The earliest declared departure charges first."""

    def rank(self, now: AggregatorObservation) -> np.ndarray:
        return np.maximum(now.vehicles.declared_departure_h, now.time_h)


class LeastLaxityFirst(SortedRule):
    """The vehicle with the least time to spare charges first."""

    def rank(self, now: AggregatorObservation) -> np.ndarray:
        return laxity_h(now.vehicles, now.time_h)
