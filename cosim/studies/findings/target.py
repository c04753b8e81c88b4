"""The outcome of a study's search, in words."""

import math
import re
from typing import Any

from cosim.studies.findings.vocabulary import Words, interval
from cosim.studies.statistics import Estimate


def target_sentences(words: Words) -> list[str]:
    """The value found, and then the evidence for it."""
    target = words.summary["target"]
    asked = " and ".join(_goal(words, name, goal) for name, goal in target["asked"].items())
    if (found := target["variant"]) is None:
        who = "No variant is shown to meet" if words.count > 1 else "It is not shown to meet"
        if len(target.get("missed", [])) == words.count:
            who = "No variant meets" if words.count > 1 else "It misses"
        return [f"{who} the target: {asked}.", _what_lacks(words, target)]

    place, name = "largest" if "descending" in target else "first", words.names[found]
    if re.fullmatch(r"share = \S+", name):
        name += " (vehicles for each load)"
    who = f"{name} is the {place} one tried that meets" if words.count > 1 else "It meets"
    seen = " and ".join(
        _bound(words, name, each) for name, each in target["tries"][-1]["estimates"].items()
    )
    evidence = (
        f"That holds with {words.sureness} confidence: {words.summary['runs']:,} new runs gave "
        f"{seen}."
    )
    return [
        f"{who} the target, which is that {asked}.",
        " ".join([evidence, *_neighbours(words, target)]),
    ]


def neighbour(target: dict[str, Any]) -> int | None:
    """The variant that was tried just before the one found."""
    order = target.get("descending") or range(target["variant"] + 1)
    place = order.index(target["variant"])
    return order[place - 1] if place else None


def _goal(words: Words, name: str, goal: float) -> str:
    side = "at least" if name in words.summary["target"]["at_least"] else "at most"
    if name not in words.indices:
        return f"{name} is {side} {goal:g}"
    unit = words.term(name).unit
    amount = f"{100 * goal:.10g}%" if unit == "%" else f"{goal:,.10g}\u00a0{unit}".strip()
    return words.statement(name, f"{side} {amount}")


def _bound(words: Words, name: str, stored: dict[str, float | None]) -> str:
    estimate = Estimate(*(math.nan if each is None else each for each in stored.values()))
    return interval(estimate, words.term(name).unit)


def _showing(words: Words, variant: int) -> str:
    """Its estimates of what the target names."""
    asked = words.summary["target"]["asked"]
    known = [name for name in asked if variant in words.estimates.get(name, ())]
    return " and ".join(words.amount(name, variant) for name in known) or "no estimate"


def _neighbours(words: Words, target: dict[str, Any]) -> list[str]:
    descending, missed = target.get("descending"), target.get("missed", [])
    if (other := neighbour(target)) is None:
        end = "No larger value was tried, so the limit may lie higher."
        said = [end if descending else "Nothing was tried before it."] * (words.count > 1)
    else:
        which = f"The {'next' if descending else 'one before'}, {words.names[other]},"
        showing = _showing(words, other)
        said = [
            f"{which} misses it with {showing}."
            if other in missed
            else f"{which} gave {showing}, which is too close to tell without more runs."
        ]
    smaller = descending[descending.index(target["variant"]) + 1 :] if descending else []
    if below := [each for each in smaller if each in missed]:
        said.append(f"Not every smaller value meets it: {words.names[below[0]]} does not.")
    return said


def _what_lacks(words: Words, target: dict[str, Any]) -> str:
    descending, missed = target.get("descending"), target.get("missed", [])
    if descending and descending[-1] in missed:
        smallest = descending[-1]
        anyway = words.runs.get("periods_violated_without_vehicles")
        advice = "Try smaller values."
        if anyway is not None and anyway.any() and "violation_day_probability" in target["asked"]:
            advice = (
                "Limits are broken without vehicles too. To count only their part, set the target "
                "on vehicle_violation_day_probability."
            )
        return (
            f"Even the smallest, {words.names[smallest]}, misses it with "
            f"{_showing(words, smallest)}. {advice}"
        )
    first, said = next(iter(target["asked"])), []
    if words.estimates.get(first):
        values, sign = words.estimates[first], -1 if first in target["at_least"] else 1
        nearest = min(values, key=lambda each: sign * values[each].value)
        who = f"The nearest, {words.names[nearest]}," if words.count > 1 else "It"
        said.append(f"{who} gave {_showing(words, nearest)}.")
    if unconfirmed := [each["variant"] for each in target["tries"]]:
        who = words.named(unconfirmed) if words.count > 1 else "it"
        said.append(f"Fresh runs did not confirm {who}.")
    if len(words.runs) < words.count * words.summary["runs"]:
        said.append("A variant with a failed run cannot meet a target.")
    if len(missed) == words.count:
        said += ["Try further values."] * (words.count > 1)
    elif words.summary["runs"] < target.get("least_runs", 0):
        said.append(f"Showing it takes at least {target['least_runs']:,} runs, even if none fails.")
    else:
        further = f", or {'smaller' if descending else 'further'} values" * (words.count > 1)
        said.append(f"Try more runs{further}.")
    return " ".join(said)
