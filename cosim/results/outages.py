"""The table of what was down, and when."""

import bisect

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosim.base.timeline import NEVER, Timeline
from cosim.world.failing_site import UNGROUPED, FailingSite
from cosim.world.failing_station import FailingStation
from cosim.world.simulation import Simulation


def outage_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    """Empty where nothing can fail."""
    parts, timeline = [], simulation.timeline
    if supply := simulation.supply:
        units, thing = supply.units, supply.outages["thing"]
        names = np.array(units.name, object)[thing]
        parts.append(
            _rows("units", "unit", names, units.capacity_mw[thing], supply.outages, timeline)
        )
    for site in simulation.sites:
        if isinstance(site, FailingSite):
            parts.append(_of_points(site))
        elif isinstance(site, FailingStation):
            names = [f"rack {each + 1}" for each in site.outages["thing"].tolist()]
            rating_mw = site.spec["max_charge_kw"] / 1000
            parts.append(_rows(site.name, "rack", names, rating_mw, site.outages, timeline))
    if not parts:
        return {}
    table = pd.concat([each for each in parts if len(each)] or parts[:1])
    return {"outages": table.sort_values("start", kind="stable", ignore_index=True)}


def _of_points(site: FailingSite) -> pd.DataFrame:
    """A home's point has its driver's name. One with no rating of its own has no capacity."""
    outages, stays, wiring = site.points.outages, site.stays, site.wiring

    def name(group: int, point: int) -> str:
        if not site.points.at_homes[group]:
            return f"{wiring.names[group] or UNGROUPED} {point + 1}"
        fleet = bisect.bisect_right(stays.first_vehicles, point) - 1
        return f"{site.name}.{stays.fleet_names[fleet]}.{point - stays.first_vehicles[fleet] + 1}"

    names = [name(*each) for each in outages[["group", "point"]].tolist()]
    rating_mw = np.where(np.isinf(wiring.max_kw), np.nan, wiring.max_kw / 1000)[outages["group"]]
    return _rows(site.name, "charge point", names, rating_mw, outages, site.timeline)


def _rows(
    agent: str,
    kind: str,
    names: ArrayLike,
    capacity_mw: ArrayLike,
    outages: np.ndarray,
    timeline: Timeline,
) -> pd.DataFrame:
    """`names` and `capacity_mw` are by outage. One that lasts past the run has no end."""
    end_ms = np.where(outages["end_ms"] > timeline.end_ms, NEVER, outages["end_ms"])
    table = pd.DataFrame(
        {
            "agent": agent,
            "kind": kind,
            "name": np.array(names, object),
            "start": timeline.timestamps(outages["start_ms"]),
            "end": timeline.timestamps(end_ms),
            "capacity_mw": capacity_mw,
        }
    )
    return table[outages["start_ms"] < timeline.end_ms]
