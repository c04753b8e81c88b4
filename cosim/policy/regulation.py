"""What passes between the day-ahead stage, the regulation stage and the fleets that regulate.

Up is more generation or less charging, and has the sign of a positive signal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cosim.policy.network import NetworkModel
from cosim.policy.observations import Observation, read_only
from cosim.policy.supply import Supply
from cosim.policy.units import Units

STEPS_PER_HOUR = 12
STEP_H = 1 / STEPS_PER_HOUR


@dataclass(frozen=True, kw_only=True)
class RegulationMarket:
    """The terms of regulation. A single price is the sellers' mean in this hour."""

    history_mw: np.ndarray
    """The signal before the run, a value every 5 minutes."""
    unit_pay_per_mw: float
    """What a unit earns for a MW held for an hour, up or down, with score and mileage."""
    vehicle_pay_per_mw: float
    """The same for a fleet."""
    deployed_share: float
    """The MWh that the history called for each MW held for an hour."""
    deployment_cost_per_mwh: float
    shortfall_cost_per_mwh: float
    hourly_unit_pay_per_mw: np.ndarray
    """A row for each whole hour of the horizon, and a column a unit."""
    hourly_vehicle_pay_per_mw: np.ndarray
    """The same with a column a regulating fleet. A fleet is shown only its own."""
    hourly_deployment_cost_per_mwh: np.ndarray
    """By hour, direction (up, down) and unit."""


@dataclass(frozen=True, kw_only=True)
class VehicleGroup:
    """Stays with like windows, as one battery. Arrays have an entry an hour, from now."""

    mean_charge_kw: np.ndarray
    """The ratings, each weighted by the share of the hour that it is plugged in."""
    firm_charge_kw: np.ndarray
    """The ratings of those that can regulate throughout the hour."""
    firm_discharge_kw: np.ndarray
    stored_kwh: float
    """What they all hold now, or will on arrival."""
    min_kwh: np.ndarray
    """The least that they may hold at the end of the hour and still reach their targets."""
    max_kwh: np.ndarray
    """The most, which charging flat out reaches."""
    capacity_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    replacement_cost: float


@dataclass(frozen=True, kw_only=True)
class RegulationOffer:
    """What a fleet offers the day-ahead stage, by hour to the end of the day or the horizon."""

    fixed_kw: np.ndarray
    """The load of the drivers who take no part."""
    groups: tuple[VehicleGroup, ...] = ()


@dataclass(frozen=True, kw_only=True)
class DayAheadObservation(Observation):
    """The day-ahead stage's view at the start of an hour."""

    hours: int
    """How many whole hours are left of the day, within the horizon."""
    network: NetworkModel
    agent_kw: Mapping[str, np.ndarray]
    """Each agent's forecast load by period, in the network's order: its plan, or its offer."""
    market: RegulationMarket | None
    """None without a regulation stage."""
    fleets: Mapping[str, RegulationOffer]
    """The offers of the agents that regulate."""
    state_h: np.ndarray
    """How long each unit has been on; negative for off."""
    last_mw: np.ndarray | None
    """Each unit's scheduled output in the hour before. None in the first hour."""
    supply: Supply | None = None
    """None without `[units]`."""

    @property
    def units(self) -> Units:
        return self.network.units

    @property
    def must_run(self) -> np.ndarray:
        """The slack, and the units within their minimum up time, unless they have failed."""
        is_young = (self.state_h > 0) & (self.state_h < self.units.min_up_h)
        return (self.units.is_slack | is_young) & ~self.must_rest

    @property
    def must_rest(self) -> np.ndarray:
        """The units within their minimum down time, and those that are down."""
        is_resting = (self.state_h <= 0) & (-self.state_h < self.units.min_down_h)
        return is_resting | ~self.supply.is_up if self.supply else is_resting

    @property
    def start_cost(self) -> np.ndarray:
        """What it costs to start each unit now; 0 for one that is on."""
        units = self.units
        is_hot = -self.state_h <= units.min_down_h + units.cooling_h
        return np.where(is_hot, units.hot_start_cost, units.cold_start_cost) * (self.state_h <= 0)

    @cached_property
    def load_mw(self) -> np.ndarray:
        """What the units must supply in each hour: the network's load, `agent_kw` and losses."""
        return read_only(by_hour(self._drawn_mw, self, self.hours) + np.nan_to_num(self.loss_mw))

    @cached_property
    def loss_mw(self) -> np.ndarray:
        """By AC flow at the start of each hour, under the last schedule. NaN if it diverges."""
        network, loss_mw = self.network, np.full(self.hours, np.nan)
        for hour in range(self.hours):
            period = round(hour / self.step_h)
            values = network.values(period, self._agent_kw[:, period])
            if values is not None:
                loss_mw[hour] = values[network.limits.outputs].sum() - self._drawn_mw[period]
        return read_only(loss_mw)

    @cached_property
    def _agent_kw(self) -> np.ndarray:
        return np.reshape(list(self.agent_kw.values()), (-1, self.horizon))

    @cached_property
    def _drawn_mw(self) -> np.ndarray:
        bus_mw = self.network.base_load_mw
        fixed_mw = self.network.dc.supply_mw(0 * bus_mw[0]).sum()
        return bus_mw.sum(axis=1) + self._agent_kw.sum(axis=0) / 1000 + fixed_mw


def by_hour(by_period: np.ndarray, now: Observation, hours: int) -> np.ndarray:
    """Means over the first axis."""
    periods = round(1 / now.step_h)
    return by_period[: hours * periods].reshape(hours, periods, *by_period.shape[1:]).mean(axis=1)


@dataclass(frozen=True, kw_only=True)
class Commitment:
    """The schedule from this hour on. The first hour binds, and the rest is a forecast.

    For this hour alone, leave out the axis of hours: an entry a unit, and a number a fleet.
    """

    is_on: np.ndarray
    """A row an hour and a column a unit, as are the next three."""
    unit_mw: np.ndarray
    up_mw: np.ndarray | None = None
    """The regulation capacity that each holds. By default none."""
    down_mw: np.ndarray | None = None
    fleet_kw: Mapping[str, np.ndarray] = field(default_factory=dict)
    """A regulating fleet's base power by hour. One that is left out chooses its own."""
    fleet_up_kw: Mapping[str, np.ndarray] = field(default_factory=dict)
    fleet_down_kw: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class RegulationObservation:
    """One 5-minute step. Arrays have an entry for each unit, then for each regulating fleet."""

    time_h: float
    signal_mw: float
    """With any load that the units cannot serve after a failure."""
    name: tuple[str, ...]
    is_fleet: np.ndarray
    min_mw: np.ndarray
    """The lowest deployment, 0 or less, that capacity, ramps and drivers' needs allow now."""
    max_mw: np.ndarray
    """The highest, 0 or more."""
    last_mw: np.ndarray
    """What each delivered in the step before."""
