"""Writes a policy to start from, and tries a policy on the cases that break most."""

import os
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.base.errors import InputError, PolicyError, suggestion
from cosim.base.wording import counted
from cosim.policy.registry import find_policy, registered
from cosim.policy.roles import ROLES, RegulatingAggregatorPolicy
from cosim.results.regulation import NOTES
from cosim.running.result import Result
from cosim.running.runs import run
from cosim.scenario.section import PolicyChoice
from cosim.scenario.templates import write_new_file

TEMPLATES = ("aggregator", "station", "dispatcher", "day_ahead", "regulation")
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
# It has no reserve and always some room, so a policy that knows only plain sites meets nothing new.
EQUIPPED = {
    "site_limit_kw": 40,
    "export_limit_kw": 8,
    "building_kw": [10, 25, 30, 15],
    "solar_kw": [0, 10, 45, 0],
    "export_per_kwh": 0.05,
    "demand_charge_per_kw": 18,
    "battery": {"capacity_kwh": 30, "max_charge_kw": 15, "max_discharge_kw": 15},
    "circuits": {"main": {"limit_a": 40}, "garage": {"limit_a": 20, "within": "main"}},
    "charge_points": {
        "wall": {"count": 4, "phases": "L1", "max_a": 16, "min_a": 6, "circuit": "garage"},
        "post": {"count": 8, "max_a": 16, "min_a": 6, "circuit": "main"},
    },
}
# From 8:00, two peaks close together: units that start or stop cannot do the opposite at once.
TWO_PEAKS = [*[900] * 9, 1250, 950, 850, 1250, *[900] * 11]
STAGES = {"day_ahead": "cosim.templates.day_ahead:MyPolicy", "regulation": "causal"}


def new_policy(file: str | os.PathLike[str], role: str = "aggregator") -> Path:
    """Writes a commented class `MyPolicy` for a role. `dispatcher` is the rolling stage."""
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
    if roles := [role for role, base in ROLES.items() if _is_a(name, role, base)]:
        return roles
    bases = ", ".join(base.__name__ for base in ROLES.values())
    raise InputError(f"{name!r} is no policy. Subclass one of cosim's {bases}.")


def _is_a(name: Any, role: str, base: type) -> bool:
    found = find_policy(role, name)
    return issubclass(found if isinstance(found, type) else type(found), base)


def _try(policy: Any, role: str) -> Iterator[tuple[str, str, bool]]:
    """Each case, what came of it, and whether that is a pass."""
    scenarios, repeated = _scenarios(policy, role), None
    for case, scenario in scenarios.items():
        try:
            result = run(scenario)
        except PolicyError as error:
            yield case, str(error), False
        else:
            repeated = (scenario, result) if case.startswith("early leavers") else repeated
            yield case, _remark(result, role), not result.summary["audit"]["violations"]
    if repeated:
        first, again = repeated[1].tables, run(repeated[0]).tables
        # A policy's own tables, whose names have a dot, may hold timings.
        is_same = all(again[name].equals(first[name]) for name in first if "." not in name)
        remedy = "two runs with one seed differ. Draw from self.random, and keep state on self."
        yield "repeatability", "two runs with one seed agree" if is_same else remedy, is_same


def _scenarios(policy: Any, role: str) -> dict[str, dict[str, Any]]:
    def regulating(stages: dict[str, Any], site: Any, case: str = "ordinary day") -> dict[str, Any]:
        return _regulation_scenario(STAGES | stages, site, *CASES[case][:2])

    if role in STAGES:
        willing = {"name": "regulation", "delay_cost_per_kwh": 0}
        cases = {case: regulating({role: policy}, willing, case) for case in CASES}
        if role == "day_ahead":
            cases["no regulation stage"] = regulating({role: policy, "regulation": "none"}, "llf")
        return cases
    cases = {case: _scenario(policy, role, *changes) for case, changes in CASES.items()}
    if role == "aggregator":
        cases["building, solar, battery and circuits"] = _scenario(policy, role, EQUIPPED, {}, {})
    if _is_a(PolicyChoice.model_validate(policy).name, role, RegulatingAggregatorPolicy):
        cases |= {f"{case}, regulating": regulating({}, policy, case) for case in CASES}
        planned = {"name": "stochastic", "scenarios": 0, "fixed_reserve": 0.02, "gap": 0.05}
        cases["a planned base power"] = regulating({"day_ahead": planned}, policy)
    return cases


def _regulation_scenario(
    stages: dict[str, Any], policy: Any, site: dict[str, Any], fleet: dict[str, Any]
) -> dict[str, Any]:
    cars = {"vehicles": 12, "pattern": "several_stays"} | fleet
    return {
        "time": {"start": "2026-03-02T08:00", "days": 5 / 24, "step_minutes": 60, "horizon_h": 5},
        "grid": {"network": "ieee39_ten_units"},
        "base_load": {"shape": TWO_PEAKS, "peak_kw": 1000 * max(TWO_PEAKS)},
        "dispatcher": stages,
        "aggregators": {"site": {"bus": 16, "policy": policy, "fleets": {"cars": cars}} | site},
    }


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
    return scenario | {
        "grid": {"network": "four_bus"},
        "dispatcher": {role: policy},
        "aggregators": {"site": aggregator},
        "stations": {"depot": depot},
    }


def _remark(result: Result, role: str) -> str:
    metrics, remarks = result.metrics, []
    if metrics["stays"]:
        remarks.append(f"{metrics['stays_short']} of {metrics['stays_ended']} stays short")
    if metrics.get("swaps_requested"):
        remarks.append(
            f"{metrics['unserved_swaps']} of {metrics['swaps_requested']} swaps unserved"
        )
    if metrics["clipped_kwh"] > 0.05:
        remarks.append(f"{metrics['clipped_kwh']:,.1f} kWh asked beyond limits, and clipped")
    if metrics.get("regulation_score") is not None:
        remarks.append(f"{metrics['regulation_score']:.0%} of the signal followed")
    own = [name for name in NOTES if name.startswith("regulation") != (role == "day_ahead")]
    remarks += [f"{name} = {metrics[name]:,.4g}" for name in own if metrics.get(name)]
    if fallbacks := result.summary["solver"]["fallbacks"]:
        remarks.append(counted(fallbacks, "solver fallback"))
    if result.summary["audit"]["violations"]:
        remarks.append("the audit failed, which is a fault in v2g-cosim")
    return ", ".join(remarks) or "ran"
