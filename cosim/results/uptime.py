"""The share of their hours for which charge points and racks worked."""

from collections.abc import Iterable
from typing import NamedTuple

from cosim.behaviour.outages import down_ms
from cosim.world.failing_site import FailingSite
from cosim.world.failing_station import FailingStation
from cosim.world.site import Site


class _Downtime(NamedTuple):
    metric: str
    down_ms: int
    whole_ms: float
    """The length of the run, times the number of points."""


def uptime_metrics(sites: Iterable[Site]) -> dict[str, float]:
    """Over the sites at which something can fail, weighted by their numbers of points."""
    found = [each for each in map(_downtime, sites) if each and each.whole_ms]
    uptimes = {}
    for metric in dict.fromkeys(each.metric for each in found):
        own = [each for each in found if each.metric == metric]
        uptimes[metric] = 1 - sum(each.down_ms for each in own) / sum(each.whole_ms for each in own)
    return uptimes


def _downtime(site: Site) -> _Downtime | None:
    end_ms = site.timeline.end_ms
    if isinstance(site, FailingSite):
        points = site.points
        return _Downtime(
            "uptime", down_ms(points.outages, end_ms), int(points.count.sum()) * end_ms
        )
    if isinstance(site, FailingStation):
        return _Downtime("rack_uptime", down_ms(site.outages, end_ms), site.racks * end_ms)
    return None
