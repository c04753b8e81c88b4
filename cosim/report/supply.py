"""Plots of capacity against load, and of what was down."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cosim.report.canvas import (
    BLUE,
    RED,
    legend_above,
    power_unit,
    series_style,
    steps,
    wall_times,
)
from cosim.report.parts import Plot
from cosim.report.time_axes import (
    area,
    coarse_span,
    coarsely,
    mean_and_range,
    mean_and_range_words,
    time_panels,
    week_around,
)
from cosim.report.verdict import step_h
from cosim.results.record import RunRecord


def supply_plots(result: RunRecord) -> Iterator[Plot]:
    if "loss_of_load" not in result.tables:
        return
    whole = result.timeseries
    events, margin_mw = (
        result.tables["loss_of_load"],
        whole.available_mw - whole.total_load_kw / 1000,
    )
    row, what = margin_mw.argmin(), "the lowest margin"
    if len(events):
        start = events.start[events.energy_not_served_mwh.idxmax()]
        row, what = whole.time.searchsorted(start, "right") - 1, "the worst loss"
    series, span = week_around(whole, row, what)
    divisor, unit = power_unit(1000 * whole.available_mw.max())
    per_mw = 1000 / divisor

    def near() -> Figure:
        figure, (axes,) = time_panels(times := series.time, 1, 2.3)
        load = series.total_load_kw / divisor
        steps(axes, times, per_mw * series.available_mw, color=BLUE, lw=2, label="available")
        steps(axes, times, load, color="black", linewidth=1, label="load")
        if (lost := series.shed_mw > 0).any():
            area(axes, times, load - per_mw * series.shed_mw, load, color=RED, label="not served")
            shading = {"color": RED, "alpha": 0.15, "transform": axes.get_xaxis_transform()}
            area(axes, times, 0, lost.astype(float), **shading)
        axes.set(ylabel=f"Power, {unit}")
        legend_above(axes)
        return figure

    def far() -> Figure:
        figure, (axes,) = time_panels(whole.time, 1, 2.0)
        steps(axes, *coarsely(whole.time, per_mw * margin_mw, "min"), color=BLUE, label="margin")
        axes.axhline(0, color="black", linewidth=0.8)
        if len(events):
            starts = wall_times(axes, events.start)
            axes.plot(starts, -per_mw * events.peak_shed_mw, "v", color=RED, label="load lost")
        axes.set(ylabel=f"Available less load, {unit}")
        legend_above(axes)
        return figure

    sources = ["timeseries.csv: available_mw", "total_load_kw", "shed_mw"]
    caption = "Means over each period." + " Load was lost in the shaded ones." * bool(len(events))
    yield Plot("Capacity and load", caption + span, near, sources)
    if span:
        caption = f"The tightest period of each {coarse_span(whole.time)}."
        caption += " A triangle is an event's worst moment." * bool(len(events))
        sources = [*sources[:2], "loss_of_load.csv: peak_shed_mw"]
        yield Plot("Margin over the whole run", caption, far, sources)


def outage_plots(result: RunRecord) -> Iterator[Plot]:
    """Of charge points and racks. Units' outages show as capacity."""
    table, times = result.tables.get("outages"), result.timeseries.time
    if table is None or not len(table := table[table.kind != "unit"]):
        return

    def draw() -> Figure:
        figure, (axes,) = time_panels(times, 1, 1.8)
        for number, (kind, rows) in enumerate(table.groupby("kind")):
            down = _mean_down(rows, times, step_h(result))
            mean_and_range(axes, times, down, label=f"{kind}s", **series_style(number))
        axes.set(ylabel="Number out of order", ylim=(0, None))
        legend_above(axes)
        return figure

    caption = "Means over each period." + mean_and_range_words(times)
    yield Plot("Outages", caption, draw, ["outages.csv: kind", "start", "end"])


def _mean_down(outages: pd.DataFrame, times: pd.Series, period_h: float) -> pd.Series:
    edges_h = period_h * np.arange(len(times) + 1)

    def hours_since(column: pd.Series) -> np.ndarray:
        """At each edge, summed over the times that have passed."""
        at_h = np.sort((column.dropna() - times.iloc[0]) / pd.Timedelta(hours=1))
        passed = at_h.searchsorted(edges_h)
        return passed * edges_h - np.append(0, at_h.cumsum())[passed]

    return pd.Series(np.diff(hours_since(outages.start) - hours_since(outages.end)) / period_h)
