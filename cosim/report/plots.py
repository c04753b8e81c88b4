"""A run's plots against time, and its drivers' shortfall."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from cosim.base.wording import counted
from cosim.report.amounts import moment
from cosim.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    legend_above,
    limit_line,
    panels,
    power_unit,
    series_style,
    steps,
)
from cosim.report.driver_text import short_stays
from cosim.report.parts import Plot
from cosim.report.site_text import equipped_sites
from cosim.report.time_axes import (
    area,
    coarse_span,
    coarsely,
    is_long,
    mean_and_range,
    mean_and_range_words,
    time_panels,
    week_around,
)
from cosim.report.verdict import agent_settings
from cosim.results.record import RunRecord

MOST_LINES, MOST_PANELS, MOST_CAUSES = 7, 4, 8
STEPS_SHOWN = 288


def load_plots(result: RunRecord) -> Iterator[Plot]:
    whole, agents = result.timeseries, agent_settings(result)
    if not agents and "loss_of_load" in result.tables:
        return
    peak = whole.total_load_kw if whole.base_load_kw.any() else whole.ev_kw.abs()
    series, span = week_around(whole, peak.argmax(), "the peak")
    # An equipped site's limit is on its meter, which has a plot of its own.
    limit_kw = None
    if len(agents) == 1 and not equipped_sites(result):
        limit_kw = next(iter(agents.values()))["site_limit_kw"]
    caption = "Mean power in each period."
    caption += " Below zero, vehicles feed the grid." * bool(series.ev_kw.min() < 0)
    sources = ["timeseries.csv: total_load_kw", "ev_kw", "NAME.kw"]
    yield Plot("Load", caption + span, partial(_load, result, series, limit_kw), sources)
    if span:
        caption = f"The vehicles' highest and mean load in each {coarse_span(whole.time)}."
        draw = partial(_long_load, whole, limit_kw)
        yield Plot("Load over the whole run", caption, draw, ["timeseries.csv: ev_kw"])


def _load(result: RunRecord, series: pd.DataFrame, limit_kw: float | None) -> Figure:
    agents, has_base = agent_settings(result), bool(series.base_load_kw.any())
    times, total_kw = series.time, series.total_load_kw
    figure, axes = time_panels(times, 1 + has_base, 1.8 if has_base else 2.2)
    if has_base:
        divisor, unit = power_unit(total_kw.max())
        label = "all but vehicles" if equipped_sites(result) else "without vehicles"
        steps(axes[0], times, (total_kw - series.ev_kw) / divisor, color=GREY, ls="--", label=label)
        steps(axes[0], times, total_kw / divisor, color=BLUE, label="with vehicles")
        axes[0].set(ylabel=f"Total load, {unit}")
        legend_above(axes[0])
    divisor, unit = power_unit(series.ev_kw.abs().max())
    for number, name in enumerate(agents if 1 < len(agents) <= MOST_LINES else ()):
        own = series[f"{name}.kw"] / divisor
        steps(axes[-1], times, own, label=f" {name}", linewidth=1.1, **series_style(number))
    steps(axes[-1], times, series.ev_kw / divisor, color="black", label="all vehicles")
    if limit_kw is not None:
        limit_line(axes[-1], limit_kw / divisor, "site limit")
    axes[-1].set(ylabel=f"Vehicles' load, {unit}")
    legend_above(axes[-1])
    return figure


def _long_load(series: pd.DataFrame, limit_kw: float | None) -> Figure:
    figure, (axes,) = time_panels(series.time, 1, 2.0)
    divisor, unit = power_unit(series.ev_kw.abs().max())
    for how, label, alpha in (("max", "highest", 0.35), ("mean", "mean", 1)):
        times, values = coarsely(series.time, series.ev_kw / divisor, how)
        area(axes, times, 0, values, color=BLUE, alpha=alpha, label=label)
    if limit_kw is not None:
        limit_line(axes, limit_kw / divisor, "site limit")
    axes.set(ylabel=f"Vehicles' load, {unit}")
    legend_above(axes)
    return figure


def plan_plots(result: RunRecord) -> Iterator[Plot]:
    figures, whole = result.summary["agents"], result.timeseries
    off_kwh = {x: figures[x].get("plan_deviation_kwh") for x in agent_settings(result)}
    planned = sorted((x for x in off_kwh if off_kwh[x] is not None), key=lambda x: -off_kwh[x])
    if not (shown := planned[:MOST_PANELS]):
        return
    off_kw = (whole[f"{shown[0]}.kw"] - whole[f"{shown[0]}.plan_kw"]).abs().fillna(0)
    series, span = week_around(whole, off_kw.argmax(), "the largest miss")
    if len(planned) > len(shown):
        span += f" These are the {len(shown)} of {len(planned):,} agents furthest from their plans."

    def draw() -> Figure:
        figure, axes = time_panels(series.time, len(shown), 1.35 if shown[1:] else 2.2)
        for axis, name in zip(axes, shown, strict=True):
            divisor, unit = power_unit(series[f"{name}.kw"].abs().max())
            plan, own = (series[f"{name}.{column}"] / divisor for column in ("plan_kw", "kw"))
            steps(axis, series.time, plan, color=ORANGE, linewidth=2.8, label="plan")
            steps(axis, series.time, own, color=BLUE, linewidth=1, label="delivered")
            axis.set(title=name, ylabel=f"Power, {unit}")
        legend_above(axes[0])
        return figure

    caption = f"The plan in force at the start of each period.{span}"
    yield Plot("Plan against delivery", caption, draw, ["timeseries.csv: NAME.plan_kw", "NAME.kw"])


def shortfall_plots(result: RunRecord) -> Iterator[Plot]:
    if not result.metrics["stays_short"]:
        return
    times, short = result.timeseries.time, short_stays(result)

    def draw() -> Figure:
        by_cause = short.groupby("shortfall_cause").shortfall_kwh.agg(["sum", "size"])
        by_cause = by_cause.sort_values("sum")[-MOST_CAUSES:]
        height = 0.25 * len(by_cause) + 0.1
        figure, (when, causes) = panels(2, 1.55 + height / 2)
        when.get_gridspec().set_height_ratios([1.6, height])  # type: ignore[union-attr]
        period = times.searchsorted(short.departure.fillna(short.arrival), "right") - 1
        by_period = short.shortfall_kwh.groupby(period.clip(min=0)).sum()
        starts, kwh = coarsely(times, by_period.reindex(range(len(times)), fill_value=0), "sum")
        area(when, starts, 0, kwh, color=RED)
        steps(when, starts, kwh, color=RED, linewidth=0.8)
        span = coarse_span(times) if is_long(times) else "period"
        when.set(xlabel="When they left", ylabel=f"Short, kWh a {span}", ylim=(0, None))
        bars = causes.barh(range(len(by_cause)), by_cause["sum"], color=BLUE, height=0.7)
        labels = [f"{x}: {counted(count, 'stay')}" for x, count in by_cause["size"].items()]
        for label in causes.bar_label(bars, labels, padding=4):
            label.set_in_layout(False)
        causes.set(xlabel="Short, kWh", ylabel="Cause", yticks=[])
        causes.margins(x=0.8)
        causes.grid(visible=False)
        return figure

    caption = (
        "Energy that drivers wanted and did not have when they left. A cause is a circumstance, "
        "not blame: one who left early may be short only because the policy put charging off."
    )
    sources = ["sessions.csv: shortfall_kwh", "departure", "shortfall_cause"]
    yield Plot("Drivers' shortfall", caption, draw, sources)


def stock_plots(result: RunRecord) -> Iterator[Plot]:
    series, figures = result.timeseries, result.summary["agents"]
    stations = sorted(
        result.summary["scenario"]["stations"], key=lambda name: -figures[name]["swap_wait_h"]
    )
    if not (shown := stations[:MOST_LINES]):
        return

    def draw() -> Figure:
        queues = any(series[f"{name}.waiting"].any() for name in shown)
        figure, axes = time_panels(series.time, 1 + queues, 1.8)
        labels = {"stock": "Full batteries", "waiting": "Drivers waiting"}
        for axis, (column, label) in zip(axes, labels.items(), strict=False):
            for number, name in enumerate(shown):
                own, style = series[f"{name}.{column}"], series_style(number)
                mean_and_range(axis, series.time, own, label=f" {name}", **style)
            axis.set(ylabel=label, ylim=(0, None))
        legend_above(axes[0])
        return figure

    caption = "Counted at the start of each period." + mean_and_range_words(series.time)
    if len(stations) > len(shown):
        caption += f" These are the {len(shown)} of {len(stations):,} with the longest waits."
    yield Plot(
        "Swap stations' stock", caption, draw, ["timeseries.csv: NAME.stock", "NAME.waiting"]
    )


def regulation_plots(result: RunRecord) -> Iterator[Plot]:
    if "regulation" not in result.tables:
        return
    table, span = result.tables["regulation"], ""
    if len(table) > STEPS_SHOWN:
        last = int(table.shortfall_mw.abs().rolling(STEPS_SHOWN).sum().idxmax())
        table = table.iloc[last - STEPS_SHOWN + 1 : last + 1]
        span = f" Shown: the 24 hours with most shortfall, from {moment(table.time.iloc[0])}."

    def draw() -> Figure:
        figure, (asked, given) = time_panels(times := table.time, 2, 1.8)
        up_mw, down_mw = (table[f"unit_{x}_mw"] + table[f"vehicle_{x}_mw"] for x in ("up", "down"))
        area(asked, times, -down_mw, up_mw, color=GREY, alpha=0.25, label="capacity bought")
        steps(asked, times, table.signal_mw, color="black", label="signal", linewidth=0.8)
        steps(given, times, table.unit_mw, color=BLUE, label="units", linewidth=0.8)
        steps(given, times, table.vehicle_mw, color=ORANGE, label="vehicles", linewidth=0.8)
        steps(given, times, table.shortfall_mw, color="black", label="shortfall")
        for axis, label in ((asked, "Asked, MW"), (given, "Delivered, MW")):
            axis.set(ylabel=label)
            legend_above(axis)
        return figure

    caption = f"Positive is more generation or less charging.{span}"
    sources = ["regulation.csv: signal_mw", "unit_mw", "vehicle_mw", "shortfall_mw"]
    yield Plot("Regulation", caption, draw, sources)
