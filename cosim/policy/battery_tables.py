"""Vehicles and swap batteries as a policy sees them: read-only arrays, one entry each."""

from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

TAPER_FLOOR = 0.1
"""The share of its rating at which a tapering battery reaches 100%."""
STRESS_FACTOR, STRESS_EXPONENT = 5.24e-4, 2.03
"""A cycle uses factor x depth^exponent of a battery's life."""

Frozen = TypeVar("Frozen")


def assembled(kind: type[Frozen], fields: dict[str, Any]) -> Frozen:
    """As `kind(**fields)` for a frozen dataclass, whose `__init__` is ten times as slow.

    It keeps the dictionary, which must have every field that has no plain default.
    """
    made = object.__new__(kind)
    object.__setattr__(made, "__dict__", fields)
    return made


@dataclass(frozen=True, kw_only=True)
class StayTable:
    """Columns with an entry a stay."""

    id: np.ndarray
    """The number of this stay on a charger. Events use it."""
    arrival_h: np.ndarray
    """When it was plugged in, or is expected; in hours from the start of the run."""

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, which: np.ndarray | slice) -> Self:
        if isinstance(which, str):
            raise TypeError(f"a column is an attribute: write .{which}")
        own = vars(self)
        return assembled(type(self), {name: own[name][which] for name in self.__dataclass_fields__})

    def followed_by(self, others: Self) -> Self:
        own, names = vars(self), self.__dataclass_fields__
        joined = {name: np.concatenate((own[name], getattr(others, name))) for name in names}
        return assembled(type(self), joined)


@dataclass(frozen=True, kw_only=True)
class EndedStays(StayTable):
    """Stays that are over, in the order of leaving. Those from before the run have `id` -1."""

    driver: np.ndarray
    """As in `Vehicles`, or -1 for a one-time visitor from before the run."""
    departure_h: np.ndarray
    """When the driver really left."""
    declared_departure_h: np.ndarray
    """The driver's last word, or the assumed end of the stay."""


@dataclass(frozen=True, kw_only=True)
class Batteries(StayTable):
    """Batteries on chargers, or expected there. Energy is counted in the battery."""

    __slots__ = ("_worked_out",)
    """Where the world made the table: rows of `needed_kwh`, `available_kw` and `charge_time_h`."""

    stored_kwh: np.ndarray
    target_kwh: np.ndarray
    min_kwh: np.ndarray
    max_kwh: np.ndarray
    capacity_kwh: np.ndarray
    max_charge_kw: np.ndarray
    max_discharge_kw: np.ndarray
    charge_efficiency: np.ndarray
    discharge_efficiency: np.ndarray
    taper_from_kwh: np.ndarray
    replacement_cost: np.ndarray

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    @property
    def state_of_charge(self) -> np.ndarray:
        if np.count_nonzero(self.capacity_kwh) == len(self):
            return self.stored_kwh / self.capacity_kwh
        full = np.ones(len(self))
        return np.divide(self.stored_kwh, self.capacity_kwh, out=full, where=self.capacity_kwh > 0)

    @property
    def needed_kwh(self) -> np.ndarray:
        """The energy still to draw from the grid to reach the target."""
        if (rows := getattr(self, "_worked_out", None)) is not None:
            return rows[0].copy()
        return np.maximum(self.target_kwh - self.stored_kwh, 0.0) / self.charge_efficiency

    @property
    def available_kw(self) -> np.ndarray:
        """The most that it can draw now, after taper."""
        if (rows := getattr(self, "_worked_out", None)) is not None:
            return rows[1].copy()
        if not self._tapers():
            return self.max_charge_kw
        return self.max_charge_kw * self._taper_at(self.stored_kwh)

    @property
    def charge_time_h(self) -> np.ndarray:
        """The time to the target at the most that it can draw."""
        if (rows := getattr(self, "_worked_out", None)) is not None:
            return rows[2].copy()
        if not self._tapers():
            return self.needed_kwh / self.max_charge_kw
        stored, target = self.stored_kwh, np.maximum(self.target_kwh, self.stored_kwh)
        flat_kwh = np.maximum(np.minimum(target, self.taper_from_kwh) - stored, 0)
        slowed_kwh = self._taper_span_kwh() * np.log(
            self._taper_at(stored) / self._taper_at(target)
        )
        return (flat_kwh + slowed_kwh) / (self.max_charge_kw * self.charge_efficiency)

    def _tapers(self) -> bool:
        return bool(np.count_nonzero(self.taper_from_kwh < self.max_kwh))

    def _taper_span_kwh(self) -> np.ndarray:
        return np.maximum(self.capacity_kwh - self.taper_from_kwh, 1e-12) / (1 - TAPER_FLOOR)

    def _taper_at(self, stored_kwh: np.ndarray) -> np.ndarray:
        above_kwh = np.maximum(np.minimum(stored_kwh, self.capacity_kwh) - self.taper_from_kwh, 0)
        return 1 - above_kwh / self._taper_span_kwh()


@dataclass(frozen=True, kw_only=True)
class Vehicles(Batteries):
    """Batteries with drivers. When a driver will really leave is not among the columns."""

    declared_departure_h: np.ndarray
    """The driver's latest word, or the assumed end of the stay. It may have passed."""
    driver: np.ndarray
    """A number that stays with the driver from day to day."""
    wear: np.ndarray
    """The share of the battery's life that discharging has used in earlier stays."""
    declared_so_far_h: np.ndarray
    """The hours that the driver declared in earlier stays."""
    missed_so_far_h: np.ndarray
    """How many of those hours the driver was not there."""
    charge_hours: np.ndarray
    """Bit h is set if the driver offers hour h of the day for dispatched charging."""
    discharge_hours: np.ndarray
    """The same for discharging."""
    charge_point: np.ndarray
    """A number for its kind of charge point: its group's, or with `network_limits` one for each bus
    and line of that."""
