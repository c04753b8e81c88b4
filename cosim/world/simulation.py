"""One world and its one loop."""

from collections.abc import Callable, Generator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from cosim.base.errors import suggestion
from cosim.behaviour.fleets import draw_fleet
from cosim.behaviour.logged import logged_stays, logged_within
from cosim.behaviour.stays import join_fleets
from cosim.behaviour.streams import Streams
from cosim.behaviour.swaps import draw_requests
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import SiteObservation, read_only
from cosim.policy.offers import Offer
from cosim.policy.registry import NO_POLICY, build_policy
from cosim.policy.roles import DispatcherObservation
from cosim.policy.units import units_of
from cosim.scenario.section import PolicyChoice
from cosim.world.aggregator import AggregatorSite, decides_when_idle
from cosim.world.clock import Clock, Instant, Phase
from cosim.world.conditions import Conditions
from cosim.world.equipped_site import EquippedSite
from cosim.world.failing_site import FailingSite
from cosim.world.failing_station import FailingStation
from cosim.world.grid_ties import GridTies
from cosim.world.homes import home_buses
from cosim.world.inputs import Inputs
from cosim.world.regulation import RegulationStage
from cosim.world.settlement import Settlement, settle
from cosim.world.site import Site, responder, with_plan
from cosim.world.station import StationSite
from cosim.world.supply import PowerSupply
from cosim.world.tariff import Tariff

if TYPE_CHECKING:
    from cosim.world.day_ahead import DayAheadStage
    from cosim.world.network import Network

Progress = Callable[[int, int], None]
"""Told the periods done and the periods in all."""

DISPATCHER = "dispatcher"


