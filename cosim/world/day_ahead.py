"""The dispatcher's day-ahead stage: each hour, which units run, and who holds regulation."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.base.errors import InputError
from cosim.base.timeline import HOUR_MS, Timeline
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import SiteObservation, read_only
from cosim.policy.offers import Offer
from cosim.policy.regulation import DayAheadObservation
from cosim.policy.units import units_of
from cosim.world.regulation import RegulationStage, clipped
from cosim.world.reserve_call import ReserveCall
from cosim.world.stage_answers import Unusable, checked_commitment
from cosim.world.supply import PowerSupply
from grids.committed import SetPoints

if TYPE_CHECKING:
    from cosim.world.network import Network

_BY_FLEET = ("fleet_kw", "fleet_up_kw", "fleet_down_kw")


class DayAheadStage:
    """Holds the policy's schedules to what units can do, and has them drive the power flow."""

    def __init__(
        self,
        caller: PolicyCaller,
        network: "Network",
        timeline: Timeline,
        regulation: RegulationStage | None,
    ) -> None:
        grid = network.grid
        if grid.units.is_slack.sum() > 1:
            raise InputError(
                f"dispatcher.day_ahead: {grid.name} has {grid.units.is_slack.sum()} slacks, and a "
                "commitment balances one system. Use a network with one."
            )
        self.caller, self.regulation, self._network = caller, regulation, network
        self.units = units_of(grid)
        self.periods_per_hour = HOUR_MS // timeline.step_ms
        self.is_on = np.zeros((timeline.periods, len(self.units)), dtype=bool)
        self.start_cost = np.zeros(timeline.periods)
        self.clipped_mwh = 0.0
        """Outputs and capacities that the binding hours asked beyond what there is."""
        self._state_h = read_only(grid.units.initial_h.copy())
        self._schedule: dict[str, Any] = {}
        """The fields of the last commitment."""
        self._has_tripped = np.zeros(len(self.units), dtype=bool)
        """Stopped by a failure, and not started since."""
        self._supply = network.failing.supply if network.failing else None
        if self._supply:
            self._supply.commit(self._state_h > 0)
            if regulation:
                regulation.reserve = ReserveCall(network, self._supply)
                self._supply.signal_mw = regulation.signal_mw

    def is_due(self, period: int) -> bool:
        return period % self.periods_per_hour == 0

    def commit(
        self,
        shared: dict[str, Any],
        views: Mapping[str, SiteObservation],
        offers: Mapping[str, Offer],
        plans: Mapping[str, np.ndarray],
    ) -> None:
        """Asks for the schedule from this hour on, and starts and stops the units."""
        period, regulation = shared["period"], self.regulation
        periods = min(shared["periods_left_in_day"], len(shared["base_load_kw"]))
        hours = periods // self.periods_per_hour
        agent_kw = {
            name: plans[name] if name in plans and offer.is_flexible else _likely_kw(offer, shared)
            for name, offer in offers.items()
        }
        fleets = regulation.offers(views, period, hours) if regulation else {}
        last_mw = self._schedule["unit_mw"][0].copy() if self._schedule else None
        if self._supply:
            last_mw = self._stop_failed(self._supply, period, last_mw)
        now = DayAheadObservation(
            **shared,
            hours=hours,
            network=self._network.model(period),
            agent_kw=MappingProxyType(agent_kw),
            market=regulation.market if regulation else None,
            fleets=MappingProxyType(fleets),
            state_h=self._state_h,
            last_mw=None if last_mw is None else read_only(last_mw),
            supply=self._supply.observe(period) if self._supply else None,
        )
        is_down = ~now.supply.is_up if now.supply else False
        is_barred = now.must_rest & (self._has_tripped | is_down)
        try:
            answer = self.caller.call("commit", now.time_h, now)
            schedule = checked_commitment(answer, now, is_barred)
        except Unusable as problem:
            raise self.caller.misuse("commit", now.time_h, str(problem)) from None
        schedule = self._schedule = self._within_limits(schedule, now)
        is_on = self.is_on[period : period + self.periods_per_hour] = schedule["is_on"][0]
        self.start_cost[period] = now.start_cost @ is_on
        self._has_tripped &= ~is_on
        if self._supply and self._supply.is_on is not None:
            # Until the next hour is committed, its forecast stands, or else this hour.
            rows = schedule["is_on"][[0, min(1, len(schedule["is_on"]) - 1)]]
            ahead = self._supply.is_on[period : period + 2 * self.periods_per_hour]
            ahead[:] = rows.repeat(self.periods_per_hour, axis=0)[: len(ahead)]
        self._state_h = read_only(
            np.where(is_on, np.maximum(now.state_h, 0) + 1, np.minimum(now.state_h, 0) - 1)
        )
        self._network.set_points = {
            period + hour * self.periods_per_hour + within: points
            for hour in range(len(schedule["is_on"]))
            for points in [self._set_points(hour, 0.0)]
            for within in range(self.periods_per_hour)
        }
        if regulation:
            regulation.award(schedule, period)

    def close_period(self, period: int) -> float:
        """Adds what the units deployed to their set points. Returns the signal's mean MW."""
        if not self.regulation:
            return 0.0
        signal_mw, deployed_mw = self.regulation.means(period)
        self._network.set_points[period] = self._set_points(0, deployed_mw)
        return signal_mw

    def _stop_failed(
        self, supply: PowerSupply, period: int, last_mw: np.ndarray | None
    ) -> np.ndarray | None:
        """Starts their minimum down times. Returns the outputs with which the others made up."""
        now_ms = period * supply.timeline.step_ms
        has_failed = (self._state_h > 0) & ~(supply.is_usable(now_ms - 1) & supply.is_up)
        self._has_tripped |= has_failed
        self._state_h = read_only(np.where(has_failed, 0.0, self._state_h))
        if last_mw is None or not has_failed.any():
            return last_mw
        return self._set_points(0, 0.0).only(~has_failed).totalling(last_mw.sum())

    def _set_points(self, hour: int, deployed_mw: np.ndarray | float) -> SetPoints:
        is_on, unit_mw, up_mw, down_mw = (
            self._schedule[name][hour] for name in ("is_on", "unit_mw", "up_mw", "down_mw")
        )
        low_mw, high_mw = self.units.min_mw * is_on, self.units.max_mw * is_on
        clear_of_capacity = (low_mw + down_mw + deployed_mw, high_mw - up_mw + deployed_mw)
        return SetPoints(unit_mw + deployed_mw, (clear_of_capacity, (low_mw, high_mw)))

    def _within_limits(self, asked: dict[str, Any], now: DayAheadObservation) -> dict[str, Any]:
        """Outputs and capacities cut to limits, headroom, a step's ramp and the fleets' ratings."""
        units, ramp_mw = self.units, self.units.regulation_ramp_mw
        low_mw, high_mw = units.min_mw * asked["is_on"], units.max_mw * asked["is_on"]
        unit_mw = np.clip(asked["unit_mw"], low_mw, high_mw)
        up_mw = np.clip(asked["up_mw"], 0, np.minimum(high_mw - unit_mw, ramp_mw))
        down_mw = np.clip(asked["down_mw"], 0, np.minimum(unit_mw - low_mw, ramp_mw))
        fleets = self._within_ratings(asked)
        if up_mw[0].any() or down_mw[0].any():
            # Units follow the load whatever their schedule, and have only the room that it leaves.
            load_mw = _scheduled_load_mw(now, fleets["fleet_kw"])
            rooms_mw = high_mw[0].sum() - load_mw, load_mw - low_mw[0].sum()
            for held_mw, room_mw in zip((up_mw[0], down_mw[0]), rooms_mw, strict=True):
                if held_mw.sum() > max(room_mw, 0) + 1e-6:
                    held_mw *= max(room_mw, 0) / held_mw.sum()
        granted = {"unit_mw": unit_mw, "up_mw": up_mw, "down_mw": down_mw}
        self.clipped_mwh += sum(clipped(asked[name][0], granted[name][0]) for name in granted)
        return asked | granted | fleets

    def _within_ratings(self, asked: dict[str, Any]) -> dict[str, dict[str, np.ndarray]]:
        """No fleet is scheduled beyond the ratings of all its vehicles, or its site limit."""
        granted: dict[str, dict[str, np.ndarray]] = {name: {} for name in _BY_FLEET}
        for site in self.regulation.fleets if self.regulation else ():
            feed_kw, draw_kw = (
                min(site.chargers.specs[name].sum(), site.chargers.limit_kw)
                for name in ("max_discharge_kw", "max_charge_kw")
            )
            for name in _BY_FLEET:
                if (wanted_kw := asked[name].get(site.name)) is not None:
                    bounds = (-feed_kw, draw_kw) if name == "fleet_kw" else (0, feed_kw + draw_kw)
                    given_kw = granted[name][site.name] = np.clip(wanted_kw, *bounds)
                    self.clipped_mwh += clipped(wanted_kw[0], given_kw[0]) / 1000
        return granted


def _scheduled_load_mw(now: DayAheadObservation, fleet_kw: Mapping[str, np.ndarray]) -> float:
    """This hour's load, with fleets at their new base power."""
    hour = slice(round(1 / now.step_h))
    moved_kw = sum(kw[0] - now.agent_kw[name][hour].mean() for name, kw in fleet_kw.items())
    return float(now.load_mw[0] + moved_kw / 1000)


def _likely_kw(offer: Offer, shared: dict[str, Any]) -> np.ndarray:
    """A fixed offer's forecast. An agent left without a plan is taken to charge at once."""
    return read_only(np.diff(offer.max_kwh, prepend=0) / shared["step_h"])
