"""The roles. A policy subclasses one, and takes its parameters in `__init__`."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from cosim.policy.findings import Findings
from cosim.policy.network import NetworkModel
from cosim.policy.observations import (
    AggregatorObservation,
    Bills,
    Event,
    Observation,
    StationObservation,
)
from cosim.policy.offers import Offer, offer_for
from cosim.policy.regulation import (
    Commitment,
    DayAheadObservation,
    RegulationMarket,
    RegulationObservation,
    RegulationOffer,
)
from cosim.policy.supply import Supply
from cosim.policy.sure_ratings import with_sure_ratings
from cosim.policy.tasks import station_tasks, vehicle_tasks

Sharing = Literal["request", "arrival", "departure", "laxity", "charge_time"]


class Policy:
    """Each run has an instance of its own, so a policy may remember things between calls."""

    random: np.random.Generator
    """A stream for this policy alone, set before the first call."""
    fallbacks: Counter[str]
    """Add 1 under a reason whenever a solver fails and something else acts. Set likewise."""

    def findings(self) -> Findings:
        """Figures of the policy's own, asked for after the run."""
        return Findings()


class SitePolicy(Policy):
    """What aggregators and stations have in common."""

    follows_plan: bool = False
    """Whether the default offer is flexible, so that the dispatcher sends a plan."""
    discharges: bool = False
    """Whether the default offer includes discharging."""
    charges_past_target: bool = False
    """Whether chargers go on to the battery's upper bound, or stop at the driver's target."""
    looks_ahead: bool = True
    """False saves the work of listing expected arrivals for `decide`."""
    shares_by: Sharing | None = None
    """How the site shares its limit anew when power is freed or wanted within a period.

    With None, set points stand. With "request", requests stand, and are scaled together to fit.
    The others also hand all spare power to those below their targets, in that order.
    It is read after each `decide` and `react`.
    """

    def react(self, event: Event) -> Mapping[int, float] | None:
        """New set points in kW, by id, from this moment to the end of the period.

        By default nothing changes, so a newcomer waits for the next period.
        """
        return None


class AggregatorPolicy(SitePolicy, ABC):
    """Decides the power of plugged-in vehicles."""

    rounds_up: bool = False
    """Whether a request to charge below a charge point's least power gets that, and not 0."""
    decides_when_idle: bool = True
    """False saves the calls of `decide` from when it gives 0 to vehicles that are all at their
    targets, until the next plugs in. A subclass with its own `decide` does not inherit a False.
    """
    sure_ratings: bool = False
    """Whether it is shown ratings that the circuits can give all its vehicles at once.

    A policy that plans by ratings and the site's room alone then keeps every limit.
    """

    @abstractmethod
    def decide(self, now: AggregatorObservation) -> ArrayLike:
        """The kW of each of `now.vehicles` for this period. Positive charges."""

    def offer(self, now: AggregatorObservation) -> Offer:
        """What the dispatcher may count on. By default it takes declarations at their word."""
        now = now if self.sure_ratings else with_sure_ratings(now)
        tasks = vehicle_tasks(now, discharge=self.discharges, past_target=self.charges_past_target)
        return offer_for(tasks, now.room_kw, now.export_room_kw, flexible=self.follows_plan)

    def respond(self, now: AggregatorObservation) -> ArrayLike | None:
        """The site's kW in each period if `now.plan_kw` were issued. None accepts it as it is."""
        return None

    def battery_kw(self, now: AggregatorObservation) -> float | None:
        """The kW of the site's battery for this period, asked after `decide`. Positive charges.

        None leaves it to the plain rule.
        """
        return None

    def announce(self, now: AggregatorObservation) -> ArrayLike | None:
        """Retail prices for as many periods as it likes, from this one. Asked before `decide`."""
        return None

    def side_payments(self, bills: Bills) -> ArrayLike | None:
        """What it pays the driver of each stay, beyond the tariff. Asked after the run."""
        return None


class RegulatingAggregatorPolicy(AggregatorPolicy):
    """An aggregator that sells regulation, where the scenario has a regulation stage.

    Then `regulate` overrules `decide`, and the rolling dispatcher gets no flexibility from it.
    """

    @abstractmethod
    def offer_regulation(
        self, now: AggregatorObservation, market: RegulationMarket, hours: int
    ) -> RegulationOffer:
        """What it can do in each of the next `hours`. Asked at the start of every hour."""

    @abstractmethod
    def power_range(self, now: AggregatorObservation) -> ArrayLike:
        """The site's lowest, base and highest kW in the next 5 minutes, before the signal is known.

        `now.plan_kw` is the scheduled base power, as far as the schedule reaches.
        """

    @abstractmethod
    def regulate(self, now: AggregatorObservation, power_kw: float, payment: float) -> ArrayLike:
        """The kW of each of `now.vehicles` for 5 minutes, for which the site earns `payment`."""


class StationPolicy(SitePolicy, ABC):
    """Decides the power of the batteries on a swap station's racks."""

    @abstractmethod
    def decide(self, now: StationObservation) -> ArrayLike:
        """The kW of each of `now.batteries` for this period. Positive charges."""

    def offer(self, now: StationObservation) -> Offer:
        """What the dispatcher may count on, such that the stock covers the forecast demand."""
        tasks = station_tasks(now, discharge=self.discharges)
        return offer_for(tasks, now.site_limit_kw, flexible=self.follows_plan)

    def respond(self, now: StationObservation) -> ArrayLike | None:
        """The site's kW in each period if `now.plan_kw` were issued. None accepts it as it is."""
        return None


@dataclass(frozen=True, kw_only=True)
class DispatcherObservation(Observation):
    """The dispatcher's view."""

    offers: Mapping[str, Offer]
    """By agent, including those that only tell what they will draw."""
    network: NetworkModel | None
    """None without a grid."""
    respond: Callable[[str, np.ndarray], np.ndarray]
    """Asks an agent what it would draw under a trial plan."""
    supply: Supply | None = None
    """None without `[units]`."""

    @property
    def margin_kw(self) -> np.ndarray:
        """What is left for the agents in each period, if no unit fails or is repaired."""
        net_mw = self.supply.available_mw - self.supply.loss_mw if self.supply else np.inf
        return 1000 * net_mw - self.base_load_kw


class DispatcherPolicy(Policy, ABC):
    """The dispatcher's rolling stage."""

    @abstractmethod
    def plan(self, now: DispatcherObservation) -> Mapping[str, ArrayLike]:
        """The kW in each period of the horizon, by agent. One that is left out gets no plan."""

    def unit_mw(self, now: DispatcherObservation) -> ArrayLike | None:
        """Each generating unit's MW in this period, asked after `plan`. None follows the load."""
        return None


class DayAheadPolicy(Policy, ABC):
    """The dispatcher's day-ahead stage. Its schedule goes before the rolling stage's `unit_mw`."""

    @abstractmethod
    def commit(self, now: DayAheadObservation) -> Commitment:
        """The schedule from this hour on. Asked every hour, so that it can re-plan."""


class RegulationPolicy(Policy, ABC):
    """The dispatcher's regulation stage."""

    @abstractmethod
    def deploy(self, now: RegulationObservation) -> ArrayLike:
        """The MW of each unit, then of each fleet, for 5 minutes. It is clipped to their ranges."""


ROLES: dict[str, type[Policy]] = {
    "aggregator": AggregatorPolicy,
    "station": StationPolicy,
    "rolling": DispatcherPolicy,
    "day_ahead": DayAheadPolicy,
    "regulation": RegulationPolicy,
}
"""The base class of each role. Its policies register in the entry-point group `cosim.<role>`."""
