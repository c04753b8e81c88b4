"""What a committed system does about its regulation when units fail."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from cosim.world.site import Site
from cosim.world.supply import PowerSupply

if TYPE_CHECKING:
    from cosim.world.network import Network

MARGIN = 1e-3
"""Of the available capacity. A step's losses differ a little from the period's, which count."""


class ReserveCall:
    """Measures the system as it is at the start of a step."""

    def __init__(self, network: "Network", supply: PowerSupply) -> None:
        self._network, self.supply = network, supply

    def room_mw(self, time_ms: int, base_kw: Mapping[str, float], signal_mw: float) -> float:
        """What the units could give beyond the load, with the regulating fleets at their base."""
        agent_kw = [base_kw.get(site.name, _present_kw(site)) for site in self.supply.sites]
        lacking_mw = self._network.lacking_mw(time_ms, np.array(agent_kw), signal_mw)
        margin_mw = MARGIN * self.supply.units.capacity_mw @ self.supply.is_running(time_ms)
        return float(signal_mw - lacking_mw - margin_mw)


def topped_up(asked_mw: np.ndarray, max_mw: np.ndarray, total_mw: float) -> np.ndarray:
    """Raised in proportion to what each has left, until they reach the total if they can."""
    left_mw, lacking_mw = max_mw - asked_mw, total_mw - asked_mw.sum()
    if lacking_mw <= 0 or left_mw.sum() <= 0:
        return asked_mw
    return asked_mw + left_mw * min(lacking_mw / left_mw.sum(), 1)


def _present_kw(site: Site) -> float:
    chargers = site.chargers
    return float(chargers.setpoint_kw[chargers.battery_of[chargers.connected()]].sum())
