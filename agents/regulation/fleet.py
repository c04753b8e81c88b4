"""A fleet that sells regulation."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveInt

from agents.aggregators.declared import is_offered, laxity_h, present_h
from agents.aggregators.growing_arrays import with_room_for
from agents.aggregators.rules import LeastLaxityFirst, share_in_order
from agents.aggregators.sharing import share_by
from agents.regulation.vehicle_groups import alike, group_of
from cosim.base.ranges import NotNegative, Share
from cosim.policy.battery_tables import TAPER_FLOOR, Vehicles
from cosim.policy.findings import Findings
from cosim.policy.observations import AggregatorObservation, Bills, Event
from cosim.policy.offers import Offer, offer_for
from cosim.policy.reactions import take_spare_power
from cosim.policy.regulation import STEP_H, RegulationMarket, RegulationOffer
from cosim.policy.roles import RegulatingAggregatorPolicy
from cosim.policy.tasks import tasks_until

LOWEST, IDLE, STEADY, HIGHEST = 0, 1, 2, -1
"""Rungs of `_ladder`."""


class RegulatingFleet(RegulatingAggregatorPolicy):
    """Sells regulation from the drivers whose payment covers their delay, within their needs.

    A driver takes part if the stay's mean pay for a MW covers `delay_cost_per_kwh` on the energy
    that it is expected to displace, divided by the share of the stay that is spare. The others
    charge at once, as all do without a regulation stage. Stays form at most `groups` groups.
    Drivers get `driver_share` of each step's payment, by the range that their vehicles had.
    """

    charges_past_target = rounds_up = sure_ratings = True

    def __init__(
        self,
        delay_cost_per_kwh: NotNegative = 0.05,
        groups: PositiveInt = 8,
        driver_share: Share = 1.0,
    ) -> None:
        self.delay_cost_per_kwh, self.groups = delay_cost_per_kwh, groups
        self.driver_share = driver_share
        self._market: RegulationMarket | None = None
        self._market_h = 0.0
        self._at_once = LeastLaxityFirst()
        self._takes_part, self._has_decided = np.zeros((2, 0), dtype=bool)
        self._earned = np.zeros(0)
        self._plan_kw, self._plan_from = np.zeros(0), 0
        self._period_end_h = 0.0
        self._rungs_kw, self._totals_kw = np.zeros((0, 0)), np.zeros(0)
        """This step's ladder, from `power_range` until `regulate`."""
        self._sure_share = 1.0
        """The share of its rating that the site limit leaves every vehicle at all times."""
        self._slowest_share = TAPER_FLOOR
        """The least share of its rating at which a known vehicle reaches its target."""

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        vehicles, self._period_end_h = now.vehicles, now.time_h + now.step_h
        share_by(None if self._market else "laxity", self, RegulatingFleet)
        finishing_kw = _finishing_kw(vehicles, present_h(vehicles, now.time_h, now.step_h))
        return np.minimum(self._at_once.decide(now), finishing_kw)

    def react(self, event: Event) -> dict[int, float] | None:
        """A newcomer waits for the next signal, unless its driver cannot afford to."""
        if self.shares_by:
            return None
        if self._market is None:
            # Its charger would not stop at the target.
            until_h = min(self._period_end_h, event.declared_departure_h)
            even_kw = event.needed_kwh / max(until_h - event.time_h, 1e-9)
            return take_spare_power(replace(event, max_charge_kw=min(event.max_charge_kw, even_kw)))
        slow_kw = event.max_charge_kw * self._slowest_share * self._sure_share
        spare_h = event.declared_departure_h - event.time_h - event.needed_kwh / slow_kw
        return take_spare_power(event) if spare_h < STEP_H else None

    def offer(self, now: AggregatorObservation) -> Offer:
        """Only a forecast: the scheduled base power, and beyond that, charging at once."""
        power_kw = _at_once_kw(now.vehicles.followed_by(now.expected), now)
        scheduled_kw = self._plan_kw[now.period - self._plan_from :][: now.horizon]
        power_kw[: len(scheduled_kw)] = scheduled_kw
        return Offer.fixed(power_kw, now.step_h)

    def offer_regulation(
        self, now: AggregatorObservation, market: RegulationMarket, hours: int
    ) -> RegulationOffer:
        self._market, self._market_h = market, now.time_h
        vehicles = now.vehicles.followed_by(now.expected)
        willing = np.concatenate([self._taking_part(now.vehicles), self._is_willing(now.expected)])
        start_h = np.maximum(vehicles.arrival_h - now.time_h, 0)
        end_h = np.maximum(vehicles.declared_departure_h - now.time_h, start_h)
        willing &= end_h > start_h
        periods = round(1 / now.step_h)
        fixed_kw = _at_once_kw(vehicles[~willing], now)[: hours * periods]
        fixed_kw = fixed_kw.reshape(hours, periods).mean(axis=1)
        room_kw = now.room_kw[: hours * periods].reshape(hours, periods).min(axis=1)
        if len(vehicles):
            self._slowest_share = float((_slowest_kw(vehicles) / vehicles.max_charge_kw).min())
            self._sure_share = _sure_share(vehicles, start_h, end_h, now.room_kw.min())

        joining = willing & (start_h < hours)
        vehicles, start_h, end_h = vehicles[joining], start_h[joining], end_h[joining]
        present = np.diff(np.clip(np.arange(hours + 1)[:, None], start_h, end_h), axis=0)
        rated_kw = np.maximum(present @ vehicles.max_charge_kw, 1e-9)
        share = np.clip((room_kw - fixed_kw) / rated_kw, 0, 1)
        groups = (
            group_of(vehicles[each], start_h[each], end_h[each], now.hour_of_day, share)
            for each in alike(start_h, np.minimum(end_h, hours), self.groups)
        )
        return RegulationOffer(fixed_kw=fixed_kw, groups=tuple(groups))

    def power_range(self, now: AggregatorObservation) -> np.ndarray:
        self._rungs_kw, present = self._ladder(now)
        totals_kw = self._totals_kw = self._rungs_kw @ present
        # One that leaves within the step counts at its full power against the limit.
        leaving_kw = self._rungs_kw[LOWEST] @ (1 - present)
        high_kw = max(min(totals_kw[HIGHEST], now.site_limit_kw - leaving_kw), totals_kw[LOWEST])
        low_kw = min(max(totals_kw[LOWEST], -now.export_room_kw[0]), high_kw)
        base_kw = totals_kw[STEADY]
        if now.plan_kw is not None:
            self._plan_kw, self._plan_from = now.plan_kw, now.period
            base_kw = max(now.plan_kw[0], totals_kw[IDLE])
        return np.array([low_kw, np.clip(base_kw, low_kw, high_kw), high_kw])

    def regulate(self, now: AggregatorObservation, power_kw: float, payment: float) -> np.ndarray:
        rungs_kw, totals_kw = self._rungs_kw, self._totals_kw
        range_kw = rungs_kw[HIGHEST] - rungs_kw[LOWEST]
        if range_kw.any():
            self._earned[now.vehicles.id] += self.driver_share * payment * range_kw / range_kw.sum()
        upper = int(np.clip(np.searchsorted(totals_kw, power_kw), 1, len(totals_kw) - 1))
        rise_kw = totals_kw[upper] - totals_kw[upper - 1]
        share = np.clip((power_kw - totals_kw[upper - 1]) / rise_kw, 0, 1) if rise_kw > 0 else 0
        return rungs_kw[upper - 1] + share * (rungs_kw[upper] - rungs_kw[upper - 1])

    def side_payments(self, bills: Bills) -> np.ndarray:
        return with_room_for(bills.id, self._earned)[bills.id]

    def findings(self) -> Findings:
        if self._market is None:
            return Findings(notes=["There is no regulation stage, so its vehicles charge at once."])
        return Findings(metrics={"stays_regulating": int(self._takes_part.sum())})

    def _ladder(self, now: AggregatorObservation) -> tuple[np.ndarray, np.ndarray]:
        """Rising rows of each vehicle's kW, and the share of the step that each will stay.

        They are: as low as its driver's need allows, no discharging, a steady pace to the
        target, as fast as the target allows, and as fast as the battery allows. Any total lies
        between two rows, so no vehicle discharges while another charges that could wait.
        """
        vehicles = now.vehicles
        left_h = vehicles.declared_departure_h - now.time_h
        stays_h = present_h(vehicles, now.time_h, STEP_H)
        finishing_kw = _finishing_kw(vehicles, stays_h)
        stored_kwh, into = vehicles.stored_kwh, vehicles.charge_efficiency

        # After this step, the slowest rate that it can count on must still reach the target.
        later_kwh = _slowest_kw(vehicles) * self._sure_share * into * (left_h - STEP_H)
        gain_kw = (
            np.maximum(vehicles.target_kwh - later_kwh, vehicles.min_kwh) - stored_kwh
        ) / STEP_H
        feed_kw = vehicles.max_discharge_kw * is_offered(vehicles.discharge_hours, now.hour_of_day)
        low_kw = np.where(
            gain_kw > 0,
            np.minimum(gain_kw / into, vehicles.available_kw),
            np.maximum(gain_kw * vehicles.discharge_efficiency, -feed_kw),
        )
        is_free = self._taking_part(vehicles) & (left_h >= STEP_H)
        low_kw = np.where(is_free, low_kw, finishing_kw)
        if np.maximum(low_kw, 0).sum() > now.site_limit_kw:
            urgency = laxity_h(vehicles, now.time_h)
            low_kw = share_in_order(np.maximum(low_kw, 0), urgency, now.site_limit_kw)

        after_kwh = stored_kwh + vehicles.max_charge_kw * into * STEP_H
        high_kw = np.minimum(
            replace(vehicles, stored_kwh=after_kwh).available_kw,
            np.maximum(vehicles.max_kwh - stored_kwh, 0) / into / STEP_H,
        )
        steady_kw = np.minimum(vehicles.needed_kwh / np.maximum(left_h, STEP_H), high_kw)
        may_rise = is_offered(vehicles.charge_hours, now.hour_of_day)
        high_kw = np.where(may_rise, high_kw, steady_kw)
        rungs_kw = [
            low_kw,
            np.zeros(len(low_kw)),
            steady_kw,
            np.minimum(finishing_kw, high_kw),
            high_kw,
        ]
        return np.where(is_free, np.maximum.accumulate(rungs_kw), low_kw), stays_h / STEP_H

    def _is_willing(self, vehicles: Vehicles) -> np.ndarray:
        assert self._market is not None
        stay_h = vehicles.declared_departure_h - vehicles.arrival_h
        spare_share = 1 - vehicles.charge_time_h / np.maximum(stay_h, 1e-9)
        penalty_per_mw = 1000 * self.delay_cost_per_kwh * self._market.deployed_share
        pay_per_mw = self.driver_share * _mean_over(
            self._market.hourly_vehicle_pay_per_mw[:, 0],
            vehicles.arrival_h - self._market_h,
            vehicles.declared_departure_h - self._market_h,
        )
        return (spare_share > 0) & (pay_per_mw * spare_share >= penalty_per_mw)

    def _taking_part(self, plugged_in: Vehicles) -> np.ndarray:
        """Each driver decides once, on first being seen at the charger."""
        self._earned = with_room_for(plugged_in.id, self._earned)
        self._takes_part = with_room_for(plugged_in.id, self._takes_part)
        self._has_decided = with_room_for(plugged_in.id, self._has_decided)
        is_new = ~self._has_decided[plugged_in.id]
        if is_new.any():
            newcomers = plugged_in[is_new]
            self._takes_part[newcomers.id] = self._is_willing(newcomers)
            self._has_decided[newcomers.id] = True
        return self._takes_part[plugged_in.id]


