"""The whole story of each stay, which an aggregator's policy is told only after the run."""

from dataclasses import dataclass

import numpy as np

from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import Bills


@dataclass(frozen=True, kw_only=True)
class PriceRecord:
    """The run's prices per kWh, in the stretches of time in which neither changes."""

    edges_h: np.ndarray
    grid: np.ndarray
    posted: np.ndarray
    """The retail price that would have stood if the policy had announced none."""


@dataclass(frozen=True, kw_only=True)
class Accounts(Bills):
    """Bills, with what it takes to judge whether a driver did well."""

    on_arrival: Vehicles
    has_left: np.ndarray
    """Whether it was plugged in, and left within the run."""
    departure_h: np.ndarray
    departure_kwh: np.ndarray
    grid_cost: np.ndarray
    """Its net energy at the grid's price."""
    prices: PriceRecord
