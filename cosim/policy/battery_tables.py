"""Vehicles and swap batteries as a policy sees them: read-only arrays, one entry each."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

TAPER_FLOOR = 0.1
"""The share of its rating at which a tapering battery reaches 100%."""
STRESS_FACTOR, STRESS_EXPONENT = 5.24e-4, 2.03
"""A cycle uses factor x depth^exponent of a battery's life."""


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
        return type(self)(**{each.name: getattr(self, each.name)[which] for each in fields(self)})

    def followed_by(self, others: Self) -> Self:
        names = [each.name for each in fields(self)]
        return type(self)(
            **{name: np.concatenate([getattr(self, name), getattr(others, name)]) for name in names}
        )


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

    @property
    def state_of_charge(self) -> np.ndarray:
        full = np.ones(len(self))
        return np.divide(self.stored_kwh, self.capacity_kwh, out=full, where=self.capacity_kwh > 0)

    @property
    def needed_kwh(self) -> np.ndarray:
        """The energy still to draw from the grid to reach the target."""
        return np.maximum(self.target_kwh - self.stored_kwh, 0.0) / self.charge_efficiency

    @property
    def available_kw(self) -> np.ndarray:
        """The most that it can draw now, after taper."""
        if not self._tapers():
            return self.max_charge_kw
        return self.max_charge_kw * self._taper_at(self.stored_kwh)

    @property
    def charge_time_h(self) -> np.ndarray:
        """The time to the target at the most that it can draw."""
        if not self._tapers():
            return self.needed_kwh / self.max_charge_kw
        stored, target = self.stored_kwh, np.maximum(self.target_kwh, self.stored_kwh)
        flat_kwh = np.maximum(np.minimum(target, self.taper_from_kwh) - stored, 0)
        slowed_kwh = self._taper_span_kwh() * np.log(
            self._taper_at(stored) / self._taper_at(target)
        )
        return (flat_kwh + slowed_kwh) / (self.max_charge_kw * self.charge_efficiency)

    def _tapers(self) -> bool:
        return (
            1 in (self.taper_from_kwh < self.max_kwh).tobytes()
        )  # `any` takes three times as long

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
