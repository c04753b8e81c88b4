"""What a site's limits and meter mean for the fleet's total power."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cosim.policy.observations import AggregatorObservation


def site_room_kw(now: AggregatorObservation) -> tuple[np.ndarray, np.ndarray]:
    """The most that the vehicles together may draw, and feed in, in each period of the horizon.

    A circuit that they could overload counts as the total that it carries whoever draws it.
    """
    if now.is_plain or len(now.limits) == 1:
        return now.room_kw, now.export_room_kw
    vehicles = now.vehicles.followed_by(now.expected)
    amperes_per_kw = np.abs(now.limits.coefficients(vehicles)[1:])
    limit_a = now.limits.bound[1:].min(axis=1)
    rating_kw = np.maximum(vehicles.max_charge_kw, vehicles.max_discharge_kw)
    can_bind = amperes_per_kw @ rating_kw > limit_a
    safe_kw = limit_a[can_bind] / amperes_per_kw[can_bind].max(axis=1, initial=0)
    most_kw = safe_kw.min(initial=np.inf)
    return now.room_kw.clip(max=most_kw), now.export_room_kw.clip(max=most_kw)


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
