"""What a schedule keeps back after its first period, since forecasts are not the truth."""

from dataclasses import dataclass

import numpy as np

from agents.aggregators.mpc.site.slots import Slots


@dataclass(frozen=True)
class Margins:
    """By default nothing."""

    share: float = 0.0
    """Of the room under every limit."""
    visitors_kw: float = 0.0
    """Room for drivers who have not booked, where that is more."""
    most_share: float = 0.0
    """The most of any limit's room that they are given."""
    building: float = 0.0
    """The share by which it may be above its forecast a day ahead. Less ahead, by the root."""
    solar: float = 0.0
    """Likewise, below."""
    battery_soc: float = 0.0
    """The charge that is kept for the limit and the peak, and not traded."""

    def share_of(self, room_kw: np.ndarray, slots: Slots) -> np.ndarray:
        """The share to keep back of this room, whose last axis is the slots."""
        for_visitors = np.minimum(self.visitors_kw / np.maximum(room_kw, 1e-9), self.most_share)
        return np.maximum(self.share, for_visitors) * (slots.block > 0)

    def error_kw(self, slots: Slots) -> np.ndarray:
        meter = slots.now.meter
        by_day_kw = self.building * np.abs(meter.building_kw) + self.solar * meter.solar_kw
        ahead_h = slots.edges_h[:-1] * (slots.block > 0)
        return slots.mean(by_day_kw) * np.sqrt(np.minimum(ahead_h / 24, 1))
