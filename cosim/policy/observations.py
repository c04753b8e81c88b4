"""What policies are told. Times are hours from the start of the run, and arrays are read-only."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np

from cosim.policy.battery_tables import Batteries, EndedStays, Vehicles

Table = TypeVar("Table", bound=Batteries)


@dataclass(frozen=True, kw_only=True)
class Observation:
    """The present, and forecasts with an entry a period, starting with this one."""

    period: int
    time_h: float
    step_h: float
    hour_of_day: float
    periods_left_in_day: int
    """Including this one. Days are counted from the start of the run."""
    base_load_kw: np.ndarray
    price_per_kwh: np.ndarray
    perfect_foresight: bool

    @property
    def horizon(self) -> int:
        """How many periods the forecasts and plans cover."""
        return len(self.base_load_kw)


@dataclass(frozen=True, kw_only=True)
class SiteObservation(Observation, Generic[Table]):
    """What aggregators and stations have in common."""

    site_limit_kw: float
    """Infinite where there is none."""
    plan_kw: np.ndarray | None
    """The plan over the horizon. It is None without one, and before the dispatcher has planned."""
    past_kw: np.ndarray
    """This site's metered mean power in each earlier period."""
    _connected: Table
    _expected: Table | None

    @property
    def expected(self) -> Table:
        """Those that should come within the horizon, with the charge that they should have."""
        if self._expected is None:
            raise AttributeError(
                "this policy sets looks_ahead = False, so it is told of no arrivals"
            )
        return self._expected


@dataclass(frozen=True, kw_only=True)
class AggregatorObservation(SiteObservation[Vehicles]):
    """An aggregator's view."""

    retail_per_kwh: np.ndarray
    """What its drivers pay in each period: as announced, and after that as posted."""
    discharge_per_kwh: np.ndarray
    """What they earn for discharging."""
    announced_periods: int
    """How many periods, from this one, have a price that can no longer change."""
    ended: EndedStays
    """Every stay that has ended, starting with the fleets' past. Rows are only ever added."""

    @property
    def vehicles(self) -> Vehicles:
        """Those plugged in now, in row order."""
        return self._connected


@dataclass(frozen=True, kw_only=True)
class StationObservation(SiteObservation[Batteries]):
    """A swap station's view. Each expected battery is a driver who will want a full one."""

    stock: int
    """Full batteries, ready to hand out."""
    waiting: int
    """Drivers in the queue."""
    spares: int
    """The stock at the start of the run."""
    racks: float
    """How many batteries can be on a charger at once. Infinite where there is no limit."""
    backlog: Batteries
    """Those handed in that wait for a rack, first in line first."""
    max_reversals: int
    """How often in a day a battery may change between charging and discharging."""
    reversals_left: np.ndarray
    """Today's, for each of `batteries`. Starting to discharge needs two."""
    discharging: np.ndarray
    """Whether each of `batteries` has discharged since it last charged."""

    @property
    def batteries(self) -> Batteries:
        """Those on the racks and not yet full, in the order that they came."""
        return self._connected


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened to one stay within a period."""

    kind: Literal["plug_in", "unplug", "declare"]
    id: int
    time_h: float
    power_kw: float
    """Its set point until now."""
    spare_kw: float
    """How much more the site may draw."""
    max_charge_kw: float
    needed_kwh: float
    declared_departure_h: float
    """Infinite for a swap battery."""
    charge_time_h: float = 0.0
    """The time to its target at the most that it can draw."""


@dataclass(frozen=True, kw_only=True)
class Bills:
    """An entry for each stay of the run. Energy is counted at the meter."""

    id: np.ndarray
    driver: np.ndarray
    charged_kwh: np.ndarray
    discharged_kwh: np.ndarray
    wear_cost: np.ndarray
    bill: np.ndarray
    """What the driver pays under the tariff."""

    def __len__(self) -> int:
        return len(self.id)


def read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
