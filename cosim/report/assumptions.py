"""What weakens a run's figures, and which finding each caveat stands beside."""

import re
from collections import defaultdict
from collections.abc import Container

from cosim.base.wording import counted
from cosim.report import grid_text
from cosim.report.amounts import amount, listed
from cosim.report.driver_text import short_stays
from cosim.report.verdict import agent_settings
from cosim.report.warning_notes import without_warnings
from cosim.results.record import RunRecord
from cosim.scenario.series import Prices

# Notes are stored as plain sentences, so their words place them. The first match counts.
PLACES = {
    "Checks": r"^Fallback in|^Policies asked",
    "Supply": r"^units: ",
    "Regulation": r"regulation stage|^Fleets stated",
    "System": r"^day_ahead: |committed units|their ramps|day-ahead stage",
    "Battery": r"its battery (starts|never)",
    "Circuits": r"\.circuits: ",
    "Swaps": r"\bswaps\b|\bstock\b",
    "Cost": r"_per_kwh|demand charge|_payoff|export earns|^prices|posted tariff|\bsplit\b",
    "Grid": r"voltage|power flow|flow is balanced|\bgrid\b|network_limits|feeder|generation|"
    r"profile|one home|one line",
    "Plan": r"reliability|^dispatcher: |issued no plan",
    "Drivers": r"[Ff]oresight|\blog\b|\bstays?\b|\brows?\b|drivers",
}


def provisos(result: RunRecord) -> list[str]:
    """What the answer rests on, in a few words each."""
    summary, metrics = result.summary, result.metrics
    made_up, fitted = _drawn_fleets(result)
    pending_kwh = metrics["energy_pending_kwh"] + metrics.get("swap_pending_kwh", 0)
    is_drawn = made_up or fitted or metrics.get("swaps_requested") or _may_fail(result)
    elsewhere_kwh = round(metrics.get("charged_elsewhere_kwh", 0), 1)
    fallbacks = summary["solver"]["fallbacks"]
    found = {
        "policies were told the true future": summary.get("foresight") == "perfect",
        "policies were told true departures": summary.get("foresight") == "departures",
        f"{counted(fallbacks, 'solve')} fell back on a simpler rule": fallbacks,
        f"batteries still lack {amount(pending_kwh, 'Wh')} at the end, which no cost includes": (
            pending_kwh > 0.05
        ),
        f"drivers charged {amount(elsewhere_kwh, 'Wh')} elsewhere, which no cost includes": (
            elsewhere_kwh > 0.01 * metrics["energy_delivered_kwh"]
        ),
        "drivers are made up": made_up or metrics.get("swaps_requested"),
        "drivers are drawn from fitted habits": fitted and not made_up,
        "prices are the made-up default": _has_default_prices(result),
        "this is one random draw, so run cosim study for probabilities": is_drawn,
    }
    return [words for words, applies in found.items() if applies]


def audit_warnings(result: RunRecord) -> list[str]:
    if not (audit := result.summary["audit"])["violations"]:
        return []
    failed = ", ".join(check for check, count in audit["checks"].items() if count)
    return [
        f"WARNING: The audit failed ({failed}). This is a fault in v2g-cosim: do not use these "
        "figures."
    ]


def caveats(result: RunRecord) -> list[str]:
    """What a reader must know before quoting the figures."""
    summary, metrics = result.summary, result.metrics
    found = []
    if count := metrics.get("periods_not_converged"):
        found.append(
            f"The power flow did not converge in {counted(count, 'period')}, for which there "
            "are no grid values."
        )
    found += grid_text.blame(result)
    found += [
        f"Fallback in {counted(count, 'solve')}, {reason}."
        for reason, count in summary["solver"]["reasons"].items()
    ]
    if metrics.get("clipped_kwh", 0) > max(0.1, 1e-3 * metrics.get("charged_kwh", 0)):
        clipped = amount(metrics["clipped_kwh"], "Wh")
        found.append(
            f"Policies asked for {clipped} beyond ratings and site limits, which was clipped."
        )
    return found + without_warnings(summary["notes"])


def caveats_by_topic(
    result: RunRecord, notes: list[str], topics: Container[str]
) -> dict[str, list[str]]:
    """Those that suit none of the topics are under the empty name."""
    placed = defaultdict(list)
    made_up, fitted = _drawn_fleets(result)
    if made_up:
        placed["Drivers"].append(f"The drivers of {listed(made_up)} are made up, and from no log.")
    if fitted:
        placed["Drivers"].append(f"The drivers of {listed(fitted)} are drawn from fitted habits.")
    if _carries_over(result):
        placed["Drivers"].append(
            "What a battery lacks carries over, and counts again in each stay that it leaves short."
        )
    if _has_default_prices(result):
        placed["Cost"].append("The prices are a made-up default. Set prices.per_kwh to your own.")
    if _may_fail(result):
        placed["Supply" if "Supply" in topics else "Outages"].append(
            "Failures are drawn at random, so another seed may give a very different result. "
            "cosim study gives the expected values."
        )
    for note in _merged(notes, agent_settings(result)):
        suited = (x for x, words in PLACES.items() if x in topics and re.search(words, note))
        placed[next(suited, "")].append(note)
    return placed


def _merged(notes: list[str], agents: Container[str]) -> list[str]:
    """A note that several agents have word for word is told once."""
    owners: dict[tuple[bool, str], list[str]] = {}
    for note in notes:
        name, _, words = note.partition(": ")
        is_own = bool(words) and name in agents
        owners.setdefault((is_own, words if is_own else note), []).append(name)
    return [f"{listed(names)}: " * is_own + words for (is_own, words), names in owners.items()]


def _drawn_fleets(result: RunRecord) -> tuple[list[str], list[str]]:
    """Those with made-up drivers, and those with fitted habits."""
    fleets = {
        f"{agent}.{name}": bool(fleet.get("habits"))
        for agent, settings in result.summary["scenario"]["aggregators"].items()
        for name, fleet in settings["fleets"].items()
        if fleet["vehicles"] or fleet.get("share")
    }
    return [x for x in fleets if not fleets[x]], [x for x in fleets if fleets[x]]


def _may_fail(result: RunRecord) -> bool:
    units = result.summary["scenario"].get("units", {}).values()
    has_uptime = "uptime" in result.metrics or "rack_uptime" in result.metrics
    return has_uptime or any(each.get("failures") for each in units)


def _carries_over(result: RunRecord) -> bool:
    """Whether a fleet's driver was short twice. A log's stays each have a battery of their own."""
    if not result.metrics["stays_short"]:
        return False
    short, settings = short_stays(result), agent_settings(result)
    again = short[short.duplicated(["aggregator", "driver"])]
    fleets = set(zip(again.aggregator, again.fleet, strict=True))
    return any(fleet in settings[agent]["fleets"] for agent, fleet in fleets)


def _has_default_prices(result: RunRecord) -> bool:
    prices, default = result.summary["scenario"]["prices"]["per_kwh"], Prices().per_kwh
    is_default = prices["values"] == list(default.values or ()) and prices.get("scale", 1) == 1
    return is_default and bool(agent_settings(result))
