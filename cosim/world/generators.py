"""A scenario's generating units, as all its runs share them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.base.errors import InputError, suggestion
from cosim.base.timeline import Timeline
from cosim.behaviour.outages import OUTAGE, draw_outages
from cosim.behaviour.streams import Streams
from cosim.scenario.failures import Failures
from cosim.scenario.schema import Scenario
from cosim.world.billing import Billing

if TYPE_CHECKING:
    from grids.grid import Grid

BASE_LOAD = "base_load.shape"
ON_A_GRID = (
    "units: load is shed only for lack of generation, never for a line or a voltage. The slack's "
    "bus keeps its voltage whatever fails. A period whose flow does not converge has no losses."
)
Group = tuple[str, Failures | None, np.ndarray]
"""The name of its random stream, its failures, and its units' positions."""


@dataclass(frozen=True)
class Generators:
    """An entry a unit. With `in_network` they are the network's own, in its order."""

    name: tuple[str, ...]
    capacity_mw: np.ndarray
    groups: tuple[Group, ...]
    in_network: bool
    load_slots: Billing | None = None
    """Where the base load changes within periods, its shape from each change to the next."""
    given_outages: np.ndarray | None = None
    """In place of drawn ones, for a part of a longer run."""
    other_load_mw: float = 0.0
    """A constant load that they serve first."""
    notes: tuple[str, ...] = ()

    def outages(self, end_ms: int, streams: Streams) -> np.ndarray:
        if self.given_outages is not None:
            return self.given_outages
        parts = [np.zeros(0, OUTAGE)]
        for name, failures, positions in self.groups:
            own = draw_outages(failures, len(positions), end_ms, streams.of("units", name))
            own["thing"] = positions[own["thing"]]
            parts.append(own)
        return np.concatenate(parts)


def generators_of(scenario: Scenario, timeline: Timeline, grid: "Grid | None") -> Generators | None:
    if not scenario.units:
        return None
    if grid and (slacks := grid.units.is_slack.sum()) > 1:
        raise InputError(
            f"units: {grid.name} has {slacks} slacks, and the flow decides what each gives, so "
            "none can fail or make up for another. Use a network with one, or remove [grid]."
        )
    if any(group.in_network for group in scenario.units.values()):
        return _of_network(scenario, grid)
    if grid and (not grid.units.is_slack.all() or scenario.dispatcher.day_ahead.name != "none"):
        raise InputError(
            f"units.{next(iter(scenario.units))}: {grid.name} has units of its own. To let those "
            'fail, write in_network = "all", or a list of their names, in place of count and '
            "capacity_mw. For one copper plate, remove [grid]."
        )
    names: list[str] = []
    groups = []
    for name, group in scenario.units.items():
        groups.append((name, group.failures, len(names) + np.arange(group.count)))
        names += [f"{name} {each + 1}" if group.count > 1 else name for each in range(group.count)]
    alike = scenario.units.values()
    sizes_mw = [float(group.capacity_mw or 0) for group in alike]
    capacity_mw = np.repeat(sizes_mw, [group.count for group in alike])
    slots = None if grid else Billing.of({}, {BASE_LOAD: scenario.base_load.shape}, timeline, False)
    finer = slots if slots and slots.finer_than_periods else None
    notes = (ON_A_GRID,) if grid else ()
    return Generators(tuple(names), capacity_mw, tuple(groups), False, finer, notes=notes)


def _of_network(scenario: Scenario, grid: "Grid | None") -> Generators:
    names = list(grid.unit_names) if grid else []
    groups: dict[str, Group] = {}
    for key, group in scenario.units.items():
        if group.in_network is None:
            raise InputError(
                f"units.{key}: it adds units, while another table names the network's own. "
                "Add these to the network, or remove the table."
            )
        if grid is None:
            raise InputError(f"units.{key}.in_network needs a [grid]. Add one, or set capacity_mw.")
        for name in names if group.in_network == "all" else group.in_network:
            if name not in names:
                hint = suggestion(name, names)
                raise InputError(f"units.{key}.in_network: {grid.name} has no {name!r}. {hint}")
            if name in groups:
                raise InputError(f"units.{key}.in_network: {name!r} is named twice. Name it once.")
            groups[name] = name, group.failures, np.array([names.index(name)])
    assert grid is not None
    if (unbounded := np.flatnonzero(np.isinf(grid.units.max_mw))).size:
        raise InputError(
            f"units: {names[unbounded[0]]!r} of {grid.name} has no max_p_mw, so no load could ever "
            "be lost. Give it one in the network: for an external grid, the most that it supplies."
        )
    notes = [ON_A_GRID]
    if scenario.grid and scenario.grid.profiles and _has_unit_profiles(grid):
        notes.append(
            "units: one with a profile can make up for others up to its max_p_mw, which overrates "
            "wind and solar. Make those static generators that are not controllable."
        )
    groups_of = tuple(groups.values())
    return Generators(tuple(names), grid.units.max_mw, groups_of, True, notes=tuple(notes))


def _has_unit_profiles(grid: "Grid") -> bool:
    from grids.profiles import profiles_of

    profiles = profiles_of(grid)
    return profiles is not None and bool(((profiles.of_units >= 0) & ~grid.units.is_slack).any())
