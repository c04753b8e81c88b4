"""What a site's meter charges for the fleet's total power."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cosim.policy.observations import AggregatorObservation


@dataclass(frozen=True)
class MeterCharges:
    """What the meter costs beyond the grid's price on its net, in price x kW x periods."""

    other_kw: np.ndarray
    export_discount: np.ndarray
    """How much less than the grid's price an export earns."""
    month: np.ndarray
    peak_cost: np.ndarray
    """By month, as is the peak that is paid for already."""
    paid_peak_kw: np.ndarray

    @classmethod
    def of(cls, now: AggregatorObservation) -> Self | None:
        if now.is_plain:
            return None
        meter, ahead = now.meter, slice(now.horizon)
        discount = (now.price_per_kwh[ahead] - meter.export_per_kwh[ahead]).clip(min=0)
        months, first, month = np.unique(meter.month[ahead], return_index=True, return_inverse=True)
        peak_cost = meter.peak_cost_per_kw[first] / now.step_h
        if not (discount.any() or peak_cost.any()):
            return None
        other_kw = (meter.building_kw - meter.solar_kw)[ahead]
        return cls(other_kw, discount, month, peak_cost, meter.peak_so_far_kw * (months == 0))

    def cost(self, fleet_kw: np.ndarray) -> float:
        meter_kw, peak_kw = self.other_kw + fleet_kw, self.paid_peak_kw.copy()
        np.maximum.at(peak_kw, self.month, meter_kw)
        return float(self.peak_cost @ peak_kw - self.export_discount @ meter_kw.clip(max=0))
