"""A run's limiting element, and who breaks the limits, in words."""

from datetime import datetime
from typing import Any

from cosim.base.wording import counted
from cosim.results.record import RunRecord
from cosim.results.violations import BASE_LOAD, VEHICLES, WORSENED


def limit_label(limiting: dict[str, Any]) -> str:
    return f"{limiting['element']}\n{_value(limiting)} at {_time(limiting):%H:%M}"


def first_limit(result: RunRecord) -> str:
    if not (limiting := result.summary.get("limiting")):
        return ""
    worst = (
        f"{_value(limiting)} against {limiting['limit']:g}{_unit(limiting)}, "
        f"on {_time(limiting):%Y-%m-%d at %H:%M}"
    )
    if not limiting["cause"]:
        return f"Nearest to its limit is {limiting['element']}: {worst}."
    whose = {
        VEHICLES: "Without vehicles it would hold then.",
        WORSENED: "The base load alone breaks it then, and vehicles make it worse.",
        BASE_LOAD: "That is the base load's doing: vehicles worsen no bus or branch.",
    }
    return (
        f"{limiting['element']}, beyond its limit in {limiting['periods']:,} of "
        f"{counted(result.summary['periods'], 'period')}. The worst is {worst}. "
        f"{whose[limiting['cause']]}"
    )


def blame(result: RunRecord) -> list[str]:
    """A caveat, where the base load alone breaks a limit."""
    if not (count := result.metrics.get("periods_violated_without_vehicles")):
        return []
    text = f"In {counted(count, 'period')} the grid is outside its limits even without vehicles."
    if (own := result.metrics.get("periods_violated_by_vehicles")) is not None:
        text += f" Vehicles cause or worsen a violation in {counted(own, 'period')}."
    return [text]


def _value(limiting: dict[str, Any]) -> str:
    line = f" on {limiting['phase']}" if limiting["phase"] else ""
    return f"{limiting['value']:.{3 if limiting['unit'] == 'pu' else 1}f}{_unit(limiting)}{line}"


def _unit(limiting: dict[str, Any]) -> str:
    return " pu" if limiting["unit"] == "pu" else "%"


def _time(limiting: dict[str, Any]) -> datetime:
    return datetime.fromisoformat(limiting["time"])
