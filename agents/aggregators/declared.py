"""Reads drivers' declared times and hours, for every strategy alike."""

import numpy as np

from cosim.policy.battery_tables import Vehicles


def present_h(vehicles: Vehicles, time_h: float, step_h: float) -> np.ndarray:
    """How much of a step each has declared. One that is overdue is taken to stay."""
    left_h = vehicles.declared_departure_h - time_h
    return np.where(left_h > 0, np.minimum(left_h, step_h), step_h)


def laxity_h(vehicles: Vehicles, time_h: float) -> np.ndarray:
    """How long each can wait and still reach its target by the declared time."""
    laxity = vehicles.declared_departure_h - time_h - vehicles.charge_time_h
    # Rounded, so that equal laxities tie whatever their last bits.
    return np.where(vehicles.declared_departure_h <= time_h, -np.inf, np.round(laxity, 9))


def hour_bit(hour_of_day: np.ndarray | float) -> np.ndarray:
    """The bit of `charge_hours` and `discharge_hours` that stands for this time."""
    return 1 << np.asarray(hour_of_day + 1e-9).astype(int) % 24


def is_offered(hours: np.ndarray, hour_of_day: np.ndarray | float) -> np.ndarray:
    """Whether drivers' `charge_hours` or `discharge_hours` include this time."""
    return hours & hour_bit(hour_of_day) > 0
