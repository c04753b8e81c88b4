"""What a run assumes of a network, beyond what reading it does."""

import numpy as np

from cosim.base.timeline import Timeline
from cosim.base.wording import counted
from cosim.scenario.schema import Scenario
from cosim.scenario.series import WEEKDAY_LOAD
from cosim.world.bus_loads import BusLoads
from cosim.world.profiles import first_time_taken
from grids.grid import Grid
from grids.profiles import has_profiles, profiles_of


def balance_warning(scenario: Scenario, grid: Grid) -> list[str]:
    """It goes before every other note."""
    if not (scenario.grid and scenario.grid.phases == 1 and grid.elements.has_asymmetric):
        return []
    return [
        f"WARNING: {grid.source} has asymmetric loads or generators, but is solved as balanced. "
        "The worst phase's voltage and loading can be far worse. Set grid.phases = 3."
    ]


def load_notes(scenario: Scenario, timeline: Timeline, grid: Grid) -> list[str]:
    """Raises what a run would for profiles or a shape that cannot be used."""
    assert scenario.grid is not None
    elements, settings = grid.elements, scenario.base_load
    loads = BusLoads(scenario, timeline, grid, np.ones(len(timeline.times)), None)
    notes = _of_profiles(scenario, timeline, grid, loads)
    is_constant, saved_mw = ~loads.has_profile & ~loads.is_shaped, elements.mva.real.sum(axis=1)
    if (fed_mw := -saved_mw[elements.is_generator & is_constant]).any():
        notes.append(
            f"static generation of {fed_mw.sum():,g} MW is fed in all day and all night, which "
            "can hide an overload. Set generation.shape."
        )
    if saved_mw[(elements.kind == "storage") & is_constant].any():
        notes.append(
            "storage without a profile keeps its set power, and is no part of the base load."
        )
    if scenario.generation:
        shape = scenario.generation.shape
        if not saved_mw[loads.is_shaped].any():
            notes.append(
                "generation.shape has no effect: no static generator is without a profile, and "
                "has a power and a scaling."
            )
        elif shape.read().quantity == "power":
            notes.append(
                f"generation.shape's largest value, {shape.largest:,g} kW, is taken as nameplate."
            )
    if loads.has_profile[elements.is_load].any():
        if settings.peak_kw is not None:
            notes.append(
                "base_load.peak_kw is the sum of the saved loads, which profiles may never reach."
            )
        if count := loads.follows_shape.sum():
            notes.append(
                f"{counted(count, 'load has', 'loads have')} no profile, so the shape stands in."
            )
        elif settings.shape.values != WEEKDAY_LOAD or settings.spread:
            notes.append(
                "base_load.shape and spread have no effect, since every load has a profile. "
                "Set grid.profiles = false to use them."
            )
    return [f"{grid.source}: {note}" for note in notes]


def _of_profiles(scenario: Scenario, timeline: Timeline, grid: Grid, loads: BusLoads) -> list[str]:
    if not (scenario.grid and scenario.grid.profiles):
        return []
    if not has_profiles(grid):
        return ["its elements name profiles, but it has none."] * any(grid.elements.profile)
    if (profiles := profiles_of(grid)) is None:
        return ["its profiles are not used: no element names one in its column `profile`."]
    notes = []
    if (taken := first_time_taken(profiles, timeline)) != timeline.start.tz_localize(None):
        notes.append(
            f"its profiles have other dates than the run, whose start takes those of "
            f"{taken:%A %Y-%m-%d %H:%M}. Set time.start to choose the day."
        )
    if timeline.start.tz:
        notes.append("its profiles' times are taken to be on the run's clock.")
    if loads.unit_mw is not None:
        notes.append("a unit with a profile follows it, unless a dispatcher sets the units.")
    return notes