def _mean_over(hourly: np.ndarray, start_h: np.ndarray, end_h: np.ndarray) -> np.ndarray:
    """The mean of each stay's part within these hours, or the nearest hour's value."""
    start_h = np.clip(start_h, 0, len(hourly) - STEP_H)
    end_h = np.clip(end_h, start_h + STEP_H, len(hourly))
    area = np.cumsum(np.append(0, hourly - hourly[0]))
    before, after = np.interp([start_h, end_h], np.arange(len(area)), area)
    return hourly[0] + (after - before) / (end_h - start_h)


def _slowest_kw(vehicles: Vehicles) -> np.ndarray:
    """What each can still draw on reaching its target."""
    return replace(vehicles, stored_kwh=vehicles.target_kwh).available_kw


def _finishing_kw(vehicles: Vehicles, hours: np.ndarray) -> np.ndarray:
    """Flat out, or what just reaches the target within `hours` if the taper lets it."""
    even_kw = vehicles.needed_kwh / hours
    return np.where(even_kw <= _slowest_kw(vehicles), even_kw, vehicles.available_kw)


def _at_once_kw(vehicles: Vehicles, now: AggregatorObservation) -> np.ndarray:
    """The site's kW in each period if these vehicles charge as soon as they can."""
    declared_h = vehicles.declared_departure_h
    done_h = np.maximum(vehicles.arrival_h, now.time_h) + vehicles.charge_time_h
    until_h = np.where(declared_h > now.time_h, np.minimum(declared_h, done_h), done_h)
    tasks = tasks_until(until_h, vehicles, now, discharge=False, past_target=False)
    return offer_for(tasks, now.room_kw, flexible=False).max_kw


def _sure_share(
    vehicles: Vehicles, start_h: np.ndarray, end_h: np.ndarray, limit_kw: float
) -> float:
    order = np.argsort(np.concatenate([start_h, end_h]), kind="stable")
    rated_kw = np.cumsum(np.concatenate([vehicles.max_charge_kw, -vehicles.max_charge_kw])[order])
    return float(np.clip(limit_kw / rated_kw.max(), 1e-9, 1))
