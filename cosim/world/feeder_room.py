"""Shares a feeder's limits among the sites whose policies are given them."""

from typing import TYPE_CHECKING

import numpy as np

from cosim.base.errors import InputError
from cosim.world.site_forecasts import FeederRows
from cosim.world.site_ports import SitePorts
from grids.errors import GridError

if TYPE_CHECKING:
    from cosim.world.network import Network


class FeederRoom:
    """Other sites are expected to go on as in the last period.

    Those that are given the limits each get a part of every row's room, in proportion to how much
    of it they could take. If each keeps its part, all together keep the row.
    """

    def __init__(
        self, network: "Network", sites: list[SitePorts], aware: list[SitePorts], margin: float
    ) -> None:
        self._network, self._aware = network, aware
        self._others = [each for each in sites if each not in aware]
        everyone = [*aware, *self._others]
        ports, self._draw_kw, feed_kw = (
            np.concatenate([getattr(each, name) for each in everyone])
            for name in ("ports", "draw_kw", "feed_kw")
        )
        self._may_feed = feed_kw > 0
        self._edges = np.cumsum([0, *(len(each.ports) for each in aware)])
        try:
            self._rows_at = network.limit_rows(ports, self._draw_kw, feed_kw, margin)
        except GridError as error:
            raise InputError(f"aggregators.{aware[0].site.name}.network_limits: {error}") from None

    def rows(self, period: int, periods: int) -> list[FeederRows]:
        """For each site that is given them, over so many periods."""
        rows, edges = self._rows_at(period, periods), self._edges
        # One coefficient serves both directions: that of the one which presses on the limit.
        presses = (rows.coefficients + rows.feeding).real >= 0
        # Charging that eases a limit, as it can on another line, may stop at any instant.
        slope = np.where(presses, rows.coefficients, rows.feeding * self._may_feed)
        base, bound = rows.base.T, rows.bound.T
        if self._others:
            others_kw = np.concatenate([each.last_kw for each in self._others])
            base = base + (slope[:, edges[-1] :] @ others_kw)[:, None]
            bound = np.maximum(bound, np.abs(base))
        reach = np.add.reduceat((np.abs(slope) * self._draw_kw)[:, : edges[-1]], edges[:-1], axis=1)
        names = np.array(self._network.limits.names, dtype=object)[rows.limit]
        parts = []
        for own, first, end in zip(reach.T, edges, edges[1:], strict=False):
            kept = own > 0
            share = own[kept] / reach[kept].sum(axis=1)
            by_port = slope[kept, first:end].T / share
            parts.append(FeederRows(tuple(names[kept]), base[kept], bound[kept], by_port))
        return parts
