"""Carries out the first period of a whole site's schedule, with the set points of `mpc`.

Those go by declared departures. They are told that a stay is due at once if it cannot wait, by its
chances, and otherwise that it has all the time in the world.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.aggregators.hedge.greedy import fill
from agents.aggregators.hedge.needs import Needs
from agents.aggregators.hedge.watch import Watch
from agents.aggregators.mpc.site.set_points import beside_battery
from cosim.policy.observations import AggregatorObservation, Event

URGENT = 0.25
"""A stay cannot wait if a kWh that is put off loses this share of its worth."""
NEVER_H = 1e6


class SitePeriod:
    def __init__(
        self,
        now: AggregatorObservation,
        watch: Watch,
        worth: float,
        planned_kw: np.ndarray,
        battery_kw: float,
        import_cap_kw: float,
        peak_cost_per_kw: float,
        is_tight: bool,
        expected_kw: Callable[[], np.ndarray],
    ) -> None:
        """`import_cap_kw` keeps the month's peak, and `is_tight` says that later room is scarce."""
        self._now, self._watch, self._worth, self.expected_kw = now, watch, worth, expected_kw
        meter, vehicles = now.meter, now.vehicles
        self._has_peak = bool(import_cap_kw < meter.import_limit_kw[0] - 1e-6)
        self._peak_cost_per_kw, self._is_busy = peak_cost_per_kw, is_tight or self._has_peak
        # Where solar is left over, a kWh costs what it would have earned.
        is_sunny = meter.solar_kw > meter.building_kw
        self._price_per_kwh = np.where(is_sunny, meter.export_per_kwh, now.price_per_kwh)

        wanted_kw = planned_kw
        is_firm = is_behind = np.zeros(0, bool)
        if len(vehicles):
            needs = Needs.of(vehicles, watch.plugged_in(vehicles), now, worth)
            alone_kwh, gain = fill(*needs, self._price_per_kwh)
            wanted_kw = np.minimum(vehicles.available_kw, alone_kwh[:, 0] / now.step_h)
            is_behind = planned_kw < 0.9 * wanted_kw - 1e-6
            is_firm = (gain > URGENT * worth) & ~is_behind
            due_h = now.time_h + np.where(is_firm, now.step_h, NEVER_H - gain / worth * 1e3)
            vehicles = replace(vehicles, declared_departure_h=due_h)
        if is_firm.any() and not (self._has_peak or meter.battery):
            # Its driver may go within the period, so it does not spread its last kWh over that.
            hurried_kw = np.where(is_firm, vehicles.available_kw, planned_kw)
            if (now.limits.share(vehicles, hurried_kw, is_firm) > hurried_kw - 1e-6).all():
                planned_kw = hurried_kw
        self._set_points, self.battery_kw = beside_battery(
            now,
            vehicles,
            planned_kw[None].copy(),
            np.array([0, now.step_h]),
            battery_kw if meter.battery else None,
            import_cap_kw,
            is_tight=True,
            short=vehicles.id[:0],
        )
        self.power_kw = self._set_points.first_kw
        beside_kw = meter.building_kw[0] - meter.solar_kw[0] + (self.battery_kw or 0.0)
        self._loose_kw = import_cap_kw - beside_kw - self.power_kw[is_firm].sum()
        """What newcomers can be given without raising the peak."""
        self.hands_on = False
        """Whether all spare power should go to drivers, since the limits hold some back."""
        if is_behind.any() and not self._has_peak:
            wanted_kw = np.where(is_behind, wanted_kw, self.power_kw)
            fitted_kw = now.limits.share(vehicles, wanted_kw, is_behind)
            self.hands_on = bool((fitted_kw < wanted_kw - 1e-6)[is_behind].any())

    def changes(self, event: Event) -> dict[int, float]:
        """A newcomer takes free room unless waiting pays, and others' room if it cannot wait."""
        if event.kind == "unplug":
            return self._set_points.changes(event)
        if event.needed_kwh <= 1e-6:
            return {}
        needs = Needs.of_event(event, *self._watch.of_event(event), self._now, self._worth)
        planned_kwh, gain = (each.item(0) for each in fill(*needs, self._price_per_kwh))
        if not (planned_kwh or (self._is_busy and self._price_per_kwh[0] < self._worth)):
            return {}
        most_kw, is_urgent = event.max_charge_kw, gain > URGENT * self._worth
        if self._has_peak and gain * event.charge_time_h > self._peak_cost_per_kw:
            is_urgent = True
        elif self._has_peak and is_urgent:
            most_kw = min(most_kw, max(self._loose_kw, 0.0))
        due_h = event.time_h + (event.charge_time_h if is_urgent else NEVER_H)
        changes = self._set_points.changes(
            replace(event, declared_departure_h=due_h, max_charge_kw=most_kw)
        )
        self._loose_kw -= changes.get(event.id, 0.0)
        self.hands_on |= bool(planned_kwh) and self._set_points.is_crowded and not self._has_peak
        return changes
