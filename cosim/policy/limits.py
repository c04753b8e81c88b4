"""Every limit on a site's vehicles, in one form."""

from dataclasses import dataclass

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.fitting import fill_in_order
from cosim.policy.battery_tables import Vehicles

CONNECTION = "site limit"
_OPEN_KW = 1e6
"""Stands in for the open side of a connection that has a limit in one direction only."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """In each period, `abs(base + coefficients(vehicles) @ power_kw) <= bound`, row by row.

    The first row is the site's connection, in kW. Then come three for each circuit, in amperes,
    with complex coefficients since currents add as phasors; and with `network_limits`, those of the
    feeder that can bind, in percent. No power at all keeps every limit.
    """

    names: tuple[str, ...]
    """`site limit`, `main.L1` and so on."""
    base: np.ndarray
    """A row a limit, and a column a period. With a feeder's, there may be only this period's column
    for a policy that does not look ahead."""
    bound: np.ndarray
    """Likewise. It may be infinite."""
    _by_point: np.ndarray
    _min_kw: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    def coefficients(self, vehicles: Vehicles) -> np.ndarray:
        """A row a limit, and a column for each of these vehicles, plugged in or expected."""
        return self._by_point[vehicles.charge_point].T

    def min_kw(self, vehicles: Vehicles) -> np.ndarray:
        """Each one's least power, either way. Below it, its charge point is off."""
        return np.minimum(self._min_kw[vehicles.charge_point], vehicles.available_kw)

    def share(
        self, vehicles: Vehicles, wanted_kw: np.ndarray, rank: np.ndarray, period: int = 0
    ) -> np.ndarray:
        """Gives each the most of what it wants that keeps every limit, lowest rank first.

        A wish to charge below the least power is raised to it. Those below their reserve go first,
        at full power, as they will anyway.
        """
        least_kw, power_kw = self.min_kw(vehicles), np.zeros(len(vehicles))
        wanted_kw = np.where(wanted_kw > 0, np.maximum(wanted_kw, least_kw), wanted_kw)
        if np.count_nonzero(is_low := vehicles.stored_kwh < vehicles.min_kwh - 1e-9):
            wanted_kw = np.where(is_low, vehicles.available_kw, wanted_kw)
        fill_in_order(
            power_kw,
            wanted_kw,
            least_kw,
            np.lexsort((rank, ~is_low)),
            vehicles.charge_point.copy(),
            self._by_point.copy(),
            self.base[:, period].astype(complex),
            self.bound[:, period].copy(),
        )
        return power_kw


@compiled
def connection_row(room_kw: float, export_room_kw: float) -> tuple[float, float]:
    """The base and bound that keep a sum from `-export_room_kw` to `room_kw`."""
    if room_kw == export_room_kw:
        return 0.0, room_kw
    high_kw = _OPEN_KW if room_kw == np.inf else room_kw
    low_kw = _OPEN_KW if export_room_kw == np.inf else export_room_kw
    return (low_kw - high_kw) / 2, (low_kw + high_kw) / 2
