"""Checks that an aggregator's homes and network limits fit its grid."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cosim.running.site_wiring import spread_fleets
from cosim.scenario.fleets import Fleet
from cosim.scenario.messages import Problem
from cosim.world.homes import home_buses
from grids.errors import GridError

if TYPE_CHECKING:
    from grids.grid import Grid

_AT_ONE_BUS = ("log", "building_kw", "solar_kw", "battery")
_PLAN_BY_BUS = ("economic", "stochastic")


def needs_a_bus(site: dict[str, Any]) -> bool:
    spread = spread_fleets(site)
    return not spread or len(spread) < len(site["fleets"]) or any(map(site.get, _AT_ONE_BUS))


def feeder_problems(
    site: dict[str, Any], raw: dict[str, Any], grid: "Grid | None"
) -> Iterator[Problem]:
    """Keys are counted from the aggregator."""
    fleets = site["fleets"] if isinstance(site.get("fleets"), dict) else {}
    if not raw.get("grid"):
        keys = ["network_limits"] if site.get("network_limits") else []
        for name, fleet in fleets.items():
            given = fleet if isinstance(fleet, dict) else {}
            keys += [
                f"fleets.{name}.{key}" for key in ("buses", "share") if given.get(key) is not None
            ]
        yield from ((key, "needs a [grid]. Add one, or remove the key.") for key in keys)
    if not (spread := spread_fleets(site)):
        return
    if site.get("circuits"):
        yield (
            "circuits",
            "do not go with a fleet that has buses. Give each an aggregator of its own.",
        )
    for stage, choice in (
        raw["dispatcher"].items() if isinstance(raw.get("dispatcher"), dict) else ()
    ):
        if (name := choice.get("name") if isinstance(choice, dict) else choice) in _PLAN_BY_BUS:
            yield (
                f"fleets.{next(iter(spread))}.buses",
                f"dispatcher.{stage} = {name!r} plans each agent at one bus. Give the aggregator "
                'a bus in their place, or use "convex" or network_limits.',
            )
    for name, buses in spread.items() if grid else ():
        assert grid is not None
        try:
            if buses == "loads" and not len(home_buses(Fleet(vehicles=0, buses=buses), grid)):
                yield f"fleets.{name}.buses", f"{grid.name} has no loads. Give a list of buses."
            for bus in buses if isinstance(buses, list) else ():
                grid.bus(bus)
        except GridError as error:
            yield f"fleets.{name}.buses", str(error)
