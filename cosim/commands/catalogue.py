"""Lists what is installed."""

import inspect

import pandas as pd

from cosim.policy.registry import registered
from cosim.policy.roles import ROLES
from cosim.scenario.fleets import VEHICLE_MODELS
from cosim.scenario.templates import built_in_scenarios, describe_scenario
from grids.cases import CASES

_PATTERNS = {
    "home": "From the evening to the morning",
    "workplace": "Office hours",
    "several_stays": "Three stays a day",
    "public": "One-time visitors",
    "acn_workplace": "Fitted to ACN-Data (Caltech): the JPL car park in summer 2019",
    "fitted": "Fitted to your own log by `cosim calibrate`",
}


def available() -> pd.DataFrame:
    """Every name that a scenario or command can use: `kind`, `name` and `description`."""
    rows = [
        ("scenario", name, describe_scenario(path)) for name, path in built_in_scenarios().items()
    ]
    for role in ROLES:
        for name, entry in sorted(registered(role).items()):
            try:
                description = _first_line(entry.load())
            except Exception as error:  # another package's fault must not hide the rest
                description = f"Cannot be loaded: {error}"
            rows.append((f"{role} policy", name, description))
    rows += [("grid", name, _first_line(build)) for name, build in CASES.items()]
    rows += [("fleet pattern", name, description) for name, description in _PATTERNS.items()]
    rows += [
        (
            "vehicle model",
            name,
            f"{model.capacity_kwh:g} kWh, charges at {model.max_charge_kw:g} kW, "
            f"discharges at {model.max_discharge_kw:g} kW",
        )
        for name, model in VEHICLE_MODELS.items()
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "description"])


def _first_line(documented: object) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]
