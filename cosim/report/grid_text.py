"""A run's grid, its limiting element, and who breaks the limits, in words."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.phases import LINES
from cosim.base.wording import counted
from cosim.report.amounts import amount, duration, moment
from cosim.report.verdict import Verdict, step_h
from cosim.results.record import RunRecord
from cosim.results.violations import BASE_LOAD, VEHICLES, WORSENED

_WHOSE = {
    VEHICLES: "Vehicles are the cause: without them it would have been within its limit.",
    WORSENED: "The base load alone breaks it then, and vehicles make it worse.",
    BASE_LOAD: "That is the base load's doing: vehicles worsen no bus or branch.",
}


def grid_verdicts(result: RunRecord) -> list[Verdict]:
    metrics, found = result.metrics, []
    if "periods_not_converged" not in metrics:
        return []
    if metrics["periods_voltage_violated"] or metrics["periods_overloaded"]:
        found.append(_broken_limit(result))
    if count := metrics["periods_not_converged"]:
        series = result.timeseries
        first = series[~series.converged].iloc[0]
        detail = (
            f"The first was on {moment(first.time)}, when vehicles drew "
            f"{amount(first.ev_kw, 'W')}. The grid may be unable to carry that load."
        )
        claim = f"the power flow found no solution in {counted(count, 'period')}"
        found.append(Verdict(False, claim, detail))
    if count := metrics["periods_unit_limit_violated"]:
        rows = result.tables["violations"]
        rows = rows[rows.element.isin(result.tables["units"].columns)]
        worst = rows.loc[(rows.value - rows.limit).abs().idxmax()]
        unit = "Mvar" if worst.element.startswith("reactive") else "MW"
        detail = (
            f"The worst was the {worst.element}: {worst.value:,.4g} {unit} against "
            f"{worst.limit:,.4g}, on {moment(worst.time)}."
        )
        claim = f"a generating unit was outside its limits for {duration(count * step_h(result))}"
        found.append(Verdict(False, claim, detail))
    if found:
        return found
    detail = ""
    if limiting := result.summary.get("limiting"):
        detail = (
            f"Nearest to its limit was the {limiting['element']}, at {_value(limiting)} on "
            f"{moment(_time(limiting))}."
        )
    if metrics["max_loading_percent"] is None:
        return [Verdict(True, "the grid kept its voltage limits (no branch has a rating)", detail)]
    return [Verdict(True, "the grid kept its limits", detail)]


def broken_limits(result: RunRecord) -> pd.DataFrame:
    """Each bus's and branch's worst row of the violations, and its `periods`. Worst first."""
    rows = result.tables["violations"]
    rows = rows[~rows.element.isin(result.tables["units"].columns)]
    is_voltage = ~rows.element.isin(result.tables["branches"].branch)
    rows = rows.assign(
        unit=np.where(is_voltage, "pu", "%"),
        periods=rows.groupby("element").time.transform("nunique"),
        # A tenth of the nominal voltage counts as much as a whole rating.
        beyond=(rows.value - rows.limit).abs() / np.where(is_voltage, 0.1, 100),
    )
    return rows.sort_values("beyond", ascending=False, kind="stable").drop_duplicates("element")


def _broken_limit(result: RunRecord) -> Verdict:
    elements, limiting = broken_limits(result), result.summary.get("limiting")
    worst: dict[str, Any] = {"phase": None, "cause": None, **elements.iloc[0]}
    what = f"the {worst['element']} was"
    how_long = duration(worst["periods"] * step_h(result))
    claim = f"{what} overloaded for {how_long}, at up to {_value(worst)}"
    if worst["unit"] == "pu":
        side = "down" if worst["value"] < worst["limit"] else "up"
        claim = f"{what} outside its limits for {how_long}, {side} to {_value(worst)}"
    detail = [
        f"The worst was on {moment(_time(worst))}, against a limit of "
        f"{worst['limit']:g}{_unit(worst)}."
    ]
    if worst["cause"] == BASE_LOAD and limiting and limiting["cause"] != BASE_LOAD:
        detail.append(
            "That is the base load's doing. The worst that vehicles cause or worsen is the "
            f"{limiting['element']}, at {_value(limiting)} on {moment(_time(limiting))}."
        )
    elif worst["cause"]:
        detail.append(_WHOSE[worst["cause"]])
    if others := len(elements) - 1:
        also = counted(others, "other bus or branch", "other buses or branches")
        detail.append(f"{also} broke a limit too.")
    return Verdict(False, claim, " ".join(detail))


def grid(result: RunRecord) -> str:
    metrics = result.metrics
    if "periods_not_converged" not in metrics:
        return ""
    counts = {
        "voltage outside limits": metrics["periods_voltage_violated"],
        "overload": metrics["periods_overloaded"],
        "a unit outside limits": metrics["periods_unit_limit_violated"],
        "no convergence": metrics["periods_not_converged"],
    }
    broken = ", ".join(f"{what} in {count}" for what, count in counts.items() if count)
    text = (
        f"Of {counted(result.summary['periods'], 'period')}: {broken}."
        if broken
        else "Within limits throughout."
    )
    if metrics["min_voltage_pu"] is not None:
        text += f" Voltage {metrics['min_voltage_pu']:.3f} to {metrics['max_voltage_pu']:.3f} pu"
        loading = metrics["max_loading_percent"]
        text += f", loading up to {loading:.1f}%." if loading else "; no branch has a rating."
    return text


def limit_label(limiting: dict[str, Any]) -> str:
    return f"{limiting['element']}\n{_value(limiting)} at {_time(limiting):%H:%M}"


def first_limit(result: RunRecord) -> str:
    if not (limiting := result.summary.get("limiting")):
        return ""
    worst = (
        f"{_value(limiting)} against {limiting['limit']:g}{_unit(limiting)}, "
        f"on {moment(_time(limiting))}"
    )
    if not limiting["cause"]:
        return f"Nearest to its limit is {limiting['element']}: {worst}."
    is_shared = result.metrics["periods_violated_without_vehicles"] > 0
    which = " that vehicles add to" * (is_shared and limiting["cause"] != BASE_LOAD)
    return (
        f"{limiting['element']}, beyond its limit in {limiting['periods']:,} of "
        f"{counted(result.summary['periods'], 'period')}. The worst{which} is {worst}. "
        f"{_WHOSE[limiting['cause']]}"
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
    line = f" on {limiting['phase']}" if limiting["phase"] in LINES else ""
    return f"{limiting['value']:.{3 if limiting['unit'] == 'pu' else 1}f}{_unit(limiting)}{line}"


def _unit(limiting: dict[str, Any]) -> str:
    return " pu" if limiting["unit"] == "pu" else "%"


def _time(limiting: dict[str, Any]) -> datetime:
    return pd.Timestamp(limiting["time"])
