"""Builds the parts of one run's world."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.behaviour.fleets import draw_fleet
from cosim.behaviour.logged import logged_stays, logged_within
from cosim.behaviour.stays import join_fleets
from cosim.behaviour.streams import Streams
from cosim.behaviour.swaps import draw_requests
from cosim.policy.calls import PolicyCaller
from cosim.policy.registry import NO_POLICY, build_policy
from cosim.policy.units import units_of
from cosim.scenario.section import PolicyChoice
from cosim.world.aggregator import AggregatorSite, decides_when_idle
from cosim.world.clock import Clock
from cosim.world.conditions import Conditions
from cosim.world.equipped_site import EquippedSite
from cosim.world.failing_site import FailingSite
from cosim.world.failing_station import FailingStation
from cosim.world.grid_ties import GridTies
from cosim.world.homes import home_buses
from cosim.world.inputs import Inputs
from cosim.world.regulation import RegulationStage
from cosim.world.settlement import Settlement
from cosim.world.site import Site
from cosim.world.station import StationSite
from cosim.world.supply import PowerSupply
from cosim.world.tariff import Tariff

if TYPE_CHECKING:
    from cosim.world.day_ahead import DayAheadStage
    from cosim.world.network import Network

DISPATCHER = "dispatcher"


class World:
    """The agents, units, network and stages of one run, on one clock."""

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

    @property
    def ev_kw(self) -> np.ndarray:
        """The power of all sites' vehicles, by period."""
        return sum((site.power_kw for site in self.sites), np.zeros(self.timeline.periods))

    @property
    def meter_kw(self) -> np.ndarray:
        """The same with their buildings, solar and batteries."""
        return sum((site.meter_kw for site in self.sites), np.zeros(self.timeline.periods))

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
