"""What passes between the day-ahead stage, the regulation stage and the fleets that regulate.

Up is more generation or less charging, and has the sign of a positive signal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.policy.battery_tables import STRESS_EXPONENT, STRESS_FACTOR
from cosim.policy.network import NetworkModel
from cosim.policy.observations import Observation

STEPS_PER_HOUR = 12
STEP_H = 1 / STEPS_PER_HOUR


@dataclass(frozen=True, kw_only=True)
class RegulationMarket:
    """The terms of regulation, which hold for the whole run."""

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

    def first(self, hours: int) -> "VehicleGroup":
        hourly = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{name: each[:hours] for name, each in hourly.items()})  # type: ignore[arg-type]

    @staticmethod
    def wear_of_cycle(depth: np.ndarray) -> np.ndarray:
        """The share of a battery's life that one cycle of this depth uses."""
        return STRESS_FACTOR * depth**STRESS_EXPONENT


@dataclass(frozen=True, kw_only=True)
class RegulationOffer:
    """What a fleet offers the day-ahead stage, by hour to the end of the day or the horizon."""

    fixed_kw: np.ndarray
    """The load of the drivers who take no part."""
    groups: tuple[VehicleGroup, ...]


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


@dataclass(frozen=True, kw_only=True)
class Commitment:
    """The schedule from this hour on. The first hour binds, and the rest is a forecast."""

    is_on: np.ndarray
    """A row an hour and a column a unit, as are the next three."""
    unit_mw: np.ndarray
    up_mw: np.ndarray
    down_mw: np.ndarray
    fleet_kw: Mapping[str, np.ndarray] = field(default_factory=dict)
    """A regulating fleet's base power by hour. One that is left out chooses its own."""
    fleet_up_kw: Mapping[str, np.ndarray] = field(default_factory=dict)
    fleet_down_kw: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class RegulationObservation:
    """One 5-minute step. Arrays have an entry for each unit, then for each regulating fleet."""

    time_h: float
    signal_mw: float
    is_fleet: np.ndarray
    min_mw: np.ndarray
    """The lowest deployment, 0 or less, that capacity, ramps and drivers' needs allow now."""
    max_mw: np.ndarray
    """The highest, 0 or more."""
