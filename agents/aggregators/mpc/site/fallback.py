"""What decides a period at a site when the solver has failed."""

import numpy as np

from agents.aggregators.declared import laxity_h, least_kw
from agents.aggregators.rules import share_in_order
from cosim.policy.observations import AggregatorObservation


def laxity_within_peak(
    now: AggregatorObservation, cap_kw: float
) -> tuple[np.ndarray, float | None]:
    """Least laxity first, but with import above the cap only as far as deadlines need.

    Returns the kW of each vehicle, and of the battery.
    """
    vehicles, meter = now.vehicles, now.meter
    rank = laxity_h(vehicles, now.time_h)
    most_kw = now.limits.share(vehicles, vehicles.available_kw * (vehicles.needed_kwh > 0), rank)
    if cap_kw == np.inf:
        return most_kw, None
    other_kw = meter.building_kw[0] - meter.solar_kw[0]
    left_h = np.maximum(vehicles.declared_departure_h - now.time_h, now.step_h)
    order = np.argsort(left_h, kind="stable")
    steady_kw = (np.cumsum(vehicles.needed_kwh[order]) / left_h[order]).max(initial=0.0)
    power_kw = np.clip(least_kw(vehicles, now.time_h, now.step_h), 0, most_kw)
    free_kw = max(cap_kw - other_kw, steady_kw) - power_kw.sum()
    power_kw += share_in_order(most_kw - power_kw, rank, free_kw)
    if (battery := meter.battery) is None:
        return power_kw, None
    # The battery holds the meter to the cap, and refills below it.
    room_kw = min(cap_kw, meter.import_limit_kw[0]) - other_kw - power_kw.sum()
    return power_kw, float(np.clip(room_kw, -battery.max_discharge_kw, battery.max_charge_kw))
