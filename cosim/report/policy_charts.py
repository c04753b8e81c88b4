"""The charts that policies ask for in their findings."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.report.canvas import legend_above, panels, series_style, steps, wall_times
from cosim.report.parts import Plot
from cosim.report.time_axes import is_long, mean_and_range, mean_and_range_words, time_panels
from cosim.results.record import RunRecord

MOST_MARKED = 30
UNITS = {
    "per_kwh": "per kWh",
    "per_mwh": "per MWh",
    "kw": "kW",
    "mw": "MW",
    "kwh": "kWh",
    "mwh": "MWh",
    "mw2": "MW²",
    "h": "h",
    "pu": "pu",
    "percent": "%",
}
"""By the ending of a column's name."""
QUANTITIES = {"kW": "Power", "MW": "Power", "kWh": "Energy", "MWh": "Energy", "per kWh": "Price"}


def policy_plots(result: RunRecord) -> Iterator[Plot]:
    for chart in result.summary["charts"]:
        table = result.tables[chart["table"]]
        times = _times(result, table[chart["x"]])
        is_coarse = times is not None and _are_numbers(table[chart["y"]])
        caption = mean_and_range_words(times) if is_coarse else ""
        sources = [f"the table {chart['table']}: {chart['x']}", *chart["y"]]
        yield Plot(chart["title"], caption, partial(_draw, result, chart, times), sources)


def _times(result: RunRecord, x: pd.Series) -> pd.Series | None:
    """Policies count `time_h` from the run's start."""
    if x.name == "time_h" and x.dtype.kind in "iuf" and (x.abs() < 1e6).all():
        x = result.timeseries.time.iloc[0] + pd.to_timedelta((3600.0 * x).round(3), "s")
    return x if x.dtype.kind == "M" and len(x) and x.notna().all() else None


def _draw(result: RunRecord, chart: dict[str, Any], times: pd.Series | None) -> Figure:
    table, scenario = result.tables[chart["table"]], result.summary["scenario"]
    figure, (axes,) = panels(1, 2.4) if times is None else time_panels(times, 1, 1.95)
    y_label = _axis_label(chart["y_label"], scenario["prices"]["currency"])
    period = pd.Timedelta(minutes=scenario["time"]["step_minutes"])
    for number, column in enumerate(chart["y"]):
        words, unit = _words_and_unit(column)
        label = f" {words}" if unit in y_label else f" {words}, {unit}"
        style, values = series_style(number) | {"label": label}, table[column]
        is_timed = times is not None and _are_numbers(table[chart["y"]])
        if times is None or not is_timed:
            x = table[chart["x"]] if times is None else wall_times(axes, times)
            _against(axes, x, values, chart["kind"], number, label)
        elif is_long(times):
            mean_and_range(axes, times, values, **style)
        elif chart["kind"] == "step" and len(times) > 1:
            steps(axes, times, values, **style)
        elif chart["kind"] != "line" and _start_periods(times, result):
            # Each value is its period's, and a period without a row stays empty.
            starts = pd.date_range(times.min(), times.max() + period, freq=period).to_series()
            steps(axes, starts, values.astype(float).set_axis(times).reindex(starts), **style)
        else:
            _against(axes, wall_times(axes, times), values, chart["kind"], number, label)
    if times is None:
        x_label = ", ".join(filter(None, _words_and_unit(chart["x"])))
        axes.set(xlabel=_axis_label(x_label, scenario["prices"]["currency"]))
        if table[chart["x"]].dtype.kind in "iu":
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(ylabel=y_label or ", ".join(filter(None, _words_and_unit(chart["y"][0]))))
    if len(chart["y"]) > 1:
        legend_above(axes)
    return figure


def _against(axes: Axes, x: pd.Series, y: pd.Series, kind: str, number: int, label: str) -> None:
    style = series_style(number, markers=True) if kind == "scatter" or len(x) <= MOST_MARKED else {}
    if kind != "scatter":
        style |= series_style(number) | {"drawstyle": "steps-post" if kind == "step" else "default"}
    axes.plot(x, y, label=label, markersize=4, **style)


def _are_numbers(table: pd.DataFrame) -> bool:
    return all(each.kind in "biuf" for each in table.dtypes)


def _start_periods(times: pd.Series, result: RunRecord) -> bool:
    return times.is_unique and bool(np.all(times.isin(result.timeseries.time)))


def _words_and_unit(column: str) -> tuple[str, str]:
    ending = next((each for each in UNITS if column.endswith(f"_{each}")), "")
    words = column.removesuffix(f"_{ending}") if ending else column
    return words.replace("_", " "), UNITS.get(ending, "")


def _axis_label(text: str, currency: str) -> str:
    """A bare unit gets its quantity, and a price its currency."""
    text = f"{QUANTITIES[text]}, {text}" if text in QUANTITIES else text
    text = re.sub(r", (per [kM]Wh)$", lambda found: f", {currency} {found[1]}", text)
    return text[:1].upper() + text[1:] if text.split(",")[0].split(" ")[0].islower() else text
