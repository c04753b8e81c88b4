"""What a reader must know of a run's inputs: how its files were read, and any foresight."""

import pandas as pd

from cosim.scenario.schema import Scenario
from cosim.world.inputs import Inputs


def foresight(inputs: Inputs) -> str:
    """How much of the future the policies were told: "none", "departures" or "perfect"."""
    if inputs.scenario.forecast.is_perfect:
        return "perfect"
    is_undeclared = any(log.declarations.empty for log in inputs.logs.values())
    return "departures" if is_undeclared or _unerring_fleets(inputs.scenario) else "none"


def input_notes(inputs: Inputs) -> list[str]:
    return file_notes(inputs) + scenario_notes(inputs.scenario)


def scenario_notes(scenario: Scenario) -> list[str]:
    if scenario.forecast.is_perfect:
        return ["Perfect foresight: policies were told the true future, as no real one is."]
    return [
        f"Foresight of departures: the fitted drivers of {fleet} declare exactly when they will "
        "leave. Set honesty.early_leave to take that away."
        for fleet in _unerring_fleets(scenario)
    ]


def file_notes(inputs: Inputs) -> list[str]:
    notes, timeline = list(inputs.notes), inputs.timeline
    end = timeline.start + pd.Timedelta(milliseconds=timeline.end_ms)
    for name, log in inputs.logs.items():
        notes += log.notes
        if log.declarations.empty:
            notes.append(
                f"Foresight of departures: the log of {name} has no declarations, so its policy "
                "was told each true departure at plug-in."
            )
        if outside := (~log.stays.arrival.between(timeline.start, end, inclusive="left")).sum():
            notes.append(
                f"{outside} stays in the log of {name} start outside the run, and are left out."
            )
    return notes


def _unerring_fleets(scenario: Scenario) -> list[str]:
    """Those fitted to a log that had no declarations."""
    return [
        f"{agent}.{name}"
        for agent, aggregator in scenario.aggregators.items()
        for name, fleet in aggregator.fleets.items()
        if fleet.habits and fleet.habits.declared
        if not (fleet.honesty.early_leave or fleet.habits.overstay_h)
    ]
