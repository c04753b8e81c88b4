"""Gathers a finished run into a result."""

import contextlib
import dataclasses
import functools
import math
import platform
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd
from pydantic_core import to_jsonable_python

from cosim.policy.registry import resolved_choice
from cosim.results.foresight import foresight
from cosim.results.metrics import run_metrics, site_metrics, with_findings
from cosim.results.notes import run_notes
from cosim.results.record import FORMAT, RunRecord
from cosim.results.regulation import commitment_notes
from cosim.results.tables import run_tables
from cosim.results.violations import Violations
from cosim.scenario.schema import Scenario
from cosim.world.simulation import Simulation

LIBRARIES = (
    "v2g-cosim",
    "simpy",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "pandapower",
    "lightsim2grid",
    "power-grid-model",
    "cvxpy",
    "clarabel",
    "highspy",
)


def record_of(simulation: Simulation, checks: dict[str, int], simulate_s: float) -> RunRecord:
    scenario, timeline = simulation.scenario, simulation.timeline
    by_site = {site.name: site_metrics(site, simulation) for site in simulation.sites}
    metrics = run_metrics(simulation, by_site)
    agents: dict[str, Any] = dict(by_site)
    tables, notes, charts = run_tables(simulation), run_notes(simulation), []
    notes += commitment_notes(metrics)
    fallbacks: dict[str, int] = {}
    for name, caller in simulation.callers.items():
        findings, agents[name] = with_findings(caller, by_site.get(name, {}))
        tables |= {f"{name}.{key}": _as_table(table) for key, table in findings.tables.items()}
        notes += [f"{name}: {note}" for note in findings.notes]
        charts += [
            dataclasses.asdict(chart)
            | {"table": f"{name}.{chart.table}", "title": f"{name}: {chart.title}"}
            for chart in findings.charts
        ]
        fallbacks |= {
            f"{name}: {reason}": count for reason, count in caller.policy.fallbacks.items()
        }
    summary = {
        "format": FORMAT,
        "kind": "run",
        "versions": versions(),
        "seed": scenario.seed,
        "run": simulation.run_number,
        "scenario": resolved_scenario(scenario),
        "start": timeline.start.isoformat(),
        "periods": timeline.periods,
        "foresight": foresight(simulation.inputs),
        "notes": notes,
        "metrics": metrics,
        "agents": agents,
        "charts": charts,
        "audit": {"violations": sum(checks.values()), "checks": checks},
        "solver": {
            "fallbacks": sum(fallbacks.values()),
            "reasons": fallbacks,
            "power_flow": simulation.network.solver.engine if simulation.network else None,
        },
        "timing": {"simulate_s": simulate_s},
    }
    if simulation.network:
        summary["limiting"] = Violations(simulation.network, timeline).limiting()
    return RunRecord(as_json(summary), tables)


def _as_table(columns: Any) -> pd.DataFrame:
    """A named index, as `groupby` leaves one, becomes columns: the files keep no other."""
    table = pd.DataFrame(columns)
    return table.reset_index(drop=not set(filter(None, table.index.names)) - set(table))


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):  # some platforms have no lightsim2grid
            found[name] = version(name)
    return found


def resolved_scenario(scenario: Scenario) -> dict[str, Any]:
    """Every setting with its value, policies' parameters included. `load_scenario` accepts it."""
    resolved = scenario.model_dump()
    for section, role in (("aggregators", "aggregator"), ("stations", "station")):
        for name, agent in getattr(scenario, section).items():
            resolved[section][name]["policy"] = resolved_choice(role, agent.policy)
    resolved["dispatcher"] = {
        stage: resolved_choice(stage, choice) for stage, choice in scenario.dispatcher
    }
    return as_json(resolved)


def as_json(value: Any) -> Any:
    """Plain JSON types. A number that is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if hasattr(value, "tolist"):
        return as_json(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return to_jsonable_python(value, fallback=repr)
