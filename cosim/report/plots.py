"""A run's plots against time, and its drivers' shortfall."""

from collections.abc import Iterator

import pandas as pd

from cosim.base.wording import counted
from cosim.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Plot,
    legend_above,
    panels,
    power_unit,
    steps,
    wall_times,
)
from cosim.report.site_text import equipped_sites
from cosim.results.record import RunRecord

LONG_RUN_DAYS = 21
MOST_PANELS = 8
STEPS_SHOWN = 288


def _agents(result: RunRecord) -> dict[str, dict]:
    scenario = result.summary["scenario"]
    return scenario["aggregators"] | scenario["stations"]


def _shown(result: RunRecord) -> tuple[pd.DataFrame, str]:
    """The periods to draw one by one: all, or the busiest week of a long run."""
    series, minutes = result.timeseries, result.summary["scenario"]["time"]["step_minutes"]
    if len(series) * minutes <= LONG_RUN_DAYS * 1440:
        return series, ""
    week = 7 * 1440 // minutes
    last = int(series.ev_kw.abs().rolling(week).sum().idxmax())
    shown = series.iloc[last - week + 1 : last + 1]
    return shown, f" Shown: the busiest seven days, from {shown.time.iloc[0]:%Y-%m-%d}."


def load_plots(result: RunRecord) -> Iterator[Plot]:
    series, span = _shown(result)
    agents, has_base = _agents(result), bool(series.base_load_kw.any())
    is_equipped = bool(equipped_sites(result))
    figure, axes = panels(1 + has_base)
    if has_base:
        divisor, unit = power_unit(series.total_load_kw.max())
        steps(
            axes[0],
            series.time,
            (series.total_load_kw - series.ev_kw) / divisor,
            color=GREY,
            label="all but vehicles" if is_equipped else "without vehicles",
        )
        steps(
            axes[0], series.time, series.total_load_kw / divisor, color=BLUE, label="with vehicles"
        )
        axes[0].set(title="Total load", ylabel=unit)
        legend_above(axes[0])
    divisor, unit = power_unit(series.ev_kw.abs().max())
    for name in agents if 1 < len(agents) <= MOST_PANELS else ():
        steps(axes[-1], series.time, series[f"{name}.kw"] / divisor, label=f" {name}", linewidth=1)
    steps(axes[-1], series.time, series.ev_kw / divisor, color="black", label="all vehicles")
    # An equipped site's limit is on its meter, which has a plot of its own.
    limits_kw = [agent["site_limit_kw"] for agent in agents.values()]
    if len(limits_kw) == 1 and limits_kw[0] is not None and not is_equipped:
        axes[-1].axhline(limits_kw[0] / divisor, color=RED, linestyle=":", label="site limit")
    axes[-1].set(title="Vehicles' load", ylabel=unit)
    legend_above(axes[-1])
    yield Plot(
        "Load", f"Mean power in each period. Below zero, vehicles feed the grid.{span}", figure
    )

    if span:
        whole = result.timeseries
        figure, (axis,) = panels(1)
        daily = (
            whole.ev_kw.groupby(wall_times(axis, whole.time).dt.normalize()).agg(["max", "mean"])
            / divisor
        )
        axis.fill_between(
            daily.index,
            daily["max"],
            step="post",
            color=BLUE,
            alpha=0.35,
            linewidth=0,
            label="peak",
        )
        axis.fill_between(
            daily.index, daily["mean"], step="post", color=BLUE, linewidth=0, label="mean"
        )
        axis.set(ylabel=unit)
        legend_above(axis)
        yield Plot("Load, day by day", "The vehicles' load over the whole run.", figure)


def plan_plots(result: RunRecord) -> Iterator[Plot]:
    series, span = _shown(result)
    figures = result.summary["agents"]
    planned = [name for name in _agents(result) if "plan_deviation_kwh" in figures[name]]
    if not planned:
        return
    if len(planned) > MOST_PANELS:
        planned = sorted(planned, key=lambda name: -figures[name]["plan_deviation_kwh"])[
            :MOST_PANELS
        ]
        span += f" These are the {MOST_PANELS} agents furthest from their plans."
    figure, axes = panels(len(planned), 2.3, columns=min(len(planned), 2))
    for axis, name in zip(axes, planned, strict=True):
        divisor, unit = power_unit(series[f"{name}.kw"].abs().max())
        steps(
            axis,
            series.time,
            series[f"{name}.plan_kw"] / divisor,
            color=ORANGE,
            linewidth=2.6,
            label="plan",
        )
        steps(
            axis,
            series.time,
            series[f"{name}.kw"] / divisor,
            color=BLUE,
            linewidth=1,
            label="delivered",
        )
        axis.set(title=name, ylabel=unit)
        legend_above(axis)
    yield Plot(
        "Plan against delivery", f"The plan in force at the start of each period.{span}", figure
    )


