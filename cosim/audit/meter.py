"""Checks an equipped site's meter, battery and bills against the scenario's own numbers."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.audit.chargers import TOLERANCE_KWH, count_unequal
from cosim.audit.wiring import Loads, count_above
from cosim.base.timeline import HOUR_MS, QUARTER_MS, Timeline
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.series import Series
from cosim.world.billing import GRID_PRICE
from cosim.world.equipped_site import EquippedSite


def audit_meter(site: EquippedSite, settings: Aggregator, loads: Loads) -> dict[str, Any]:
    timeline, billing, stretches = site.timeline, site.billing, site.meter.stretches
    edges_ms = np.append(0, stretches["end_ms"]).astype(np.int64)
    start_ms, hours = edges_ms[:-1], np.diff(edges_ms) / HOUR_MS
    if not ((hours > 0).all() and edges_ms[-1] == timeline.end_ms):
        return {"meter": 1}
    slot, period = billing.slot_at(start_ms), start_ms // timeline.step_ms

    def given(key: str, default: float | np.ndarray) -> np.ndarray:
        value = getattr(settings, key)
        if isinstance(value, Series):
            return (billing.prices | billing.powers)[f"aggregators.{site.name}.{key}"][slot]
        return np.broadcast_to(default if value is None else value, len(slot))

    building_kw, solar_kw = given("building_kw", 0.0), given("solar_kw", 0.0)
    import_kw = given("site_limit_kw", np.inf)
    export_kw = given("export_limit_kw", import_kw)
    meter_kwh, other_kw = stretches["meter_kwh"], building_kw - solar_kw
    meter_kw, battery_kw, curtailed_kw = (
        stretches[name] / hours for name in ("meter_kwh", "battery_kwh", "curtailed_kwh")
    )

    vehicles_kw, stretch = loads.kw(), edges_ms.searchsorted(loads.start_ms, "right") - 1
    vehicles_kwh = np.bincount(stretch, vehicles_kw * loads.hours, len(hours))
    sum_kwh = vehicles_kwh + (other_kw + battery_kw + curtailed_kw) * hours
    # What the building does by itself is a result. Nothing else may add to it.
    room_kw = np.maximum(import_kw - other_kw, 0) - battery_kw
    surplus_kw = np.clip(-other_kw - export_kw, 0, solar_kw)
    needless_kw = np.minimum(curtailed_kw, meter_kw + export_kw)

    price = billing.prices[GRID_PRICE][slot]
    costs = meter_kwh * np.where(meter_kwh > 0, price, given("export_per_kwh", price))
    peak_kw, months_kw = _peaks_kw(timeline, edges_ms, np.maximum(meter_kwh, 0))
    return {
        "meter": count_unequal(meter_kwh, sum_kwh)
        + count_unequal(stretches["vehicles_kwh"], vehicles_kwh)
        + count_unequal(np.bincount(period, meter_kwh), site.meter_kw * timeline.step_h),
        "site_limit": count_above(vehicles_kw, room_kw[stretch], loads.hours)
        + count_above(-meter_kw, np.maximum(export_kw, -building_kw), hours),
        "curtailment": count_above(curtailed_kw, surplus_kw, hours)
        + count_above(np.maximum(needless_kw, -curtailed_kw), 0.0, hours),
        "site_battery": _count_battery_faults(site, settings, battery_kw, hours),
        "bill": np.sum(billing.slot_at(edges_ms[1:] - 1) != slot)
        + count_unequal(np.bincount(period, costs), site.energy_cost),
        "demand_charge": count_unequal(
            np.array([peak_kw, months_kw * settings.demand_charge_per_kw]),
            np.array([site.meter.peaks.peak_kw.max(), site.demand_cost]),
        ),
    }


def _count_battery_faults(
    site: EquippedSite, settings: Aggregator, power_kw: np.ndarray, hours: np.ndarray
) -> int:
    battery = settings.battery
    if battery is None or site.meter.battery is None:
        return int(np.count_nonzero(power_kw))
    charges = power_kw > 0
    factor = np.where(charges, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    stored_kwh = battery.initial_soc * battery.capacity_kwh + np.cumsum(power_kw * hours * factor)
    rating_kw = np.where(charges, battery.max_charge_kw, battery.max_discharge_kw)
    return (
        count_above(np.abs(power_kw), rating_kw, hours)
        + count_unequal(stored_kwh, stored_kwh.clip(0, battery.capacity_kwh))
        + (not abs(stored_kwh[-1] - site.meter.battery.stored_kwh) <= TOLERANCE_KWH)
    )


def _peaks_kw(
    timeline: Timeline, edges_ms: np.ndarray, import_kwh: np.ndarray
) -> tuple[float, float]:
    """The highest quarter hour, and the sum of each month's times the share of it in the run."""
    offset_ms = timeline.start.value // 10**6 % QUARTER_MS
    quarters_ms = np.arange(-offset_ms, timeline.end_ms + QUARTER_MS, QUARTER_MS)
    quarters_ms = quarters_ms.clip(0, timeline.end_ms)
    quarter = quarters_ms.searchsorted(edges_ms[:-1], "right") - 1
    hours = np.diff(quarters_ms) / HOUR_MS
    mean_kw = np.bincount(quarter, import_kwh, len(hours)) / hours
    month = timeline.timestamps(quarters_ms[:-1]).tz_localize(None).to_numpy().astype("M8[M]")
    months_kw = 0.0
    for each in np.unique(month):
        first, after = pd.DatetimeIndex([each, each + 1]).tz_localize(
            timeline.start.tz, ambiguous=np.ones(2, bool), nonexistent="shift_forward"
        )
        own = month == each
        months_kw += mean_kw[own].max() * hours[own].sum() * 3600 / (after - first).total_seconds()
    return mean_kw.max(), months_kw
