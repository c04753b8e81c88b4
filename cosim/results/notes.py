"""What a reader must know of a run: how files were read, foresight, and idle settings."""

import numpy as np

from cosim.base.wording import counted
from cosim.behaviour.logged import logged_within
from cosim.policy.registry import NO_POLICY
from cosim.readers.zones import without_clock_notes
from cosim.results.adequacy import adequacy_notes
from cosim.results.clock_notes import clock_notes
from cosim.results.foresight import foresight_notes, log_foresight_notes
from cosim.results.home_notes import home_notes, network_limit_notes
from cosim.results.site_notes import equipment_notes, meter_notes
from cosim.scenario.regulation import Regulation
from cosim.scenario.schema import Scenario
from cosim.scenario.section import sections_in
from cosim.scenario.series import Series
from cosim.world.assembly import DISPATCHER
from cosim.world.inputs import Inputs
from cosim.world.simulation import Simulation


def run_notes(simulation: Simulation) -> list[str]:
    notes = file_notes(simulation.inputs) + scenario_notes(simulation.scenario)
    notes += meter_notes(simulation)
    sites = [site for site in simulation.sites if not site.has_fixed_plan]
    if (
        DISPATCHER in simulation.callers
        and sites
        and all(np.isnan(site.plan_kw).all() for site in sites)
    ):
        notes.append(
            "The dispatcher issued no plan. "
            "It plans for policies that follow one, such as mpc, priority and track."
        )
    return notes


def scenario_notes(scenario: Scenario) -> list[str]:
    """Those that need no file."""
    notes = foresight_notes(scenario)
    stages, in_use = scenario.dispatcher, Regulation()
    if stages.day_ahead.name != NO_POLICY:
        in_use = Regulation(shortfall_cost_per_mwh=scenario.regulation.shortfall_cost_per_mwh)
    if stages.regulation.name == NO_POLICY and scenario.regulation != in_use:
        notes.append("[regulation] has no effect, since dispatcher.regulation is not set.")
    if (days := scenario.time.days or 1) > 1:
        notes += [
            f"{key}: its {len(series.values)} values span one day, and repeat. If they are the "
            f"run's hours, write {{ values = [...], days = {days:g} }}."
            for key, series in sections_in(scenario)
            if isinstance(series, Series) and series.values and series.days == 1
            if len(series.values) == 24 * days
        ]
    return [*notes, *network_limit_notes(scenario)]


def file_notes(inputs: Inputs) -> list[str]:
    notes, timeline = list(inputs.notes), inputs.timeline
    for name, log in inputs.logs.items():
        sets_clock = str(log.stays.arrival.dt.tz) == str(timeline.start.tz)
        notes += log.notes if sets_clock else without_clock_notes(log.notes)
        notes += log_foresight_notes(inputs, name)
        within = logged_within(log, timeline, timeline.end_ms, inputs.scenario.time.start_empty)
        if under_way := (within & (log.stays.arrival < timeline.start)).sum():
            notes.append(
                f"In the log of {name}, {counted(under_way, 'stay is', 'stays are')} under way at "
                "the start, and taken to have charged at full power until then."
            )
        if outside := (~within).sum():
            notes.append(
                f"In the log of {name}, {counted(outside, 'stay is', 'stays are')} left out for "
                "starting outside the run."
            )
    notes += [*clock_notes(inputs), *equipment_notes(inputs), *home_notes(inputs)]
    return notes + adequacy_notes(inputs)
