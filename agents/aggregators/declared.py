"""Reads drivers' declared times and hours, for every strategy alike."""

from dataclasses import replace

import numpy as np

from cosim.base.compiled import compiled
from cosim.policy.battery_tables import Vehicles


def present_h(vehicles: Vehicles, time_h: float, step_h: float) -> np.ndarray:
    """How much of a step each has declared. One that is overdue is taken to stay."""
    left_h = vehicles.declared_departure_h - time_h
    return np.where(left_h > 0, np.minimum(left_h, step_h), step_h)


def laxity_h(vehicles: Vehicles, time_h: float) -> np.ndarray:
    """How long each can wait and still reach its target by the declared time."""
    laxity = vehicles.declared_departure_h - float(time_h)
    _take_off(laxity, vehicles.charge_time_h)
    return laxity


@compiled
def _take_off(left_h: np.ndarray, charge_h: np.ndarray) -> None:
    for each in range(len(left_h)):
        # Rounded, so that equal laxities tie whatever their last bits.
        laxity = np.rint((left_h[each] - charge_h[each]) * 1e9) / 1e9
        left_h[each] = laxity if left_h[each] > 0 else -np.inf


def unavoidable_kw(vehicles: Vehicles, time_h: float, step_h: float) -> np.ndarray:
    """What each must draw in this step, so that full power afterwards reaches its target."""
    spare_h = _spare_h(vehicles, time_h, step_h)
    if not np.count_nonzero(cannot_wait := spare_h < -1e-9):
        return np.zeros(len(spare_h))
    share = np.maximum(-spare_h / _usable_h(vehicles, time_h, step_h), 0)
    return vehicles.max_charge_kw * np.minimum(share, 1) * cannot_wait


def least_kw(vehicles: Vehicles, time_h: float, step_h: float) -> np.ndarray:
    """The same within the taper; or, for one with time to spare, the most that it may feed in."""
    usable_h, spare_h = _usable_h(vehicles, time_h, step_h), _spare_h(vehicles, time_h, step_h)
    # What it feeds in comes back no slower than it charges now, or at its target.
    surplus_kwh = np.maximum(vehicles.stored_kwh - vehicles.target_kwh, 0)
    slowest_kw = replace(vehicles, stored_kwh=vehicles.stored_kwh - surplus_kwh).available_kw
    spare_kwh = surplus_kwh + spare_h * slowest_kw * vehicles.charge_efficiency
    return np.where(
        spare_h < 0,
        np.minimum(unavoidable_kw(vehicles, time_h, step_h), vehicles.available_kw),
        -spare_kwh * vehicles.discharge_efficiency / usable_h,
    )


def _usable_h(vehicles: Vehicles, time_h: float, step_h: float) -> np.ndarray:
    """Each one's time within this step."""
    absent_h = np.maximum(vehicles.arrival_h - time_h, 0)
    return np.maximum(present_h(vehicles, time_h, step_h) - absent_h, 1e-9)


def _spare_h(vehicles: Vehicles, time_h: float, step_h: float) -> np.ndarray:
    """Each one's laxity if it waited for the next step."""
    later_h = np.maximum(vehicles.declared_departure_h - time_h - step_h, 0)
    return later_h - vehicles.charge_time_h


def tapers(vehicles: Vehicles) -> np.ndarray:
    """Which of them slow down before they are full."""
    return vehicles.taper_from_kwh < vehicles.max_kwh


def hour_bit(hour_of_day: np.ndarray | float) -> np.ndarray:
    """The bit of `charge_hours` and `discharge_hours` that stands for this time."""
    return 1 << np.asarray(hour_of_day + 1e-9).astype(int) % 24


def is_offered(hours: np.ndarray, hour_of_day: np.ndarray | float) -> np.ndarray:
    """Whether drivers' `charge_hours` or `discharge_hours` include this time."""
    return hours & hour_bit(hour_of_day) > 0
