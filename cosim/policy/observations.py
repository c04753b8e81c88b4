"""What policies are told. Times are hours from the start of the run, and arrays are read-only."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, Literal, TypeVar

import numpy as np

from cosim.policy.battery_tables import Batteries, EndedStays, Vehicles
from cosim.policy.limits import CONNECTION, Limits
from cosim.policy.meter import Meter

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
class SiteFacts:
    """The parts of an observation that a plain site makes only when it is asked for them."""

    room_kw: np.ndarray
    export_room_kw: np.ndarray
    limits: Limits
    meter: Meter


@dataclass(frozen=True, kw_only=True)
class SiteObservation(Observation, Generic[Table]):
    """What aggregators and stations have in common."""

    site_limit_kw: float
    """The room for vehicles in this period: the limit, less building, plus solar and what the
    battery can give. Infinite where there is no limit."""
    plan_kw: np.ndarray | None
    """The plan over the horizon. It is None without one, and before the dispatcher has planned."""
    past_kw: np.ndarray
    """The vehicles' metered mean power in each earlier period."""
    _connected: Table
    _expected: Table | None
    _facts: SiteFacts | None = None

    @property
    def is_plain(self) -> bool:
        """Whether `site_limit_kw`, at all times and both ways, is all there is to the site."""
        return self._facts is None

    @property
    def room_kw(self) -> np.ndarray:
        """The most that vehicles may draw in each period. Only the first has the battery's help."""
        if self._facts is None:
            (room_kw := np.empty(self.horizon)).fill(self.site_limit_kw)  # quicker than `np.full`
            return read_only(room_kw)
        return self._facts.room_kw[: self.horizon]

    @property
    def export_room_kw(self) -> np.ndarray:
        """The most that they may feed in."""
        return self.room_kw if self._facts is None else self._facts.export_room_kw[: self.horizon]

    @cached_property
    def _site(self) -> SiteFacts:
        return self._facts or _plain_facts(self)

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
    points_down: dict[str, int] = field(default_factory=dict)
    """How many charge points are down now, for each group that can fail."""
    _stranded: Vehicles | None = None

    @property
    def stranded(self) -> Vehicles:
        """Those that wait at a failed charge point. They are not among `vehicles` meanwhile."""
        return self._connected[:0] if self._stranded is None else self._stranded

    @property
    def limits(self) -> Limits:
        """The connection and the circuits."""
        return self._site.limits

    @property
    def meter(self) -> Meter:
        """The building, solar, battery and bill."""
        return self._site.meter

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
    racks_down: int = 0
    """How many more there are that have failed."""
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
    """How much more it may draw, under every limit. After an unplug, how much more the site may."""
    max_charge_kw: float
    needed_kwh: float
    declared_departure_h: float
    """Infinite for a swap battery."""
    charge_time_h: float = 0.0
    """The time to its target at the most that it can draw."""
    is_outage: bool = False
    """Whether it is unplugged by a failure, or plugged in again after one, with the same id."""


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


def _plain_facts(now: SiteObservation) -> SiteFacts:
    limit_kw, nothing = now.room_kw, read_only(np.zeros(now.horizon))
    return SiteFacts(
        room_kw=limit_kw,
        export_room_kw=limit_kw,
        limits=Limits(
            names=(CONNECTION,),
            base=nothing[None],
            bound=limit_kw[None],
            _by_point=np.ones((1, 1), complex),
            _min_kw=np.zeros(1),
        ),
        meter=Meter(
            building_kw=nothing,
            solar_kw=nothing,
            import_limit_kw=limit_kw,
            export_limit_kw=limit_kw,
            export_per_kwh=now.price_per_kwh,
            battery=None,
            month=read_only(np.zeros(now.horizon, int)),
            peak_cost_per_kw=nothing,
            billed_periods=now.horizon,
            peak_so_far_kw=0.0,
            quarter_so_far_kwh=0.0,
        ),
    )


def read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array
