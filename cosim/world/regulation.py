"""The dispatcher's regulation stage: every 5 minutes a signal arrives, and is deployed."""

import dataclasses
from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
import simpy

from cosim.base.errors import InputError
from cosim.base.timeline import HOUR_MS, Timeline
from cosim.behaviour.signal import draw_signal
from cosim.behaviour.streams import Streams
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import AggregatorObservation, SiteObservation, read_only
from cosim.policy.regulation import (
    STEP_H,
    STEPS_PER_HOUR,
    RegulationObservation,
    RegulationOffer,
)
from cosim.policy.roles import RegulatingAggregatorPolicy
from cosim.policy.units import Units
from cosim.scenario.regulation import Regulation
from cosim.world.aggregator import AggregatorSite
from cosim.world.clock import Instant, Phase
from cosim.world.regulation_market import PostedPrices
from cosim.world.reserve_call import ReserveCall, topped_up
from cosim.world.stage_answers import Unusable, checked_offer

STEP_MS = HOUR_MS // STEPS_PER_HOUR


class RegulationStage:
    """Its records have a row a step, and a column for each unit and then each fleet."""

    def __init__(
        self,
        caller: PolicyCaller,
        settings: Regulation,
        units: Units,
        aggregators: list[AggregatorSite],
        peak_mw: float,
        timeline: Timeline,
        streams: Streams,
    ) -> None:
        self.caller, self.units, self._timeline = caller, units, timeline
        self.fleets = [
            site for site in aggregators if isinstance(site.policy, RegulatingAggregatorPolicy)
        ]
        for site in self.fleets:
            if site.has_fixed_plan:
                raise InputError(
                    f"aggregators.{site.name}.plan_kw: the day-ahead stage plans the power of a "
                    "fleet that regulates. Remove it."
                )
        self.steps_per_period = timeline.step_ms // STEP_MS
        steps = timeline.periods * self.steps_per_period
        start_h = float(timeline.wall_h[0])
        history_mw, self.signal_mw = draw_signal(settings, peak_mw, steps, start_h, streams)
        fleet_names = [site.name for site in self.fleets]
        self.name = (*units.name, *fleet_names)
        self.prices = PostedPrices(
            settings, units.name, fleet_names, read_only(history_mw.copy()), timeline
        )
        self.market = self.prices.market(0)
        """As of the latest offers."""

        self.is_fleet = read_only(np.arange(len(units) + len(self.fleets)) >= len(units))
        self.up_mw, self.down_mw, self.asked_mw, self.delivered_mw, self.payment = np.zeros(
            (5, steps, len(self.is_fleet))
        )
        self.base_kw, self.stored_kwh = np.zeros((2, steps, len(self.fleets)))
        self.deployment_cost = np.zeros((steps, len(units)))
        self.clipped_mwh = self.range_clipped_mwh = 0.0
        """Deployments beyond the ranges, and fleets' ranges beyond their ratings and limits."""
        self.reserve: ReserveCall | None = None
        """With `[units]`."""
        self.called_mw = np.zeros(steps)
        """Load that the units could not serve, which was asked for on top of the signal."""
        self._plan_kw: dict[str, np.ndarray] = {}
        self._awarded_in = 0

    def offers(
        self, views: Mapping[str, SiteObservation], period: int, hours: int
    ) -> dict[str, RegulationOffer]:
        """Posts the prices of the hour that starts now, and asks the fleets."""
        hour, offers = period * self.steps_per_period // STEPS_PER_HOUR, {}
        self.market = self.prices.market(hour)
        for number, site in enumerate(self.fleets):
            now, market = views[site.name], self.prices.market(hour, number)
            offer = site.caller.call("offer_regulation", now.time_h, now, market, hours)
            try:
                offers[site.name] = checked_offer(offer, hours)
            except Unusable as problem:
                raise site.caller.misuse("offer_regulation", now.time_h, str(problem)) from None
        return offers

    def award(self, schedule: Mapping[str, Any], period: int) -> None:
        """Takes the capacities of the hour that starts now, and the fleets' base power."""
        first = period * self.steps_per_period
        for record, unit_mw, fleet_kw in (
            (self.up_mw, schedule["up_mw"], schedule["fleet_up_kw"]),
            (self.down_mw, schedule["down_mw"], schedule["fleet_down_kw"]),
        ):
            fleet_mw = [fleet_kw.get(site.name, [0])[0] / 1000 for site in self.fleets]
            record[first : first + STEPS_PER_HOUR] = [*unit_mw[0], *fleet_mw]
        self._awarded_in = period
        self._plan_kw = {
            name: read_only(np.repeat(base_kw, HOUR_MS // self._timeline.step_ms))
            for name, base_kw in schedule["fleet_kw"].items()
        }

    def play(
        self, env: simpy.Environment, shared: dict[str, Any]
    ) -> Generator[simpy.Event, None, None]:
        """Plays a period's steps, up to its end."""
        first = shared["period"] * self.steps_per_period
        for step in range(first, first + self.steps_per_period):
            marks = [len(site.chargers.ledger) for site in self.fleets]
            hour_of_day = (shared["hour_of_day"] + (step - first) * STEP_H) % 24
            time_h = step * STEP_MS / HOUR_MS
            self._deploy(step, shared | {"time_h": time_h, "hour_of_day": hour_of_day})
            yield Instant(env, (step + 1) * STEP_MS, Phase.CONTROL)
            if self.reserve:
                self._cut_units(
                    step, self.reserve.supply.usable_share(step * STEP_MS, int(env.now))
                )
            for number, (site, mark) in enumerate(zip(self.fleets, marks, strict=True)):
                site.chargers.settle_all(site.now_ms)
                metered_kw = site.chargers.ledger["grid_kwh"][mark:].sum() / STEP_H
                column = len(self.units) + number
                # A fleet that holds no capacity only has a load, which the units follow.
                if self.up_mw[step, column] + self.down_mw[step, column] > 0:
                    delivered_kw = self.base_kw[step, number] - metered_kw
                    self.delivered_mw[step, column] = delivered_kw / 1000

    def means(self, period: int) -> tuple[float, np.ndarray]:
        """The signal and each unit's deployment, in MW over a period."""
        steps = slice(period * self.steps_per_period, (period + 1) * self.steps_per_period)
        unit_mw = self.delivered_mw[steps, ~self.is_fleet].mean(axis=0)
        return float(self.signal_mw[steps].mean()), unit_mw

    def revenue(self, site: AggregatorSite) -> float:
        if site not in self.fleets:
            return 0.0
        return float(self.payment[:, len(self.units) + self.fleets.index(site)].sum())

    def _deploy(self, step: int, shared: dict[str, Any]) -> None:
        time_h, units, is_fleet = shared["time_h"], ~self.is_fleet, self.is_fleet
        if self.reserve:
            self._cut_units(step, self.reserve.supply.is_usable(step * STEP_MS))
        min_mw, max_mw = -self.down_mw[step], self.up_mw[step].copy()
        # Fleets state their base power before anyone knows the signal.
        views = [self._view(site, shared) for site in self.fleets]
        for number, (site, view) in enumerate(zip(self.fleets, views, strict=True)):
            low_kw, base_kw, high_kw = self._range_kw(site, view)
            column, self.base_kw[step, number] = len(self.units) + number, base_kw
            max_mw[column] = min(max_mw[column], (base_kw - low_kw) / 1000)
            min_mw[column] = max(min_mw[column], (base_kw - high_kw) / 1000)
            assert isinstance(view, AggregatorObservation)
            self.stored_kwh[step, number] = view.vehicles.stored_kwh.sum()
        hour = step // STEPS_PER_HOUR
        self.payment[step] = self.prices.pay_per_mw[hour] * (max_mw - min_mw) * STEP_H

        last_mw = self.delivered_mw[step - 1].copy() if step else np.zeros(len(is_fleet))
        min_mw[units] = np.maximum(min_mw[units], last_mw[units] - self.units.regulation_ramp_mw)
        max_mw[units] = np.minimum(max_mw[units], last_mw[units] + self.units.regulation_ramp_mw)
        signal_mw, room_mw = float(self.signal_mw[step]), np.inf
        if self.reserve:
            bases_kw = dict(zip(self.name[len(self.units) :], self.base_kw[step], strict=True))
            room_mw = self.reserve.room_mw(step * STEP_MS, bases_kw, signal_mw)
            self.called_mw[step] = max(-room_mw, 0.0)
            # Capacity that makes up for a failed unit cannot be deployed as well.
            if max_mw[units].sum() > max(room_mw, 0):
                max_mw[units] *= max(room_mw, 0) / max_mw[units].sum()
        now = RegulationObservation(
            time_h=time_h,
            signal_mw=signal_mw + float(self.called_mw[step]),
            name=self.name,
            is_fleet=is_fleet,
            min_mw=read_only(min_mw),
            max_mw=read_only(max_mw),
            last_mw=read_only(last_mw),
        )
        answer = self.caller.call("deploy", time_h, now)
        what = "the MW of each unit and then each fleet"
        wanted_mw = self.caller.numbers(answer, len(is_fleet), what, "deploy", time_h)
        asked_mw = np.clip(wanted_mw, min_mw, max_mw)
        self.clipped_mwh += clipped(wanted_mw, asked_mw) * STEP_H
        # Whatever the policy says, the fleets give what they hold before load is shed.
        asked_mw[is_fleet] = topped_up(asked_mw[is_fleet], max_mw[is_fleet], signal_mw - room_mw)
        self.asked_mw[step] = asked_mw
        unit_mw = self.delivered_mw[step, units] = asked_mw[units]
        up_cost, down_cost = self.prices.deployment_cost_per_mwh[hour]
        self.deployment_cost[step] = np.where(unit_mw > 0, up_cost, -down_cost) * unit_mw * STEP_H
        power_kw = self.base_kw[step] - 1000 * asked_mw[is_fleet]
        for site, view, total_kw, payment in zip(
            self.fleets, views, power_kw, self.payment[step, is_fleet], strict=True
        ):
            site.set_powers("regulate", view, float(total_kw), float(payment))

    def _cut_units(self, step: int, share: np.ndarray) -> None:
        """A unit holds, delivers and earns only for the share of a step in which it works."""
        held = self.up_mw, self.down_mw
        for record in (*held, self.delivered_mw, self.payment, self.deployment_cost):
            record[step, : len(self.units)] *= share

    def _view(self, site: AggregatorSite, shared: dict[str, Any]) -> SiteObservation:
        view = site.observe(shared, looks_ahead=False)
        if site.name not in self._plan_kw:
            return view
        plan_kw = self._plan_kw[site.name][shared["period"] - self._awarded_in :]
        return dataclasses.replace(view, plan_kw=plan_kw)

    def _range_kw(self, site: AggregatorSite, view: SiteObservation) -> np.ndarray:
        caller, what = site.caller, "the lowest, the base and the highest kW"
        answer = caller.call("power_range", view.time_h, view)
        range_kw = caller.numbers(answer, 3, what, "power_range", view.time_h)
        if (np.diff(range_kw) < 0).any():
            raise caller.misuse("power_range", view.time_h, f"{range_kw}. Return {what}, in order")
        assert isinstance(view, AggregatorObservation)
        low_kw = -min(view.vehicles.max_discharge_kw.sum(), view.export_room_kw[0])
        high_kw = min(view.vehicles.max_charge_kw.sum(), view.site_limit_kw)
        possible_kw = np.clip(range_kw, low_kw, high_kw)
        beyond_kw = clipped(range_kw[::2], possible_kw[::2])
        self.range_clipped_mwh += beyond_kw / 1000 * STEP_H
        return possible_kw if beyond_kw else range_kw


def clipped(asked: np.ndarray, granted: np.ndarray) -> float:
    """The sum of the differences, but for a solver's rounding."""
    difference = np.abs(asked - granted)
    return float(np.sum(difference * (difference > 1e-6)))
