"""How much of the future a run's policies were told, and how to take that away."""

from cosim.behaviour.logged import tells_true_departures
from cosim.scenario.schema import Scenario
from cosim.world.inputs import Inputs


def foresight(inputs: Inputs) -> str:
    """One of "none", "departures" and "perfect"."""
    if inputs.scenario.forecast.is_perfect:
        return "perfect"
    is_told = any(log_foresight_notes(inputs, name) for name in inputs.logs)
    return "departures" if is_told or _unerring_fleets(inputs.scenario) else "none"


def foresight_notes(scenario: Scenario) -> list[str]:
    """Those that need no file."""
    if scenario.forecast.is_perfect:
        return ["Perfect foresight: policies were told the true future, as no real one is."]
    return [
        f"Foresight of departures: the fitted drivers of {fleet} declare exactly when they will "
        "leave. To take that away, set habits.declared = 0, as cosim calibrate --declarations none "
        "does, or set honesty.early_leave."
        for fleet in _unerring_fleets(scenario)
    ]


def log_foresight_notes(inputs: Inputs, name: str) -> list[str]:
    settings = inputs.scenario.aggregators[name].log
    if not (settings and tells_true_departures(inputs.logs[name], settings)):
        return []
    return [
        f"Foresight of departures: the log of {name} has no declarations, so its policy was told "
        "each true departure at plug-in. To tell it only the assumed stay, give --declarations "
        'none (in a scenario, declarations = "none").'
    ]


def _unerring_fleets(scenario: Scenario) -> list[str]:
    """Those fitted to a log that had no declarations."""
    return [
        f"{agent}.{name}"
        for agent, aggregator in scenario.aggregators.items()
        for name, fleet in aggregator.fleets.items()
        if fleet.habits and fleet.habits.declared
        if not (fleet.honesty.early_leave or fleet.habits.overstay_h)
    ]
