"""One run as one row of numbers."""

import math
from collections import Counter
from datetime import datetime
from typing import Any

import numpy as np

from cosim.results.adequacy import adequacy_counts
from cosim.results.metrics import run_metrics, site_metrics, with_findings
from cosim.results.violations import Violations
from cosim.world.simulation import Simulation
from cosim.world.site import Site
from cosim.world.station import StationSite

Row = dict[str, float | str | None]


def measure(simulation: Simulation, checks: dict[str, int], tolerance: float) -> Row:
    """The run's metrics, the counts behind the study's indices, and both by agent."""
    by_agent = {
        site.name: site_metrics(site, simulation) | _counts(site, tolerance)
        for site in simulation.sites
    }
    row = _with_ratios(run_metrics(simulation, by_agent))
    if simulation.supply:
        row |= adequacy_counts(simulation.supply)
    if network := simulation.network:
        violations = Violations(network, simulation.timeline)
        row |= violations.counts()
        if limiting := violations.limiting():
            row["limiting_hour"] = datetime.fromisoformat(limiting["time"]).hour
            row["limiting_periods"], row["limiting_element"] = (
                limiting["periods"],
                limiting["element"],
            )
    fallbacks: Counter[str] = Counter()
    for name, caller in simulation.callers.items():
        _, figures = with_findings(caller, by_agent.get(name, {}))
        row |= {f"{name}.{key}": value for key, value in _with_ratios(figures).items()}
        fallbacks += caller.policy.fallbacks
    row |= {"audit_violations": sum(checks.values()), "solver_fallbacks": fallbacks.total()}
    return {key: _plain(value) for key, value in row.items()}


def _counts(site: Site, tolerance: float) -> dict[str, float]:
    counts: dict[str, float] = {}
    if np.count_nonzero(np.isnan(site.plan_kw)) < len(site.plan_kw):
        planned = np.abs(site.plan_kw) > 1e-3
        plan_kw, power_kw = site.plan_kw[planned], site.power_kw[planned]
        lacking_kw = np.maximum((plan_kw - power_kw) * np.sign(plan_kw), 0)
        counts["periods_planned"] = int(planned.sum())
        counts["periods_delivered"] = int(
            (np.abs(plan_kw - power_kw) <= tolerance * np.abs(plan_kw) + 1e-9).sum()
        )
        counts["energy_not_delivered_kwh"] = float(lacking_kw.sum()) * site.timeline.step_h
    if isinstance(site, StationSite):
        arrival_ms = site.requests["arrival_ms"]
        served_ms = site.swaps["served_ms"]
        counts["stock_outs"] = int(
            ((arrival_ms < site.timeline.end_ms) & (served_ms > arrival_ms)).sum()
        )
    return counts


def _with_ratios(figures: dict[str, Any]) -> dict[str, Any]:
    row = dict(figures)
    if "periods_planned" in row:
        row["any_planned"] = int(row["periods_planned"] > 0)
        row["all_delivered"] = int(0 < row["periods_planned"] == row["periods_delivered"])
    if row.get("swaps_requested"):
        row["mean_swap_wait_h"] = row["swap_wait_h"] / row["swaps_requested"]
    return row


def _plain(value: float | str | None) -> float | str | None:
    if type(value) is float:
        return value if math.isfinite(value) else None
    if type(value) is int or isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return None
    return int(value) if isinstance(value, int | np.integer) else float(value)
