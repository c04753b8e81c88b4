"""Plots of an equipped site: what passes its meter, and its lines' currents."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cosim.base.phases import LINES
from cosim.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Plot,
    legend_above,
    panels,
    power_unit,
    step_edges,
    steps,
)
from cosim.report.site_text import circuit_peaks, equipped_sites
from cosim.results.record import RunRecord

MOST_SITES, MOST_CIRCUITS, DAYS_SHOWN = 4, 6, 7
COLORS = {"building": "#b6bcc6", "vehicles": BLUE, "battery": GREEN, "solar": ORANGE}


def site_plots(result: RunRecord) -> Iterator[Plot]:
    sites, minutes = equipped_sites(result), result.summary["scenario"]["time"]["step_minutes"]
    week = DAYS_SHOWN * 1440 // minutes
    is_long = len(result.timeseries) > week + 1440 // minutes
    for name in sorted(sites, key=lambda each: -sites[each]["site_peak_kw"])[:MOST_SITES]:
        own = result.timeseries.set_index("time")
        own = own[[each for each in own if each.startswith(f"{name}.")]]
        own = own.rename(columns=lambda each, name=name: each.removeprefix(f"{name}."))
        shown, span = own, ""
        if is_long:
            first = int(np.clip(own.meter_kw.argmax() - week // 2, 0, len(own) - week))
            shown = own.iloc[first : first + week]
            span = f" Shown: the seven days around the peak, from {shown.index[0]:%Y-%m-%d}."
        if len(sites) > MOST_SITES:
            span += f" Only the {MOST_SITES} sites with the highest peaks are drawn."
        yield _meter_plot(name, shown, span)
        if is_long:
            yield _daily_plot(name, own, minutes / 60)
        limits_a = {each[1]: each[4] for each in circuit_peaks(result) if each[0] == name}
        if limits_a:
            yield _circuit_plot(name, own, limits_a, is_long)


def _parts(own: pd.DataFrame) -> dict[str, pd.Series]:
    """They add up to the meter."""
    solar_kw = own.curtailed_kw - own.solar_kw if "solar_kw" in own else None
    parts = (own.get("building_kw"), own.kw, own.get("battery_kw"), solar_kw)
    return {name: kw for name, kw in zip(COLORS, parts, strict=True) if kw is not None}


def _stack(axes: Axes, parts: dict[str, pd.Series]) -> None:
    """What draws is stacked above zero, and what gives below."""
    above = below = np.zeros(1)
    for name, part in parts.items():
        edges, values = step_edges(axes, part.index.to_series(), part)
        style = {"step": "post", "color": COLORS.get(name, "#fbe7b9"), "linewidth": 0}
        axes.fill_between(edges, above, above := above + values.clip(min=0), label=name, **style)
        axes.fill_between(edges, below, below := below + values.clip(max=0), **style)
    axes.use_sticky_edges = False


def _limit(axes: Axes, values: pd.Series, label: str | None = "limit") -> None:
    steps(axes, values.index.to_series(), values, color=RED, linestyle="--", label=label)


def _meter_plot(name: str, own: pd.DataFrame, span: str) -> Plot:
    has_battery, times, parts = "battery_kwh" in own, own.index.to_series(), _parts(own)
    figure, axes = panels(1 + has_battery, 2.4 if has_battery else 3.2)
    if "curtailed_kw" in own and own.curtailed_kw.max() > 1e-3:
        parts["curtailed"] = -own.curtailed_kw
    reach_kw = max(kw.abs().max() for kw in [*parts.values(), own.meter_kw])
    divisor, unit = power_unit(reach_kw)
    _stack(axes[0], {part: kw / divisor for part, kw in parts.items()})
    steps(axes[0], times, own.meter_kw / divisor, color="black", linewidth=1, label="meter")
    if "import_limit_kw" in own:
        if own.import_limit_kw.min() <= 4 * reach_kw:
            _limit(axes[0], own.import_limit_kw / divisor)
        else:
            span += " The limit is far above the plot."
    if "export_limit_kw" in own and (-own.meter_kw > own.export_limit_kw / 4).any():
        _limit(axes[0], -own.export_limit_kw / divisor, "export limit")
    axes[0].set(ylabel=unit)
    legend_above(axes[0])
    if has_battery:
        axes[0].get_gridspec().set_height_ratios([3, 1])  # type: ignore[union-attr]
        edges, _ = step_edges(axes[1], times, own.battery_kwh)
        axes[1].fill_between(edges[1:], own.battery_kwh, color=GREEN, linewidth=0)
        axes[1].set(title="In the battery", ylabel="kWh", xlim=edges[[0, -1]], ylim=(0, None))
    caption = (
        "Mean power in each period. What draws is stacked above zero, and what gives below. "
        "The limits hold their sum, the meter."
    )
    return Plot(f"{name}: the meter", caption + span, figure)


def _by_day(values: pd.DataFrame | pd.Series) -> "pd.api.typing.DataFrameGroupBy":
    return values.groupby(pd.DatetimeIndex(values.index).tz_localize(None).normalize())


def _daily_plot(name: str, own: pd.DataFrame, step_h: float) -> Plot:
    figure, (peaks, energy) = panels(2, 2.3)
    highest = _by_day(own).max()
    divisor, unit = power_unit(highest.meter_kw.abs().max())
    days = highest.index.to_series()
    if "building_kw" in own:
        steps(peaks, days, highest.building_kw / divisor, color=GREY, label="building")
    steps(peaks, days, highest.meter_kw / divisor, color="black", label="meter")
    if "import_limit_kw" in own and own.import_limit_kw.min() <= 4 * own.meter_kw.max():
        _limit(peaks, highest.import_limit_kw / divisor)
    peaks.axhline(0, linewidth=0)
    peaks.set(title="Highest period", ylabel=unit)
    _stack(energy, {x: _by_day(kw).sum() * step_h / divisor for x, kw in _parts(own).items()})
    energy.set(title="Net energy", ylabel=f"{unit}h")
    for axes in (peaks, energy):
        legend_above(axes)
    return Plot(f"{name}: the meter, day by day", "Over the whole run.", figure)


def _circuit_plot(name: str, own: pd.DataFrame, limits_a: dict[str, float], is_long: bool) -> Plot:
    shown = list(limits_a)[:MOST_CIRCUITS]
    peaks = _by_day(own).max() if is_long else own
    figure, axes = panels(len(shown), 1.7 if shown[1:] else 2.3)
    for axis, circuit in zip(axes, shown, strict=True):
        # Thinner in turn, so that lines with equal currents all show.
        for line, width in zip(LINES, (2.4, 1.5, 0.8), strict=True):
            peak_a = peaks[f"{circuit}.{line}_peak_a"]
            steps(axis, peaks.index.to_series(), peak_a, linewidth=width, label=line)
        axis.axhline(limits_a[circuit], color=RED, linestyle="--", label="limit")
        axis.set(title=circuit, ylabel="A", ylim=(0, 1.1 * limits_a[circuit] or 1))
    legend_above(axes[0])
    caption = f"The highest current on each line in each {'day' if is_long else 'period'}."
    if len(limits_a) > len(shown):
        caption += f" These are the {len(shown)} fullest of {len(limits_a)} circuits."
    return Plot(f"{name}: the circuits", caption, figure)
