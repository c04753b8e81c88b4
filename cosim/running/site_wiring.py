"""Checks that a site's circuits and charge points fit together."""

import math
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import ValidationError

from cosim.base.errors import suggestion
from cosim.base.phases import CONNECTIONS, LINES, kw_per_a
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.equipment import MOST_THAT_FAIL, ChargePoints, Circuit
from cosim.scenario.fleets import Fleet
from cosim.scenario.messages import Problem
from cosim.scenario.section import Section

Kind = TypeVar("Kind", bound=Section)


def site_problems(site: dict[str, Any]) -> Iterator[Problem]:
    """Keys are counted from the aggregator. A table that the schema refuses is passed over."""
    circuits, groups = (_named(site, key) for key in ("circuits", "charge_points"))
    limits_a = {name: each.limit_a for name, each in _valid(circuits, Circuit)}
    feeds = {name: each.within for name, each in _valid(circuits, Circuit)}

    def unknown(circuit: str) -> str:
        return f"no circuit {circuit!r}. {suggestion(circuit, circuits)} Or add it under circuits."

    for name, parent in feeds.items():
        if parent is not None and parent not in circuits:
            yield f"circuits.{name}.within", unknown(parent)
        elif feeds.get((ring := _chain(name, feeds))[-1]) == name == min(ring):
            chain = " within ".join([*ring, name])
            yield f"circuits.{name}.within", f"it feeds itself ({chain}). Remove one `within`."
    if circuits and not groups:
        yield "circuits", "they feed nothing. Add charge_points, each with its circuit."
    if groups and site.get("chargers") is not None:
        yield "chargers", "does not go with charge_points. Remove it, and give each group a count."

    unnamed = LINES[0] if spread_fleets(site) else CONNECTIONS[-1]
    voltage_v = site.get("phase_voltage_v")
    if not isinstance(voltage_v, int | float) or not 0 < voltage_v < math.inf:
        voltage_v = Aggregator.model_fields["phase_voltage_v"].default
    for name, group in _valid(groups, ChargePoints):
        if group.circuit is not None and group.circuit not in circuits:
            yield f"charge_points.{name}.circuit", unknown(group.circuit)
        by_power_a = (group.max_kw or math.inf) / kw_per_a(group.phases or unnamed, voltage_v)
        for circuit in _chain(group.circuit, feeds):
            if 0 < limits_a.get(circuit, 0) < group.min_a:
                problem = f"{group.min_a:g} A is above the limit of {circuit}, so it is never on."
                yield f"charge_points.{name}.min_a", f"{problem} Lower it."
        if group.min_a > (rating_a := min(group.max_a or math.inf, by_power_a)) * (1 + 1e-9):
            problem = f"{group.min_a:g} A is above the rating, {rating_a:.3g} A a line. Lower it."
            yield f"charge_points.{name}.min_a", problem
    for name, fleet in _named(site, "fleets").items():
        used = fleet.get("charge_points") if isinstance(fleet, dict) else None
        for each in used if isinstance(used, list) else ():
            if isinstance(each, str) and each not in groups:
                hint = f"{suggestion(each, groups)} Or add it under charge_points."
                yield f"fleets.{name}.charge_points", f"no charge points {each!r}. {hint}"
    yield from _failure_problems(site)


def _failure_problems(site: dict[str, Any]) -> Iterator[Problem]:
    """What fails must be counted: by a number, or as one point for each vehicle at its home."""
    groups = dict(_valid(_named(site, "charge_points"), ChargePoints))
    counts = {name: each.count for name, each in groups.items()}
    if not _named(site, "charge_points"):
        counts = {"": site.get("chargers")}
    fleets = dict(_valid(_named(site, "fleets"), Fleet))
    for name, count in counts.items():
        has_own = name in groups and groups[name].failures is not None
        if not has_own and site.get("failures") is None:
            continue
        key = f"charge_points.{name}.failures" if has_own else "failures"
        counter = f"charge_points.{name}.count" if name else "chargers"
        if isinstance(count, int) and count > MOST_THAT_FAIL:
            yield counter, f"at most {MOST_THAT_FAIL:,} of one group can fail. Lower it."
        if count is not None:
            continue
        users = {n: f for n, f in fleets.items() if name in (f.charge_points or counts)}
        at_home = all(each.buses and not each.has_visitors for each in users.values())
        if site.get("log") or not at_home:
            why = "Only residents, in fleets with buses, each have a point of their own."
            yield key, f"it needs to know how many points there are. Set {counter}. {why}"
            continue
        for user, fleet in users.items():
            if any(counts.get(each) is not None for each in fleet.charge_points or counts):
                remedy = (
                    f"Set {counter}, or list only homes' points in fleets.{user}.charge_points."
                )
                yield (
                    key,
                    f"the fleet {user} uses both its homes' points and counted ones. {remedy}",
                )


def spread_fleets(site: dict[str, Any]) -> dict[str, Any]:
    """The `buses` of those that have them."""
    fleets = _named(site, "fleets").items()
    return {
        name: each["buses"] for name, each in fleets if isinstance(each, dict) and each.get("buses")
    }


def _named(site: dict[str, Any], key: str) -> dict[str, Any]:
    return site[key] if isinstance(site.get(key), dict) else {}


def _valid(tables: dict[str, Any], kind: type[Kind]) -> Iterator[tuple[str, Kind]]:
    for name, table in tables.items():
        try:
            yield name, kind.model_validate(table)
        except ValidationError:
            continue


def _chain(circuit: str | None, feeds: dict[str, str | None]) -> list[str]:
    """This circuit and those that feed it, each once."""
    chain = []
    while circuit is not None and circuit not in chain:
        chain.append(circuit)
        circuit = feeds.get(circuit)
    return chain
