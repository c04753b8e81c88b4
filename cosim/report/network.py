"""The grid in pictures."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from cosim.report import parts
from cosim.report.canvas import BLUE, ORANGE, RED, Plot, legend_above, panels, wall_times
from cosim.report.grid_text import limit_label
from cosim.results.record import RunRecord

MOST_NUMBERED, MOST_NAMED = 60, 20
LINE_GREY, INK = "#9ca3af", "#374151"


class _Map:
    """A network's branches, on a figure of their own."""

    def __init__(self, buses: pd.DataFrame, branches: pd.DataFrame) -> None:
        self.figure, (self.axes,) = panels(1, 4.4)
        self.place = buses.set_index("bus")[["x", "y"]]
        self.branches = branches[branches.closed]
        self.ends = self._ends(self.branches)
        opened = list(self._ends(branches[~branches.closed]))
        self.legend = " Dotted lines are open." * bool(opened)
        self.axes.add_collection(
            LineCollection(opened, colors=LINE_GREY, linewidths=0.8, linestyles=":")
        )
        self.axes.margins(0.09)
        self.axes.set_axis_off()

    def lines(self, widths: np.ndarray | float, **style: object) -> LineCollection:
        drawn = LineCollection(list(self.ends), linewidths=widths, capstyle="round", **style)
        self.axes.add_collection(drawn)
        return drawn

    def point_out(self, labels: Mapping[str, str]) -> None:
        """Rings each element, and leads a line to its label at the nearer edge."""
        places = {f"voltage at {bus}": xy for bus, *xy in self.place.itertuples()}
        places |= dict(zip(self.branches.branch, self.ends.mean(axis=1), strict=True))
        middle, taken = (self.place.min() + self.place.max()).to_numpy() / 2, set[tuple]()
        for element, label in labels.items():
            right, top = (np.array(places[element]) > middle).tolist()
            corners = [(right, top), (not right, top), (right, not top), (not right, not top)]
            taken.add(corner := next(each for each in corners if each not in taken))
            self.axes.scatter(*places[element], s=620, fc="none", ec=RED, lw=2.2, zorder=6)
            self.axes.annotate(
                label,
                tuple(places[element]),
                (float(corner[0]), float(corner[1])),
                textcoords="axes fraction",
                ha="right" if corner[0] else "left",
                va="bottom" if corner[1] else "top",
                bbox={"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": RED},
                arrowprops={"arrowstyle": "-", "color": RED, "shrinkB": 13, "linestyle": "--"},
                zorder=6,
            )

    def _ends(self, branches: pd.DataFrame) -> np.ndarray:
        return np.stack(
            [self.place.loc[branches.from_bus], self.place.loc[branches.to_bus]], axis=1
        )


def network_plots(result: RunRecord) -> Iterator[Plot]:
    if result.metrics.get("min_voltage_pu") is None:
        return
    yield _diagram(result)
    yield _extremes(result)


def marked_network(
    buses: pd.DataFrame, branches: pd.DataFrame, labels: Mapping[str, str], caption: str
) -> Any:
    """With up to four elements pointed out."""

    def draw() -> Figure:
        drawing = _Map(buses, branches)
        drawing.lines(1.4, colors=LINE_GREY)
        size = min(2000 / len(buses), 30)
        drawing.axes.scatter(*drawing.place.to_numpy().T, s=size, c=INK, zorder=3)
        drawing.point_out(labels)
        return drawing.figure

    caption += " Dotted lines are open." * (not branches.closed.all())
    return parts.Plot("What limits first", caption, draw)


def _diagram(result: RunRecord) -> Plot:
    drawing = _Map(result.tables["buses"], result.tables["branches"])
    figure, axes, place = drawing.figure, drawing.axes, drawing.place
    voltage_pu = result.tables["voltages"][place.index].min()
    loading = result.tables["loadings"][drawing.branches.branch].max().to_numpy()
    broken = set(result.tables["violations"].element)
    is_numbered = len(place) <= MOST_NUMBERED and all(len(str(bus)) <= 3 for bus in place.index)
    size = 210 if is_numbered or len(place) <= MOST_NAMED else np.clip(4000 / len(place), 5, 70)

    widths = np.where(drawing.branches.branch.isin(broken), 5, 2.2 if size > 20 else 1.6)
    drawing.lines(widths + 0.8, colors=LINE_GREY)
    if (loading > 0).any():
        scale = Normalize(0, max(100, np.nanmax(loading)))
        lines = drawing.lines(widths, array=loading, cmap="YlOrRd", norm=scale)
        figure.colorbar(lines, ax=axes, shrink=0.7, pad=0.01, label="highest loading, %")
    outside = np.array([f"voltage at {name}" in broken for name in place.index])
    dots = axes.scatter(
        place.x,
        place.y,
        c=voltage_pu,
        cmap="GnBu_r",
        s=size,
        edgecolors=np.where(outside, RED, INK),
        linewidths=np.where(outside, 2.2, 0.6) * min(size / 40, 1),
        zorder=3,
    )
    figure.colorbar(dots, ax=axes, shrink=0.7, pad=0.01, label="lowest voltage, pu")
    for name, point in place.iterrows() if size == 210 else ():
        is_dark = is_numbered and dots.norm(voltage_pu[name]) < 0.4
        axes.annotate(
            str(name),
            tuple(point),
            (0, 0 if is_numbered else -14),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=7,
            color="white" if is_dark else "black",
            zorder=4,
        )
    caption = (
        "The worst of the run at each bus and branch. A red edge or a thick line broke its limit."
    )
    caption += _mark_agents(axes, place, result, size)
    if limiting := result.summary.get("limiting"):
        drawing.point_out({limiting["element"]: limit_label(limiting)})
        caption += " The large ring limits first."
    return Plot("Voltages and loadings", caption + drawing.legend, figure)


def _mark_agents(axes: Axes, place: pd.DataFrame, result: RunRecord, size: float) -> str:
    """Returns what the caption must explain."""
    scenario = result.summary["scenario"]
    at_bus: dict[str, list[str]] = {}
    for name, agent in (scenario["aggregators"] | scenario["stations"]).items():
        if agent["bus"] is not None:
            at_bus.setdefault(str(agent["bus"]), []).append(name)
    box = {"boxstyle": "round,pad=0.2", "facecolor": "#ffffffe6", "edgecolor": BLUE}
    for bus, names in at_bus.items() if len(at_bus) <= MOST_NAMED else ():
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
    homes = set(result.sessions.get("bus", ())) | set(at_bus)
    homes -= set(at_bus) if len(at_bus) <= MOST_NAMED else set()
    marked = place[place.index.isin(homes)]
    axes.scatter(marked.x, marked.y, s=1.5 * size + 35, marker="s", fc="none", ec=BLUE, zorder=4)
    return " A square has vehicles." * bool(len(marked))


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
