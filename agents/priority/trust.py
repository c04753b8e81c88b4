"""What an aggregator learns of its drivers."""

import numpy as np

from agents.aggregators.growing_arrays import with_room_for
from cosim.policy.battery_tables import Vehicles


class Trust:
    """Every driver starts with `weight_h` declared hours of the prior's honesty."""

    def __init__(self, prior: float, weight_h: float) -> None:
        self._prior, self._weight_h = prior, weight_h
        self._promised, self._broken = np.zeros(0), np.zeros(0)

    def honesty(self, vehicles: Vehicles) -> np.ndarray:
        """1 less the share of declared capacity that the driver has taken away."""
        declared_h = vehicles.declared_so_far_h + self._weight_h
        missed_h = vehicles.missed_so_far_h + self._weight_h * (1 - self._prior)
        unknown = np.full(len(vehicles), 1 - self._prior)
        return 1 - np.divide(missed_h, declared_h, out=unknown, where=declared_h > 0)

    def keep_probability(
        self, driver: np.ndarray, honesty: np.ndarray, step_h: float
    ) -> np.ndarray:
        """The chance of staying through a declared period: the driver's record, led by honesty.

        Honesty alone would mislead: someone who always leaves halfway through has 0.5.
        """
        self._make_room(driver)
        weight = max(self._weight_h / step_h, 1.0)
        promised = self._promised[driver]
        return (promised - self._broken[driver] + weight * honesty) / (promised + weight)

    def note_promises(self, driver: np.ndarray) -> None:
        """These drivers are here, and have declared the whole of this period."""
        self._make_room(driver)
        np.add.at(self._promised, driver, 1)

    def note_breach(self, driver: int) -> None:
        self._broken[driver] += 1

    def _make_room(self, driver: np.ndarray) -> None:
        self._promised = with_room_for(driver, self._promised)
        self._broken = with_room_for(driver, self._broken)


def counted_share(honesty: np.ndarray, none_below: float, all_above: float) -> np.ndarray:
    """How much of a driver's declared capacity the aggregator counts on."""
    return np.where(honesty >= all_above, 1.0, np.where(honesty < none_below, 0.0, honesty))
