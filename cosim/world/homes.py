"""Where on a network a fleet's vehicles live."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.base.phases import LINES
from cosim.behaviour.streams import Streams
from cosim.scenario.fleets import Fleet

if TYPE_CHECKING:
    from grids.grid import Grid


@dataclass(frozen=True)
class Homes:
    """Places for vehicles: an entry for each, or for each vehicle."""

    bus: np.ndarray
    line: np.ndarray
    """The place in `LINES` of a charge point that names no phases."""

    def __len__(self) -> int:
        return len(self.bus)

    def for_vehicles(self, count: int, streams: Streams) -> "Homes":
        """In a random order, and none twice before all once. More vehicles move none."""
        home = np.resize(streams.draw("homes").permutation(len(self)), count)
        return Homes(self.bus[home], self.line[home])


def home_buses(fleet: Fleet, grid: "Grid") -> np.ndarray:
    if fleet.buses == "loads":
        return grid.elements.bus[is_home(grid)]
    return np.array([grid.bus(name) for name in fleet.buses or ()], dtype=int)


def homes_of(fleet: Fleet, grid: "Grid", streams: Streams) -> Homes:
    """A load that is on one line gives that line. Others get one at random, alike for all."""
    bus = home_buses(fleet, grid)
    if fleet.buses != "loads":
        return Homes(bus, streams.draw("lines").integers(len(LINES), size=len(bus)))
    line = streams.common().draw("lines of loads").integers(len(LINES), size=len(bus))
    is_used = grid.elements.mva[is_home(grid)] != 0
    on_lines = is_used[:, 1 : 1 + len(LINES)]
    has_own = (is_used.sum(axis=1) == 1) & on_lines.any(axis=1)
    return Homes(bus, np.where(has_own, on_lines.argmax(axis=1), line))


def sized(fleet: Fleet, grid: "Grid | None") -> Fleet:
    """With its `share` as a number of vehicles."""
    if fleet.share is None or grid is None:
        return fleet
    vehicles = int(fleet.share * is_home(grid).sum() + 0.5)
    return fleet.model_copy(update={"vehicles": vehicles})


def is_home(grid: "Grid") -> np.ndarray:
    elements = grid.elements
    return np.isin(elements.kind, ("load", "asymmetric_load")) & grid.supplied[elements.bus]
