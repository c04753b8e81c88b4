"""The dispatcher's day-ahead stage: each hour, which units run, and who holds regulation."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.base.errors import InputError, suggestion
from cosim.base.timeline import HOUR_MS, Timeline
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import SiteObservation, read_only
from cosim.policy.offers import Offer
from cosim.policy.regulation import Commitment, DayAheadObservation
from cosim.world.regulation import RegulationStage
from grids.committed import SetPoints

if TYPE_CHECKING:
    from cosim.world.network import Network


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
        self.units = grid.units.bounded(grid.load_mw)
        self.periods_per_hour = HOUR_MS // timeline.step_ms
        self.is_on = np.zeros((timeline.periods, len(self.units.bus)), dtype=bool)
        self.start_cost = np.zeros(timeline.periods)
        self._state_h = self.units.initial_h
        self._schedule: Commitment | None = None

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
        now = DayAheadObservation(
            **shared,
            hours=hours,
            network=self._network.model(period),
            agent_kw=MappingProxyType(agent_kw),
            market=regulation.market if regulation else None,
            fleets=MappingProxyType(regulation.offers(views, hours) if regulation else {}),
        )
        schedule = self._checked(self.caller.call("commit", now.time_h, now), now)
        self._schedule = schedule
        self._switch(schedule.is_on[0], now)
        self._network.set_points = {
            period + hour * self.periods_per_hour + within: points
            for hour in range(len(schedule.is_on))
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

    def _set_points(self, hour: int, deployed_mw: np.ndarray | float) -> SetPoints:
        schedule = self._schedule
        assert schedule is not None
        low_mw = self.units.min_mw * schedule.is_on[hour]
        high_mw = self.units.max_mw * schedule.is_on[hour]
        clear_of_capacity = (
            low_mw + schedule.down_mw[hour] + deployed_mw,
            high_mw - schedule.up_mw[hour] + deployed_mw,
        )
        unit_mw = schedule.unit_mw[hour] + deployed_mw
        return SetPoints(unit_mw, (clear_of_capacity, (low_mw, high_mw)))

    def _switch(self, is_on: np.ndarray, now: DayAheadObservation) -> None:
        units, state_h = self.units, self._state_h
        too_soon = np.where(
            state_h > 0, ~is_on & (state_h < units.min_up_h), is_on & (-state_h < units.min_down_h)
        )
        for wrong, why in (
            (too_soon, "before its minimum up or down time. Leave it as it is"),
            (units.is_slack & ~is_on, "off, which is the slack. Keep it on"),
        ):
            if wrong.any():
                name = self._network.grid.unit_names[int(wrong.argmax())]
                raise self.caller.misuse("commit", now.time_h, f"a switch of the {name} {why}")
        self.start_cost[now.period] = units.start_cost(state_h) @ is_on
        self.is_on[now.period : now.period + self.periods_per_hour] = is_on
        self._state_h = units.after_hour(state_h, is_on)

    def _checked(self, answer: Any, now: DayAheadObservation) -> Commitment:
        """A copy, with outputs and capacities cut to limits, headroom and a step's ramp."""
        caller, units = self.caller, self.units
        if not isinstance(answer, Commitment):
            raise caller.misuse("commit", now.time_h, f"{answer!r:.40}. Return a Commitment")
        shape = (max(len(np.atleast_2d(answer.is_on)), 1), len(units.bus))

        def by_unit(name: str) -> np.ndarray:
            value = getattr(answer, name)
            if np.shape(value) != shape:
                problem = f"{name} of shape {np.shape(value)}. Give it the shape {shape}"
                raise caller.misuse("commit", now.time_h, f"{problem}: hours by units")
            flat = caller.numbers(1.0 * np.ravel(value), np.size(value), name, "commit", now.time_h)
            return flat.reshape(shape)

        def by_fleet(name: str) -> dict[str, np.ndarray]:
            values = getattr(answer, name)
            for agent in values.keys() - now.fleets.keys():
                problem = f"{name} for {agent!r}, which does not regulate."
                hint = suggestion(str(agent), now.fleets)
                raise caller.misuse("commit", now.time_h, f"{problem} {hint}")
            return {
                agent: caller.numbers(value, shape[0], f"for {agent}", "commit", now.time_h)
                for agent, value in values.items()
            }

        is_on = by_unit("is_on") > 0.5
        low_mw, high_mw = units.min_mw * is_on, units.max_mw * is_on
        unit_mw = np.clip(by_unit("unit_mw"), low_mw, high_mw)
        return Commitment(
            is_on=is_on,
            unit_mw=unit_mw,
            up_mw=np.clip(by_unit("up_mw"), 0, np.minimum(high_mw - unit_mw, units.step_ramp_mw)),
            down_mw=np.clip(
                by_unit("down_mw"), 0, np.minimum(unit_mw - low_mw, units.step_ramp_mw)
            ),
            **{name: by_fleet(name) for name in ("fleet_kw", "fleet_up_kw", "fleet_down_kw")},
        )


def _likely_kw(offer: Offer, shared: dict[str, Any]) -> np.ndarray:
    """A fixed offer's forecast. An agent left without a plan is taken to charge at once."""
    return read_only(np.diff(offer.max_kwh, prepend=0) / shared["step_h"])
