"""What a stepped run has cost so far."""

import math

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER, QUARTER_MS
from cosim.results.stays import StayAccounts
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.equipped_site import EquippedSite

_PLUGGED_IN, _LEFT, _NO_SHOW = map(int, (Outcome.PLUGGED_IN, Outcome.LEFT, Outcome.NO_SHOW))


class Totals:
    """Running sums, to which each period and each ended stay is added once."""

    def __init__(self, site: AggregatorSite, price_per_kwh: np.ndarray) -> None:
        self._site, self._prices = site, price_per_kwh[: site.timeline.periods]
        self._highest_price = float(self._prices.max())
        self._battery = site.meter.battery if isinstance(site, EquippedSite) else None
        if isinstance(site, EquippedSite):
            # At worst, a kWh is drawn in place of export, and all in the month's top quarter hour.
            self._highest_price = max(self._highest_price, float(site.meter.export_per_kwh.max()))
            self._highest_price += float(site.meter.peaks.cost_per_kw.max()) * HOUR_MS / QUARTER_MS
        self._periods, self._is_counted = 0, np.zeros(len(site.outcome), dtype=bool)
        self._counted = 0
        self._sums = dict.fromkeys(
            ("energy_cost", "energy_unmet_kwh", "plan_deviation_kwh", "unmet_cost"), 0.0
        )

    def until(self, period: int | None) -> dict[str, float]:
        """None is the end of the run."""
        site, sums, step_h = self._site, self._sums, self._site.timeline.step_h
        first, self._periods = self._periods, site.timeline.periods if period is None else period
        for each in range(first, self._periods):
            sums["energy_cost"] += site.energy_cost.item(each)
            if not math.isnan(plan_kw := site.plan_kw.item(each)):
                sums["plan_deviation_kwh"] += abs(plan_kw - site.power_kw.item(each)) * step_h
        has_ended = site.outcome > _PLUGGED_IN
        if (count := int(np.count_nonzero(has_ended))) > self._counted:
            self._add_shortfalls((has_ended != self._is_counted).nonzero()[0])
            self._is_counted, self._counted = has_ended, count
        battery = self._battery
        wear_cost = battery.given_kwh * battery.settings.wear_cost_per_kwh if battery else 0.0
        return sums | {
            "demand_cost": site.demand_cost,
            "battery_wear_cost": wear_cost,
            "pending_cost": self._pending_cost() if period is None else 0.0,
        }

    def _add_shortfalls(self, stays: np.ndarray) -> None:
        """As `StayAccounts` has them, without the rest of its work."""
        site, outcome = self._site, self._site.outcome[stays]
        left_kwh = np.where(
            outcome == _LEFT, site.chargers.visits["end_kwh"][stays], site.arrival_kwh[stays]
        )
        lacking_kwh = site.stays.rows["target_kwh"][stays] - left_kwh
        is_short = (lacking_kwh > 0.0) & (outcome != _NO_SHOW)
        if np.count_nonzero(is_short):
            efficiency, short_kwh = self._charge_efficiency(stays[is_short]), lacking_kwh[is_short]
            # Whatever the currency, a shortfall costs more than buying or selling that energy.
            per_kwh = np.maximum(2 * self._highest_price / efficiency, 1.0)
            self._sums["energy_unmet_kwh"] += float(short_kwh.sum())
            self._sums["unmet_cost"] += float(short_kwh @ per_kwh)

    def _pending_cost(self) -> float:
        """Of buying what vehicles still lack, and putting back any charge that came free."""
        site, accounts = self._site, StayAccounts.of(self._site)
        visits = site.chargers.visits[accounts.stay]
        kept_kwh = np.maximum(visits["end_kwh"], site.stays.rows["target_kwh"][accounts.stay])
        sold_kwh = np.where(
            visits["start_ms"] < NEVER, site.arrival_kwh[accounts.stay] - kept_kwh, 0
        )
        owed_kwh = accounts.pending_kwh + sold_kwh.clip(min=0)
        owed_kwh /= self._charge_efficiency(accounts.stay)
        if battery := self._battery:
            size = battery.settings
            lost_kwh = max(size.initial_soc * size.capacity_kwh - battery.stored_kwh, 0)
            owed_kwh = np.append(owed_kwh, lost_kwh / size.charge_efficiency)
        return float(owed_kwh.sum()) * max(float(self._prices.mean()), 0.0)

    def _charge_efficiency(self, which: np.ndarray) -> np.ndarray:
        stays = self._site.stays
        return stays.vehicles["charge_efficiency"][stays.rows["vehicle"][which]]