def shortfall_plots(result: RunRecord) -> Iterator[Plot]:
    if not result.metrics["stays_short"]:
        return
    short = result.sessions[result.sessions.shortfall_cause != ""]
    by_cause = (
        short.groupby("shortfall_cause").shortfall_kwh.agg(["sum", "size"]).sort_values("sum")
    )
    figure, (causes, sizes) = panels(2, columns=2)
    bars = causes.barh(by_cause.index, by_cause["sum"], color=BLUE, height=0.6)
    causes.bar_label(bars, [counted(count, "stay") for count in by_cause["size"]], padding=3)
    causes.set(title="By cause", xlabel="kWh short", ylim=(-0.6, max(len(by_cause), 3) - 0.4))
    causes.margins(x=0.25)
    causes.grid(axis="y", visible=False)
    sizes.hist(short.shortfall_kwh, bins=30, range=(0, short.shortfall_kwh.max()), color=BLUE)
    sizes.set(title="By size", xlabel="kWh short in one stay", ylabel="stays")
    sizes.locator_params(axis="y", integer=True)
    yield Plot(
        "Drivers' shortfall", "Energy that drivers wanted and did not have when they left.", figure
    )


def stock_plots(result: RunRecord) -> Iterator[Plot]:
    stations = list(result.summary["scenario"]["stations"])
    if not stations:
        return
    series, span = _shown(result)
    queues = any(series[f"{name}.waiting"].any() for name in stations)
    figure, axes = panels(1 + queues, 2.3)
    for axis, column, label in zip(
        axes, ("stock", "waiting"), ("full batteries", "drivers waiting"), strict=False
    ):
        for name in stations:
            axis.plot(wall_times(axis, series.time), series[f"{name}.{column}"], label=f" {name}")
        axis.set(ylabel=label, ylim=(0, None))
    legend_above(axes[0])
    yield Plot("Swap stations' stock", f"Counted at the start of each period.{span}", figure)


def regulation_plots(result: RunRecord) -> Iterator[Plot]:
    if "regulation" not in result.tables:
        return
    table, span = result.tables["regulation"], ""
    if len(table) > STEPS_SHOWN:
        last = int(table.shortfall_mw.rolling(STEPS_SHOWN).sum().idxmax())
        table = table.iloc[last - STEPS_SHOWN + 1 : last + 1]
        span = (
            f" Shown: the 24 hours with most shortfall, from {table.time.iloc[0]:%Y-%m-%d %H:%M}."
        )
    figure, (asked, given) = panels(2)
    steps(asked, table.time, table.signal_mw, color="black", label="signal", linewidth=0.9)
    steps(asked, table.time, table.unit_up_mw + table.vehicle_up_mw, color=GREY, label="capacity")
    steps(asked, table.time, -table.unit_down_mw - table.vehicle_down_mw, color=GREY)
    for column, color, label in (
        ("unit_mw", BLUE, "units"),
        ("vehicle_mw", ORANGE, "vehicles"),
        ("shortfall_mw", RED, "shortfall"),
    ):
        steps(given, table.time, table[column], color=color, label=label, linewidth=0.9)
    for axis, title in ((asked, "Asked"), (given, "Delivered")):
        axis.set(title=title, ylabel="MW")
        legend_above(axis)
    yield Plot("Regulation", f"Positive is more generation or less charging.{span}", figure)


def policy_plots(result: RunRecord) -> Iterator[Plot]:
    for chart in result.summary["charts"]:
        table = result.tables[chart["table"]]
        figure, (axis,) = panels(1)
        x = table[chart["x"]]
        if x.dtype.kind == "M":
            x = wall_times(axis, x)
        else:
            axis.set(xlabel=chart["x"].replace("_", " "))
        styles = {
            "line": {},
            "step": {"drawstyle": "steps-post"},
            "scatter": {"marker": "o", "linestyle": ""},
        }
        for column in chart["y"]:
            axis.plot(
                x,
                table[column],
                label=column.replace("_", " "),
                markersize=4,
                **styles[chart["kind"]],
            )
        axis.set(ylabel=chart["y_label"])
        if len(chart["y"]) > 1:
            legend_above(axis)
        yield Plot(chart["title"], "", figure)
