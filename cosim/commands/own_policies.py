"""Writes a policy to start from, and tries a policy on the cases that break most."""

import os
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.base.errors import InputError, PolicyError, suggestion
from cosim.policy.registry import find_policy, registered
from cosim.policy.roles import ROLES
from cosim.running.result import Result
from cosim.running.runs import run
from cosim.scenario.section import PolicyChoice
from cosim.scenario.templates import write_new_file

TEMPLATES = ("aggregator", "station", "dispatcher")
BREACHES = {
    "no_show": 0.2,
    "late_arrival": 0.3,
    "early_leave": 0.8,
    "unannounced": 0.2,
    "early_h": 6,
}
# Each case changes an aggregator, its fleet and a station.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any], dict[str, Any]]] = {
    "ordinary day": ({}, {}, {}),
    "empty fleet": ({}, {"vehicles": 0}, {"vehicles": 0}),
    "full batteries": ({}, {"daily_km": 0, "target_soc": 1}, {"daily_km": 0}),
    "early leavers": ({}, {"honesty": BREACHES}, {"spare_ratio": 0.1, "patience_h": 0.1}),
    "tight limit": ({"site_limit_kw": 3}, {}, {"site_limit_kw": 3}),
}


def new_policy(file: str | os.PathLike[str], role: str = "aggregator") -> Path:
    """Writes a commented class `MyPolicy` for an aggregator, a station or the dispatcher."""
    if role not in TEMPLATES:
        raise InputError(f"there is no role {role!r}. {suggestion(role, TEMPLATES)}")
    path = Path(file)
    if path.suffix != ".py":
        raise InputError(f"{path} would not be found as a policy. Give it a name that ends in .py.")
    text = files("cosim.templates").joinpath(f"{role}.py").read_text(encoding="utf-8")
    return write_new_file(path, text.replace("FILE", path.as_posix().replace('"', "'")))


def check_policy(policy: Any, role: str | None = None) -> pd.DataFrame:
    """A row for each case that the policy passed. If it fails any, a PolicyError says how.

    `policy` is anything that a scenario takes as one. Its class tells its role.
    """
    roles = [role] if role else _roles_of(PolicyChoice.model_validate(policy).name)
    rows, faults = [], []
    for each in roles:
        if each not in ROLES:
            raise InputError(f"there is no role {each!r}. {suggestion(each, ROLES)}")
        for case, remark, is_passed in _try(policy, each):
            rows.append((each, case, remark))
            faults += [] if is_passed else [f"  {case}: {remark}"]
    if faults:
        raise PolicyError(
            "\n".join([f"the policy fails {len(faults)} of {len(rows)} checks:", *faults])
        )
    return pd.DataFrame(rows, columns=["role", "check", "remark"])


def _roles_of(name: Any) -> list[str]:
    if isinstance(name, str) and ":" not in name:
        names = {each: role for role in ROLES for each in registered(role)}
        if name not in names:
            raise InputError(
                f"there is no policy {name!r}. "
                f"{suggestion(name, names)} Name your own as file.py:Class."
            )
        return [role for role in ROLES if name in registered(role)]
    found = find_policy("", name)
    kind = found if isinstance(found, type) else type(found)
    if roles := [role for role, base in ROLES.items() if issubclass(kind, base)]:
        return roles
    raise InputError(
        f"{name!r} is no policy. "
        "Subclass cosim.AggregatorPolicy, StationPolicy or DispatcherPolicy."
    )


def _try(policy: Any, role: str) -> Iterator[tuple[str, str, bool]]:
    """Each case, what came of it, and whether that is a pass."""
    results: dict[str, Result] = {}
    for case, changes in CASES.items():
        try:
            results[case] = run(_scenario(policy, role, *changes))
        except PolicyError as error:
            yield case, str(error), False
        else:
            yield case, _remark(results[case]), not results[case].summary["audit"]["violations"]
    if "early leavers" in results:
        again = run(_scenario(policy, role, *CASES["early leavers"]))
        is_same = again.timeseries.equals(results["early leavers"].timeseries)
        remedy = "two runs with one seed differ. Draw from self.random, and keep state on self."
        yield "repeatability", "two runs with one seed agree" if is_same else remedy, is_same


def _scenario(
    policy: Any, role: str, site: dict[str, Any], fleet: dict[str, Any], station: dict[str, Any]
) -> dict[str, Any]:
    cars = {"vehicles": 12, "pattern": "several_stays"} | fleet
    aggregator = {"bus": 2, "policy": "mpc", "fleets": {"cars": cars}} | site
    depot = {"bus": 3, "policy": "track", "vehicles": 12} | station
    scenario: dict[str, Any] = {"time": {"start": "2026-03-02T12:00", "step_minutes": 60}}
    own = {"policy": policy, "plan_kw": [20, 20, 0, -10, 10, 0]}
    if role == "aggregator":
        return scenario | {"base_load": {"peak_kw": 100}, "aggregators": {"site": aggregator | own}}
    if role == "station":
        return scenario | {"base_load": {"peak_kw": 100}, "stations": {"depot": depot | own}}
    stages = {"day_ahead": "stochastic"} if role == "regulation" else {}
    return scenario | {
        "grid": {"network": "four_bus"},
        "dispatcher": stages | {role: policy},
        "aggregators": {"site": aggregator},
        "stations": {"depot": depot},
    }


def _remark(result: Result) -> str:
    metrics, remarks = result.metrics, []
    if metrics["stays"]:
        remarks.append(f"{metrics['stays_short']} of {metrics['stays_ended']} stays short")
    if metrics.get("swaps_requested"):
        remarks.append(
            f"{metrics['unserved_swaps']} of {metrics['swaps_requested']} swaps unserved"
        )
    if metrics["clipped_kwh"] > 0.05:
        remarks.append(f"{metrics['clipped_kwh']:,.1f} kWh asked beyond limits, and clipped")
    if fallbacks := result.summary["solver"]["fallbacks"]:
        remarks.append(f"{fallbacks} solver fallbacks")
    if result.summary["audit"]["violations"]:
        remarks.append("the audit failed, which is a fault in v2g-cosim")
    return ", ".join(remarks) or "ran"
