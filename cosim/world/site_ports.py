"""The buses and lines at which sites meet the network."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from cosim.base.phases import CONNECTIONS, LINES
from cosim.behaviour.streams import Streams
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.fleets import Fleet
from cosim.world.aggregator import AggregatorSite
from cosim.world.equipped_site import EquippedSite
from cosim.world.failing_site import FailingSite
from cosim.world.homes import Homes, homes_of
from cosim.world.site import Site

if TYPE_CHECKING:
    from cosim.world.network import Network

ANY_NUMBER_KW = 1e4
"""Stands in for the power of a port at which any number of vehicles may plug in."""


class SitePorts:
    """A port is a bus and a connection, numbered as the network does.

    Which ports a site has, and what they can draw, does not depend on any stay.
    """

    def __init__(self, site: Site, network: "Network", bus: int) -> None:
        self.site, self.own = site, int(network.ports([bus], CONNECTIONS[-1:])[0])
        """Where its building, solar and battery are."""
        self.ports = np.array([self.own])
        self.columns = np.zeros((len(site.chargers.specs), 1), int)
        """The place in `ports` of each vehicle (a row) at each group of charge points."""
        self.draw_kw = np.array([min(site.chargers.limit_kw, ANY_NUMBER_KW)])
        self.feed_kw = self.draw_kw * site.policy.discharges
        self.weights = np.ones(1)
        """The share of the site's power that a planner should expect at each port."""
        self.last_kw = np.zeros(1)
        """The vehicles' mean power in the last period."""
        self._column_of_visit: np.ndarray | None = None
        self._read_rows = 0

    def read(self, period: int) -> np.ndarray:
        """The vehicles' mean power at each port, in the period that has just ended."""
        site = self.site
        if self._column_of_visit is None:
            self.last_kw = site.power_kw[period : period + 1]
            return self.last_kw
        rows, self._read_rows = site.chargers.ledger[self._read_rows :], len(site.chargers.ledger)
        column = self._column_of_visit[rows["visit"]]
        if isinstance(site, FailingSite):  # a stay can move to other lines
            column = self.columns[site.chargers.battery_of[rows["visit"]], site.groups_of(rows)]
        kwh = np.bincount(column, rows["grid_kwh"], len(self.ports))
        self.last_kw = kwh / site.timeline.step_h
        return self.last_kw

    def of_stays(self) -> np.ndarray:
        """The port of each of an aggregator's stays."""
        if self._column_of_visit is None:
            return np.full(len(self.site.chargers.visits), self.own)
        return self.ports[self._column_of_visit]

    def place(
        self,
        settings: Aggregator,
        fleets: Mapping[str, Fleet],
        network: "Network",
        streams: Streams,
    ) -> None:
        """Puts an aggregator's vehicles at their homes, and on their charge points' lines."""
        site = self.site
        assert isinstance(site, AggregatorSite)
        stays, named = site.stays, [each.phases for each in settings.charge_points.values()]

        def ports_at(homes: Homes) -> np.ndarray:
            """A row a home, and a column a group of charge points."""
            unnamed = np.array(LINES)[homes.line] if settings.is_spread else CONNECTIONS[-1]
            return np.column_stack(
                [
                    network.ports(
                        homes.bus, np.broadcast_to(phases or unnamed, len(homes)).tolist()
                    )
                    for phases in named or [None]
                ]
            )

        edges = [*stays.first_vehicles, len(stays.vehicles)]
        of_vehicles, candidates, ratings_kw, weights = (list[np.ndarray]() for _ in range(4))
        for name, first, end in zip(stays.fleet_names, edges, edges[1:], strict=False):
            fleet = fleets.get(name) if len(of_vehicles) < len(fleets) else None
            lines = np.arange(len(LINES) if settings.is_spread else 1)
            homes = Homes(np.full(len(lines), self.own), lines)
            if fleet and fleet.buses:
                homes = homes_of(fleet, network.grid, streams.of(name))
            of_vehicles.append(ports_at(homes.for_vehicles(end - first, streams.of(name))))
            if fleet and not fleet.has_visitors:
                specs = stays.vehicles[first:end]
                candidates.append(of_vehicles[-1])
                ratings_kw.append(np.maximum(specs["max_charge_kw"], specs["max_discharge_kw"]))
                weights.append(np.ones(end - first))
            else:
                candidates.append(ports_at(homes))
                ratings_kw.append(np.full(len(homes), ANY_NUMBER_KW))
                weights.append(np.full(len(homes), (fleet.vehicles if fleet else 1) / len(homes)))

        most_kw, groups = self.draw_kw[0], len(named) or 1
        possible = np.vstack(candidates)
        self.ports = np.union1d(possible, [self.own])
        column = self.ports.searchsorted(possible).ravel()
        point_kw = site.wiring.max_kw if isinstance(site, EquippedSite) else np.full(groups, np.inf)
        rating_kw = np.minimum(np.concatenate(ratings_kw)[:, None], point_kw)
        self.draw_kw = np.bincount(column, rating_kw.ravel(), len(self.ports)).clip(max=most_kw)
        self.feed_kw = self.draw_kw * site.policy.discharges
        weight = np.bincount(column, np.repeat(np.concatenate(weights), groups), len(self.ports))
        self.weights = weight / weight.sum() if weight.any() else 1.0 * (self.ports == self.own)
        self.last_kw = np.zeros(len(self.ports))
        self.columns = self.ports.searchsorted(np.vstack(of_vehicles))
        group = site.places.used if isinstance(site, EquippedSite) else 0
        self._column_of_visit = self.columns[stays.rows["vehicle"], group]
