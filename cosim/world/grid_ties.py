"""Ties the sites to the network: their power goes in, and its limits come out."""

from typing import TYPE_CHECKING

import numpy as np

from cosim.behaviour.streams import Streams
from cosim.world.equipped_site import EquippedSite
from cosim.world.feeder_room import FeederRoom
from cosim.world.inputs import Inputs
from cosim.world.site import Site
from cosim.world.site_ports import SitePorts

if TYPE_CHECKING:
    from cosim.world.network import Network


class GridTies:
    """To the network, a site's building less its solar is base load."""

    def __init__(
        self, network: "Network", sites: list[Site], inputs: Inputs, streams: Streams
    ) -> None:
        self._network, self._horizon = network, inputs.timeline.horizon
        self.sites = [
            SitePorts(site, network, bus) for site, bus in zip(sites, network.buses, strict=True)
        ]
        self._equipped: list[tuple[EquippedSite, int]] = []
        self._aware: list[EquippedSite] = []
        aware = []
        for tie, (name, settings) in zip(
            self.sites, inputs.scenario.aggregators.items(), strict=False
        ):
            if settings.is_spread or not settings.is_plain:
                tie.place(settings, inputs.fleets[name], network, streams.of("aggregator", name))
            if isinstance(site := tie.site, EquippedSite):
                self._equipped.append((site, tie.own))
                if site.forecasts.has_other_load:
                    forecasts = site.forecasts
                    network.base.add_load(tie.own, forecasts.true_other_kw, forecasts.other_load_kw)
                if settings.network_limits:
                    site.tell_ports_apart(tie.columns, len(tie.ports))
                    aware.append(tie)
                    self._aware.append(site)
        self._ports = np.concatenate(
            [
                np.zeros(0, int),
                *(tie.ports for tie in self.sites),
                *([port] for _, port in self._equipped),
            ]
        )
        network.spread_agents([(tie.ports, tie.weights) for tie in self.sites])
        assert inputs.scenario.grid is not None
        margin = inputs.scenario.grid.load_margin
        self._room = FeederRoom(network, self.sites, aware, margin) if aware else None

    def give_limits(self, period: int, wants_offers: bool) -> None:
        """Only a policy that looks ahead gets more than this period's, which are far less work."""
        if self._room:
            looks_ahead = wants_offers or any(
                site.policy.looks_ahead or site.policy.sure_ratings for site in self._aware
            )
            rows = self._room.rows(period, self._horizon if looks_ahead else 1)
            for site, own in zip(self._aware, rows, strict=True):
                site.heed(own)

    def run_flow(self, period: int, unit_mw: np.ndarray | None, signal_mw: float) -> None:
        rest_kw = [
            site.meter_kw[period] - site.power_kw[period] - site.forecasts.true_other_kw[period]
            for site, _ in self._equipped
        ]
        executed_kw = np.concatenate([*(tie.read(period) for tie in self.sites), rest_kw])
        self._network.run_flow(period, executed_kw, unit_mw, signal_mw, self._ports)
