"""Plots of an equipped site: what passes its meter, and its lines' currents."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.base.phases import LINES
from cosim.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    legend_above,
    power_unit,
    step_edges,
    steps,
)
from cosim.report.parts import Plot
from cosim.report.site_text import circuit_peaks, equipped_sites
from cosim.report.time_axes import coarse_span, coarsely, is_long, time_panels, week_around
from cosim.report.verdict import step_h
from cosim.results.record import RunRecord

MOST_SITES, MOST_CIRCUITS = 4, 6
COLORS = {"building": "#b6bcc6", "vehicles": BLUE, "battery": GREEN, "solar": ORANGE}


def site_plots(result: RunRecord) -> Iterator[Plot]:
    sites, series, peaks = equipped_sites(result), result.timeseries, circuit_peaks(result)
    worst_first = sorted(
        sites, key=lambda x: (-sites[x]["over_limit_kwh"], -sites[x]["site_peak_kw"])
    )
    for name in worst_first[:MOST_SITES]:
        own = series[[each for each in series if each.startswith(f"{name}.")]]
        own = own.rename(columns=lambda each, name=name: each.removeprefix(f"{name}."))
        own = own.assign(time=series.time)
        shown, span = week_around(own, own.meter_kw.argmax(), "the peak")
        if len(sites) > MOST_SITES:
            span += f" Only {MOST_SITES} of {len(sites):,} sites are drawn: those furthest beyond "
            span += "their limits, or else with the highest peaks."
        caption = (
            "Mean power in each period: consumption is stacked above zero, and supply below. "
            "The limit applies to their sum, the black line of the meter."
        )
        caption += " The limit is far above the plot." * (
            "import_limit_kw" in shown and not _is_limit_near(shown)
        )
        wanted = ("building_kw", "kw", "battery_kw", "solar_kw", "curtailed_kw", "battery_kwh")
        sources = [f"timeseries.csv: {name}.meter_kw", *(f".{x}" for x in wanted if x in own)]
        yield Plot(f"{name}: the meter", caption + span, partial(_meter, shown), sources)
        each = coarse_span(own.time) if is_long(own.time) else "period"
        if is_long(own.time):
            draw = partial(_long_meter, own, step_h(result))
            caption = f"Each {each}'s highest period, and its net energy."
            yield Plot(f"{name}: the meter over the whole run", caption, draw, sources)
        if limits_a := {peak[1]: peak[4] for peak in peaks if peak[0] == name}:
            caption = f"The highest current on each line in each {each}."
            if len(limits_a) > MOST_CIRCUITS:
                caption += f" These are the {MOST_CIRCUITS} fullest of {len(limits_a)} circuits."
            draw = partial(_circuits, own, dict(list(limits_a.items())[:MOST_CIRCUITS]))
            sources = [f"timeseries.csv: {name}.CIRCUIT.LINE_peak_a"]
            yield Plot(f"{name}: the circuits", caption, draw, sources)


def _parts(own: pd.DataFrame) -> dict[str, pd.Series]:
    """They add up to the meter."""
    solar_kw = own.curtailed_kw - own.solar_kw if "solar_kw" in own else None
    parts = (own.get("building_kw"), own.kw, own.get("battery_kw"), solar_kw)
    return {name: kw for name, kw in zip(COLORS, parts, strict=True) if kw is not None}


def _reach_kw(own: pd.DataFrame) -> float:
    return max(kw.abs().max() for kw in [*_parts(own).values(), own.meter_kw])


def _is_limit_near(own: pd.DataFrame) -> bool:
    return "import_limit_kw" in own and bool(own.import_limit_kw.min() <= 4 * _reach_kw(own))


def _stack(axes: Axes, times: pd.Series, parts: dict[str, pd.Series]) -> None:
    """What draws is stacked above zero, and what gives below."""
    above = below = np.zeros(1)
    for name, part in parts.items():
        edges, values = step_edges(axes, times, part)
        style = {"step": "post", "color": COLORS.get(name, "#fbe7b9"), "linewidth": 0}
        axes.fill_between(edges, above, above := above + values.clip(min=0), label=name, **style)
        axes.fill_between(edges, below, below := below + values.clip(max=0), **style)
    axes.use_sticky_edges = False


def _meter(own: pd.DataFrame) -> Figure:
    has_battery, times, parts = "battery_kwh" in own, own.time, _parts(own)
    figure, axes = time_panels(times, 1 + has_battery, 1.7 if has_battery else 2.5)
    if "curtailed_kw" in own and own.curtailed_kw.max() > 1e-3:
        parts["curtailed"] = -own.curtailed_kw
    divisor, unit = power_unit(_reach_kw(own))
    _stack(axes[0], times, {part: kw / divisor for part, kw in parts.items()})
    steps(axes[0], times, own.meter_kw / divisor, color="black", linewidth=1, label="meter")
    if _is_limit_near(own):
        steps(axes[0], times, own.import_limit_kw / divisor, color=RED, ls="--", label="limit")
    if "export_limit_kw" in own and (-own.meter_kw > own.export_limit_kw / 4).any():
        limit = -own.export_limit_kw / divisor
        steps(axes[0], times, limit, color=RED, linestyle=":", label="export limit")
    axes[0].set(ylabel=f"Power, {unit}")
    legend_above(axes[0])
    if has_battery:
        axes[0].get_gridspec().set_height_ratios([3, 1])  # type: ignore[union-attr]
        edges, _ = step_edges(axes[1], times, own.battery_kwh)
        axes[1].fill_between(edges[1:], own.battery_kwh, color=GREEN, linewidth=0)
        axes[1].set(ylabel="Stored, kWh", xlim=edges[[0, -1]], ylim=(0, None))
    return figure


def _long_meter(own: pd.DataFrame, period_h: float) -> Figure:
    figure, (peaks, energy) = time_panels(own.time, 2, 1.8)
    divisor, unit = power_unit(own.meter_kw.abs().max())
    for column, label, color, dashes in (
        ("building_kw", "building", GREY, ":"),
        ("meter_kw", "meter", "black", "-"),
        ("import_limit_kw", "limit", RED, "--"),
    ):
        if column in own and (label != "limit" or _is_limit_near(own)):
            days, highest = coarsely(own.time, own[column] / divisor, "max")
            steps(peaks, days, highest, color=color, linestyle=dashes, label=label)
    peaks.axhline(0, linewidth=0)
    peaks.set(ylabel=f"Highest power, {unit}")
    scale = period_h / divisor
    _stack(
        energy, days, {x: coarsely(own.time, scale * kw, "sum")[1] for x, kw in _parts(own).items()}
    )
    energy.set(ylabel=f"Energy, {unit}h a {coarse_span(own.time)}")
    for axes in (peaks, energy):
        legend_above(axes)
    return figure


def _circuits(own: pd.DataFrame, limits_a: dict[str, float]) -> Figure:
    figure, axes = time_panels(own.time, len(limits_a), 1.3 if len(limits_a) > 1 else 2.0)
    for axis, (circuit, limit_a) in zip(axes, limits_a.items(), strict=True):
        # Thinner in turn, so that lines with equal currents all show.
        for line, color, width in zip(LINES, (BLUE, ORANGE, "black"), (2.4, 1.4, 0.6), strict=True):
            peaks = coarsely(own.time, own[f"{circuit}.{line}_peak_a"], "max")
            steps(axis, *peaks, color=color, linewidth=width, label=line)
        axis.axhline(limit_a, color=RED, linestyle="--", label="limit")
        axis.set(title=circuit, ylabel="Current, A", ylim=(0, 1.1 * limit_a or 1))
    legend_above(axes[0])
    return figure
