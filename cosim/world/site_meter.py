"""A site's meter, and the building, solar and battery behind it."""

import math
from array import array

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER, Timeline
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.series import Series
from cosim.world.billing import GRID_PRICE, Billing
from cosim.world.demand_charge import MonthlyPeaks
from cosim.world.site_battery import TICK_H, Storage

REFILL_H = 8.0

# A stretch of time in which no set point changes. It lies within one slot of billing.
STRETCH = np.dtype(
    [
        (name, "f8")
        for name in ("end_ms", "vehicles_kwh", "battery_kwh", "curtailed_kwh", "meter_kwh")
    ]
)


class SiteMeter:
    """Import and export are told apart at every instant, and never netted over a period."""

    def __init__(
        self, name: str, settings: Aggregator, timeline: Timeline, billing: Billing
    ) -> None:
        def by_slot(key: str, default: float | np.ndarray) -> np.ndarray:
            value = getattr(settings, key)
            if isinstance(value, Series):
                return (billing.prices | billing.powers)[f"aggregators.{name}.{key}"]
            return np.full(len(billing.period), default if value is None else value, float)

        self.billing, self._step_h = billing, timeline.step_h
        self.building_kw, self.solar_kw = by_slot("building_kw", 0), by_slot("solar_kw", 0)
        """By slot of `billing`, as are the limits and prices."""
        self.import_limit_kw = by_slot("site_limit_kw", math.inf)
        self.export_limit_kw = by_slot("export_limit_kw", self.import_limit_kw)
        self.export_per_kwh = by_slot("export_per_kwh", billing.prices[GRID_PRICE])
        self.peaks = MonthlyPeaks(timeline, settings.demand_charge_per_kw)
        self.meter_kw, self.energy_cost = np.zeros((2, timeline.periods))
        """By period."""

        self.battery: Storage | None = None
        self._shave_above_kw: float | None = math.inf
        """None is the month's peak so far."""
        self._gentle_kw = math.inf
        """What the rule may add to the building, where that would set a new peak."""
        if settings.battery and settings.battery.capacity_kwh:
            if settings.demand_charge_per_kw and settings.battery.shave_above_kw is None:
                self._gentle_kw = settings.battery.capacity_kwh / REFILL_H
            self._shave_above_kw = settings.battery.shave_above_kw
            has_limit = settings.site_limit_kw is not None
            holds = has_limit or self._shave_above_kw is not None or settings.demand_charge_per_kw
            if self._shave_above_kw is None and (has_limit or not holds):
                self._shave_above_kw = math.inf
            reserve_soc = 0.0 if not holds else 0.5 if self.solar_kw.any() else 1.0
            self.battery = Storage(settings.battery, reserve_soc)
        self.battery_request_kw: float | None = None
        """The policy's. None leaves the battery to its rule."""
        self.battery_clipped_kwh = 0.0
        self.vehicles_have_plan = False
        """Then the rule leaves their power to the grid, which has asked for it."""

        self._record, self._since_ms = array("d"), 0
        self.enter_slot(0)

    @property
    def stretches(self) -> np.ndarray:
        """The record of the whole run, in order and without gaps."""
        return np.array(self._record).view(STRETCH)

    def enter_slot(self, slot: int) -> None:
        self.slot, self._period = slot, self.billing.period.item(slot)
        self._solar_kw = self.solar_kw.item(slot)
        self._other_kw = self.building_kw.item(slot) - self._solar_kw
        self._import_kw = self.import_limit_kw.item(slot)
        self._export_kw = self.export_limit_kw.item(slot)
        self._prices = self.billing.prices[GRID_PRICE].item(slot), self.export_per_kwh.item(slot)

    def room_kw(self) -> tuple[float, float]:
        """The most that vehicles may draw, and feed in, at this instant.

        They go before the battery's charging, and no solar is curtailed for their discharging.
        """
        import_kw, export_kw = self._import_kw - self._other_kw, self._export_kw + self._other_kw
        if battery := self.battery:
            asked_kw = -math.inf if self.battery_request_kw is None else self.battery_request_kw
            import_kw += min(max(-asked_kw, 0.0), battery.gives_kw(TICK_H))
            export_kw += min(max(asked_kw, 0.0), battery.takes_kw(TICK_H))
        return max(import_kw, 0.0), max(export_kw, 0.0)

    def steady_ms(self, vehicles_kw: float) -> int:
        """How long the battery can go on as it does, beside this power."""
        if self.battery is None:
            return NEVER
        return self.battery.lasts_ms(self._battery_kw(self.battery, vehicles_kw, TICK_H))

    def close_stretch(self, now_ms: int, vehicles_kwh: float) -> None:
        """Books the time since the last call, which was earlier than now."""
        hours, self._since_ms = (now_ms - self._since_ms) / HOUR_MS, now_ms
        battery_kw = 0.0
        if battery := self.battery:
            battery_kw = self._battery_kw(battery, vehicles_kwh / hours, hours)
            if asked_kw := self.battery_request_kw:
                can = battery.takes_kw(hours) if asked_kw > 0 else battery.gives_kw(hours)
                self.battery_clipped_kwh += abs(asked_kw - battery_kw) * hours * (can > 0)
            battery.run(battery_kw, hours)
        meter_kwh = vehicles_kwh + (self._other_kw + battery_kw) * hours
        curtailed_kwh = min(max(-self._export_kw * hours - meter_kwh, 0.0), self._solar_kw * hours)
        meter_kwh += curtailed_kwh
        self._record.extend((now_ms, vehicles_kwh, battery_kw * hours, curtailed_kwh, meter_kwh))
        self.meter_kw[self._period] += meter_kwh / self._step_h
        self.energy_cost[self._period] += meter_kwh * self._prices[meter_kwh < 0]
        self.peaks.add(max(meter_kwh, 0.0), now_ms)

    def _battery_kw(self, battery: Storage, vehicles_kw: float, hours: float) -> float:
        meter_kw, asked_kw = self._other_kw + vehicles_kw, self.battery_request_kw
        if asked_kw is None:
            own_kw = self._other_kw + (0.0 if self.vehicles_have_plan else max(vehicles_kw, 0.0))
            hold_kw = self.peaks.so_far_kw if self._shave_above_kw is None else self._shave_above_kw
            refill_kw = max(self.peaks.so_far_kw, self._other_kw + self._gentle_kw)
            hold_kw = min(hold_kw, self._import_kw)
            return battery.by_rule_kw(meter_kw, own_kw, hold_kw, refill_kw, hours)
        if asked_kw > 0:
            return min(asked_kw, battery.takes_kw(hours), max(self._import_kw - meter_kw, 0.0))
        return max(asked_kw, -battery.gives_kw(hours), min(-self._export_kw - meter_kw, 0.0))
