"""The grid in pictures."""

from collections.abc import Iterator

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from cosim.report.canvas import BLUE, ORANGE, RED, Plot, legend_above, panels, wall_times
from cosim.results.record import RunRecord

MOST_LABELS = 60


def network_plots(result: RunRecord) -> Iterator[Plot]:
    if result.metrics.get("min_voltage_pu") is None:
        return
    yield _diagram(result)
    yield _extremes(result)


def _diagram(result: RunRecord) -> Plot:
    buses, branches = result.tables["buses"].set_index("bus"), result.tables["branches"]
    branches, opened = branches[branches.closed], branches[~branches.closed]
    voltage_pu = result.tables["voltages"][buses.index].min()
    loading = result.tables["loadings"][branches.branch].max().to_numpy()
    broken = set(result.tables["violations"].element)
    place = buses[["x", "y"]]
    is_small = len(buses) <= MOST_LABELS

    figure, (axes,) = panels(1, 5.8)
    ends, open_ends = (
        np.stack([place.loc[each.from_bus], place.loc[each.to_bus]], axis=1)
        for each in (branches, opened)
    )
    axes.add_collection(
        LineCollection(list(open_ends), colors="#9ca3af", linewidths=0.8, linestyles=":")
    )
    widths = np.where(branches.branch.isin(broken), 5, 2.2 if is_small else 1.2)
    axes.add_collection(LineCollection(list(ends), colors="#9ca3af", linewidths=widths + 0.8))
    if (loading > 0).any():
        lines = LineCollection(
            list(ends),
            array=loading,
            cmap="YlOrRd",
            norm=Normalize(0, max(100, np.nanmax(loading))),
            linewidths=widths,
        )
        axes.add_collection(lines)
        figure.colorbar(lines, ax=axes, shrink=0.7, pad=0.01, label="highest loading, %")
        worst = int(np.nanargmax(loading))
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": RED}
        axes.annotate(
            f"{loading[worst]:.0f}%",
            ends[worst].mean(axis=0),
            ha="center",
            va="center",
            fontsize=8,
            bbox=box,
            zorder=2.5,
        )
    outside = [f"voltage at {name}" in broken for name in buses.index]
    dots = axes.scatter(
        place.x,
        place.y,
        c=voltage_pu,
        cmap="GnBu_r",
        s=210 if is_small else 22,
        edgecolors=np.where(outside, RED, "#374151"),
        linewidths=np.where(outside, 2.2, 0.6),
        zorder=3,
    )
    figure.colorbar(dots, ax=axes, shrink=0.7, pad=0.01, label="lowest voltage, pu")
    for name, point in place.iterrows() if is_small else ():
        if len(str(name)) <= 3:
            ink = "white" if dots.norm(voltage_pu[name]) < 0.4 else "black"
            axes.annotate(
                str(name), tuple(point), ha="center", va="center", fontsize=7, color=ink, zorder=4
            )
        else:
            axes.annotate(
                str(name),
                tuple(point),
                (0, -16),
                textcoords="offset points",
                ha="center",
                fontsize=7,
            )

    scenario = result.summary["scenario"]
    at_bus: dict[str, list[str]] = {}
    for name, agent in (scenario["aggregators"] | scenario["stations"]).items():
        at_bus.setdefault(str(agent["bus"]), []).append(name)
    box = {"boxstyle": "round,pad=0.2", "facecolor": "#ffffffe6", "edgecolor": BLUE}
    for bus, names in at_bus.items():
        axes.annotate(
            ", ".join(names),
            tuple(place.loc[bus]),
            (9, 9),
            textcoords="offset points",
            color=BLUE,
            fontsize=8,
            bbox=box,
            zorder=5,
        )
    axes.margins(0.07)
    axes.set_axis_off()
    caption = (
        "The worst of the run at each bus and branch. A red ring or a thick line broke its limit."
    )
    return Plot(
        "Voltages and loadings", caption + " Dotted lines are open." * bool(len(opened)), figure
    )


def _extremes(result: RunRecord) -> Plot:
    series, buses = result.timeseries, result.tables["buses"]
    is_rated = bool(result.metrics["max_loading_percent"])
    figure, axes = panels(1 + is_rated, 2.3, columns=1 + is_rated)
    times = wall_times(axes[0], series.time)
    axes[0].plot(times, series.max_voltage_pu, color=ORANGE, label="highest")
    axes[0].plot(times, series.min_voltage_pu, color=BLUE, label="lowest")
    lowest_bus = result.tables["voltages"][buses.bus].min().argmin()
    axes[0].axhline(buses.lower_limit_pu[lowest_bus], color=RED, linestyle=":", label="limit")
    axes[0].set(title="Voltage", ylabel="pu")
    legend_above(axes[0])
    if is_rated:
        branches = result.tables["branches"]
        worst_branch = result.tables["loadings"][branches.branch].max().argmax()
        axes[1].plot(
            wall_times(axes[1], series.time),
            series.max_loading_percent,
            color=BLUE,
            label="highest",
        )
        axes[1].axhline(
            branches.limit_percent[worst_branch], color=RED, linestyle=":", label="limit"
        )
        axes[1].set(title="Branch loading", ylabel="%")
        legend_above(axes[1])
    caption = "Limits are those of the worst bus and branch. Gaps did not converge."
    return Plot("The grid through the run", caption, figure)
