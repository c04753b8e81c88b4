"""The one loop."""

from collections.abc import Callable, Generator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import simpy

from cosim.base.errors import suggestion
from cosim.policy.observations import SiteObservation, read_only
from cosim.policy.offers import Offer
from cosim.policy.roles import DispatcherObservation
from cosim.world.assembly import World
from cosim.world.clock import Instant, Phase
from cosim.world.inputs import Inputs
from cosim.world.settlement import settle
from cosim.world.site import Site, responder, with_plan

Progress = Callable[[int, int], None]
"""Told the periods done and the periods in all."""


class Simulation(World):
    """Plays a world."""

    def __init__(self, inputs: Inputs, run: int = 0) -> None:
        super().__init__(inputs, run)
        self._loop: simpy.Process | None = None
        self._paused_at: dict[str, SiteObservation] | None = None
        if len(inputs.billing.start_ms) > self.timeline.periods:
            self.env.process(self._price_changes())

    def run(self, progress: Progress | None = None) -> None:
        self.env.run(until=self.env.process(self._periods(progress)))

    def run_to_decision(self) -> dict[str, SiteObservation] | None:
        """Runs until the agents are about to decide, and returns their views; None at the end."""
        loop = self._loop = self._loop or self.env.process(self._periods(None))
        self._paused_at = None
        while self._paused_at is None and not loop.processed:
            self.env.step()
        if loop.processed and isinstance(loop.value, BaseException):
            raise loop.value
        return self._paused_at

    def _close(self) -> None:
        for site in self.sites:
            site.chargers.close()
        for site in self.aggregators:
            revenue = self.regulation.revenue(site) if self.regulation else 0.0
            self.settlements[site.name] = settle(site, revenue)
        if self.supply:
            self.supply.close()

    def _periods(self, progress: Progress | None) -> Generator[simpy.Event, None, None]:
        yield Instant(self.env, 0, Phase.CONTROL)
        env, periods, step_ms = self.env, self.timeline.periods, self.timeline.step_ms
        period, control = 0, int(Phase.CONTROL)
        # With nobody to decide and no flow to solve, only the units' events are left to play.
        if not (self.callers or self.network):
            period = periods
            yield Instant(env, self.timeline.end_ms, control)
            if progress:
                progress(periods, periods)
        has_stages = bool(self._dispatcher or self.day_ahead or self.regulation)
        while period < periods:
            sites = [site for site in self.sites if has_stages or not site.rests_through(period)]
            unit_mw = None
            if sites or has_stages or self.ties:
                shared = self._observed(period)
                views, unit_mw = self._views(sites, shared)
                if self._loop:
                    self._paused_at = views
                    yield Instant(env, period * step_ms, Phase.DECIDE)
                for site in sites:
                    site.decide(views[site.name])
            else:
                period = self._pass_quiet_periods(period, progress)

            if self.regulation:
                yield from self.regulation.play(self.env, shared)
            else:
                yield Instant(env, (period + 1) * step_ms, control)
            for site in self.sites:
                site.close_period(period)
            if self.ties:
                signal_mw = self.day_ahead.close_period(period) if self.day_ahead else 0.0
                self.ties.run_flow(period, unit_mw, signal_mw)
            if progress:
                progress(period + 1, periods)
            period += 1
        self._close()

    def _pass_quiet_periods(self, first: int, progress: Progress | None) -> int:
        """While all sites rest, goes on to the period of the next event, and returns that."""
        periods, step_ms = self.timeline.periods, self.timeline.step_ms
        last = max((int(min(self.env.peek(), self.timeline.end_ms)) - 1) // step_ms, first)
        for site in self.sites:
            site.rest_until(first, last)
        for period in range(first, last):
            if progress:
                progress(period + 1, periods)
        return last

    def _observed(self, period: int) -> dict[str, Any]:
        """The fields that every agent's observation has."""
        shared = self.conditions.observed(period)
        for each in self.equipped:
            if each.forecasts.has_other_load:
                other_kw = each.forecasts.other_load_kw(period)
                shared["base_load_kw"] = read_only(shared["base_load_kw"] + other_kw)
        return shared

    def _views(
        self, sites: list[Site], shared: dict[str, Any]
    ) -> tuple[dict[str, SiteObservation], np.ndarray | None]:
        """What these sites decide on once the dispatcher has planned, and the units' set points."""
        period = shared["period"]
        day_ahead = self.day_ahead if self.day_ahead and self.day_ahead.is_due(period) else None
        wants_offers = bool(self._dispatcher or day_ahead)
        if self.ties:
            self.ties.give_limits(period, wants_offers)
        views = {}
        for site in sites:
            looks_ahead = site.policy.looks_ahead and site.name not in self._drawn_short
            views[site.name] = site.observe(shared, looks_ahead or wants_offers)
        if not wants_offers:
            return views, None
        offers = self._offers(views)
        plans, unit_mw = self._plan(shared, views, offers)
        if day_ahead:
            day_ahead.commit(shared, views, offers, plans)
        return {name: with_plan(view, plans.get(name)) for name, view in views.items()}, unit_mw

    def _price_changes(self) -> Generator[simpy.Event, None, None]:
        """Reads the meters when a slot of billing ends within a period."""
        start_ms = self.inputs.billing.start_ms
        for time_ms in start_ms[start_ms % self.timeline.step_ms > 0].tolist():
            yield Instant(self.env, time_ms, Phase.PRICE_CHANGE)
            for site in self.sites:
                site.read_meter()

    def _offers(self, views: dict[str, SiteObservation]) -> dict[str, Offer]:
        offers = {site.name: site.offer(views[site.name]) for site in self.sites}
        for site in self.regulation.fleets if self.regulation else ():
            if offers[site.name].is_flexible:
                problem = "flexibility that it sells as regulation. Return an Offer.fixed"
                raise site.caller.misuse("offer", views[site.name].time_h, problem)
        return offers

    def _plan(
        self, shared: dict[str, Any], views: dict[str, SiteObservation], offers: dict[str, Offer]
    ) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
        """The agents' plans, and the units' set points if the dispatcher gives any."""
        dispatcher = self._dispatcher
        if dispatcher is None:
            return {}, None
        now = DispatcherObservation(
            **shared,
            offers=MappingProxyType(offers),
            network=self.network.model(shared["period"]) if self.network else None,
            supply=self.supply.observe(shared["period"]) if self.supply else None,
            respond=responder({site.name: site.caller for site in self.sites}, views),
        )
        plans = dispatcher.call("plan", now.time_h, now)
        if not isinstance(plans, Mapping):
            raise dispatcher.misuse(
                "plan", now.time_h, f"{plans!r:.40}. Return a dictionary by agent"
            )
        for name in plans.keys() - views.keys():
            hint = suggestion(str(name), views)
            raise dispatcher.misuse(
                "plan", now.time_h, f"a plan for {name!r}, which is no agent. {hint}"
            )
        unit_mw = dispatcher.call("unit_mw", now.time_h, now) if self.network else None
        if self.network and unit_mw is not None:
            units = len(self.network.grid.unit_names)
            unit_mw = dispatcher.numbers(unit_mw, units, "one a unit", "unit_mw", now.time_h)
        return {
            name: read_only(
                dispatcher.numbers(plan, now.horizon, f"for {name}", "plan", now.time_h)
            )
            for name, plan in plans.items()
        }, unit_mw