class Simulation:
    """Builds the world of one run, and plays it."""

    def __init__(self, inputs: Inputs, run: int = 0) -> None:
        self.inputs, self.run_number = inputs, run
        scenario = self.scenario = inputs.scenario
        self.timeline = inputs.timeline
        self.env = Clock()
        self.streams = Streams(scenario.seed, run)
        self.callers: dict[str, PolicyCaller] = {}
        self._drawn_short: set[str] = set()
        """The sites that cannot look ahead, since they lack stays after the run."""
        self.conditions = Conditions(scenario, self.timeline, inputs.grid, self.streams)
        self.aggregators = [self._aggregator(name) for name in scenario.aggregators]
        self.stations = [self._station(name) for name in scenario.stations]
        self.sites: list[Site] = [*self.aggregators, *self.stations]
        self.equipped = [site for site in self.aggregators if isinstance(site, EquippedSite)]
        self.supply = (
            PowerSupply(self.env, inputs, self.conditions.base_load_kw, self.sites, self.streams)
            if inputs.generators
            else None
        )
        self.network = self._network()
        self.ties = (
            GridTies(self.network, self.sites, inputs, self.streams) if self.network else None
        )
        self.settlements: dict[str, Settlement] = {}
        rolling = scenario.dispatcher.rolling
        self._dispatcher = (
            None if rolling.name == NO_POLICY else self._caller(DISPATCHER, "rolling", rolling)
        )
        self.regulation = self._regulation()
        self.day_ahead = self._day_ahead()
        self._loop: simpy.Process | None = None
        self._paused_at: dict[str, SiteObservation] | None = None
        if len(inputs.billing.start_ms) > self.timeline.periods:
            self.env.process(self._price_changes())

    @property
    def ev_kw(self) -> np.ndarray:
        """The power of all sites' vehicles, by period."""
        return sum((site.power_kw for site in self.sites), np.zeros(self.timeline.periods))

    @property
    def meter_kw(self) -> np.ndarray:
        """The same with their buildings, solar and batteries."""
        return sum((site.meter_kw for site in self.sites), np.zeros(self.timeline.periods))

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

    def _caller(self, agent: str, role: str, choice: PolicyChoice) -> PolicyCaller:
        random = self.streams.of(role, agent).draw("policy")
        self.callers[agent] = PolicyCaller(agent, build_policy(role, choice), random, self.timeline)
        return self.callers[agent]

    def _aggregator(self, name: str) -> AggregatorSite:
        scenario, timeline = self.scenario, self.timeline
        settings = scenario.aggregators[name]
        caller = self._caller(name, "aggregator", settings.policy)
        if unseen := self._fleet_unseen_after_the_run(name, caller.policy):
            self._drawn_short.add(name)
        fleets = [
            draw_fleet(
                fleet_name,
                fleet,
                scenario.vehicle_models,
                timeline.without_horizon if fleet_name == unseen else timeline,
                self.streams.of("aggregator", name, fleet_name),
                scenario.time.start_empty,
            )
            for fleet_name, fleet in self.inputs.fleets[name].items()
        ]
        groups, start_empty = None, scenario.time.start_empty
        if settings.log:
            log = self.inputs.logs[name]
            fleets.append(logged_stays(log, settings.log, timeline, start_empty))
            if "charge_point" in log.stays:
                within = logged_within(log, timeline, timeline.reach_ms, start_empty)
                groups = log.stays.charge_point.to_numpy(object)[within]
        tariff = Tariff(
            name, settings, self.conditions.price_per_kwh, timeline, self.inputs.billing
        )
        parts = self.env, timeline, settings, caller, join_fleets(fleets), tariff
        if settings.is_plain:
            return AggregatorSite(*parts, scenario.forecast.is_perfect)
        kind = FailingSite if settings.can_fail else EquippedSite
        return kind(*parts, scenario.forecast, groups, self.streams.of("aggregator", name))

    def _fleet_unseen_after_the_run(self, name: str, policy: Any) -> str | None:
        """Nobody will ask for its later stays, and no other stay's number depends on them."""
        settings, fleets = self.scenario.aggregators[name], self.inputs.fleets[name]
        is_alone = self.inputs.grid is None and self.scenario.dispatcher.rolling.name == NO_POLICY
        if not is_alone or policy.looks_ahead or decides_when_idle(policy) or settings.log:
            return None
        last = list(fleets)[-1]
        return last if settings.is_plain and not fleets[last].has_visitors else None

    def _station(self, name: str) -> StationSite:
        settings = self.scenario.stations[name]
        model = self.scenario.vehicle_models[settings.model]
        streams = self.streams.of("station", name)
        requests = draw_requests(settings, model.kwh_per_km, self.timeline, streams)
        caller = self._caller(name, "station", settings.policy)
        forecast, billing = self.scenario.forecast, self.inputs.billing
        parts = self.env, self.timeline, settings, caller, model, requests, forecast, billing
        if settings.failures:
            return FailingStation(*parts, failures=settings.failures, streams=streams)
        return StationSite(*parts)

    def _network(self) -> "Network | None":
        grid, settings = self.inputs.grid, self.scenario.grid
        if grid is None or settings is None:
            return None
        from cosim.world.network import Network

        # An aggregator of homes alone has no bus. Its first home's stands in.
        buses = [
            int(home_buses(next(iter(self.inputs.fleets[site.name].values())), grid)[0])
            if site.bus is None
            else grid.bus(str(site.bus))
            for site in self.sites
        ]
        is_committed = self.scenario.dispatcher.day_ahead.name != NO_POLICY
        parts = grid, settings, buses, self.conditions, self.timeline
        return Network(*parts, is_committed, self.supply)

    def _regulation(self) -> RegulationStage | None:
        choice, grid = self.scenario.dispatcher.regulation, self.inputs.grid
        if choice.name == NO_POLICY or grid is None:
            return None
        base_load = self.scenario.base_load
        return RegulationStage(
            self._caller("regulation", "regulation", choice),
            self.scenario.regulation,
            units_of(grid),
            self.aggregators,
            grid.load_mw if base_load.peak_kw is None else base_load.peak_kw / 1000,
            self.timeline,
            self.streams,
        )

    def _day_ahead(self) -> "DayAheadStage | None":
        choice = self.scenario.dispatcher.day_ahead
        if choice.name == NO_POLICY or self.network is None:
            return None
        from cosim.world.day_ahead import DayAheadStage

        caller = self._caller("day_ahead", "day_ahead", choice)
        return DayAheadStage(caller, self.network, self.timeline, self.regulation)
