"""The grid in pictures."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from cosim.report.amounts import listed
from cosim.report.canvas import BLUE, ORANGE, RED, legend_above, limit_line, panels, steps
from cosim.report.grid_text import limit_label
from cosim.report.parts import Plot
from cosim.report.time_axes import coarse_span, coarsely, is_long, time_panels
from cosim.report.verdict import agent_settings
from cosim.results.record import RunRecord

MOST_NUMBERED, MOST_NAMED = 60, 20
LINE_GREY, INK = "#9ca3af", "#374151"


class _Map:
    """A network's branches, on a figure of their own."""

    def __init__(self, buses: pd.DataFrame, branches: pd.DataFrame) -> None:
        self.figure, (self.axes,) = panels(1, 4.4)
        self.figure.set_layout_engine("none")
        self.axes.set_position((0.02, 0.16, 0.96, 0.76))
        self.place = buses.set_index("bus")[["x", "y"]]
        self.branches = branches[branches.closed]
        self.ends = self._ends(self.branches)
        opened = list(self._ends(branches[~branches.closed]))
        self.axes.add_collection(
            LineCollection(opened, colors=LINE_GREY, linewidths=0.8, linestyles=":")
        )
        self.axes.margins(0.06)
        self.axes.set_axis_off()

    def lines(self, widths: np.ndarray | float, **style: object) -> LineCollection:
        drawn = LineCollection(list(self.ends), linewidths=widths, capstyle="round", **style)
        self.axes.add_collection(drawn)
        return drawn

    def scale(self, colored: ScalarMappable, left: float, label: str) -> None:
        bar = self.figure.add_axes((left, 0.1, 0.4, 0.022))
        self.figure.colorbar(colored, bar, orientation="horizontal", label=label)
        bar.locator_params(nbins=5)

    def point_out(self, labels: Mapping[str, str]) -> None:
        """Rings each element, and leads a line to its label at the nearer edge."""
        places = {f"voltage at {bus}": xy for bus, *xy in self.place.itertuples()}
        places |= dict(zip(self.branches.branch, self.ends.mean(axis=1), strict=True))
        middle, taken = (self.place.min() + self.place.max()).to_numpy() / 2, set[tuple]()
        for element, label in labels.items():
            right, top = (np.array(places[element]) > middle).tolist()
            corners = [(right, top), (not right, top), (right, not top), (not right, not top)]
            taken.add(corner := next(each for each in corners if each not in taken))
            self.axes.scatter(*places[element], s=420, fc="none", ec=RED, lw=2.2, zorder=6)
            self.axes.annotate(
                label,
                tuple(places[element]),
                (0.98 if corner[0] else 0.02, 0.98 if corner[1] else 0.15),
                textcoords="figure fraction",
                ha="right" if corner[0] else "left",
                va="top" if corner[1] else "bottom",
                bbox={"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": RED},
                arrowprops={"arrowstyle": "-", "color": RED, "shrinkB": 10, "linestyle": "--"},
                zorder=6,
            )

    def _ends(self, branches: pd.DataFrame) -> np.ndarray:
        return np.stack(
            [self.place.loc[branches.from_bus], self.place.loc[branches.to_bus]], axis=1
        )


def network_plots(result: RunRecord) -> Iterator[Plot]:
    if result.metrics.get("min_voltage_pu") is None:
        return
    named, squared = _agents_places(result)
    caption = "The worst of the run at each bus and branch."
    caption += " A red edge or a thick line broke its limit." * bool(
        len(result.tables["violations"])
    )
    caption += " A square has vehicles." * bool(squared)
    caption += " The large ring limits first." * bool(result.summary.get("limiting"))
    caption += " Dotted lines are open." * (not result.tables["branches"].closed.all())
    draw = partial(_diagram, result, named, squared)
    yield Plot("Voltages and loadings", caption, draw, ["voltages.csv", "loadings.csv"])

    times = result.timeseries.time
    caption = f"The extremes of each {coarse_span(times) if is_long(times) else 'period'}. "
    caption += "Limits are those of the worst bus and branch."
    caption += " Gaps did not converge." * bool(result.metrics["periods_not_converged"])
    sources = ["timeseries.csv: min_voltage_pu", "max_voltage_pu", "max_loading_percent"]
    yield Plot("The grid through the run", caption, partial(_extremes, result), sources)


def marked_network(
    buses: pd.DataFrame, branches: pd.DataFrame, labels: Mapping[str, str], caption: str
) -> Plot:
    """With up to four elements pointed out."""

    def draw() -> Figure:
        drawing = _Map(buses, branches)
        drawing.lines(1.4, colors=LINE_GREY)
        size = min(2000 / len(buses), 30)
        drawing.axes.scatter(*drawing.place.to_numpy().T, s=size, c=INK, zorder=3)
        drawing.point_out(labels)
        return drawing.figure

    caption += " Dotted lines are open." * (not branches.closed.all())
    return Plot("What limits first", caption, draw)


def _diagram(result: RunRecord, named: dict[str, list[str]], squared: set[str]) -> Figure:
    drawing = _Map(result.tables["buses"], result.tables["branches"])
    figure, axes, place = drawing.figure, drawing.axes, drawing.place
    voltage_pu = result.tables["voltages"][place.index].min()
    loading = result.tables["loadings"][drawing.branches.branch].max().to_numpy()
    broken = set(result.tables["violations"].element)
    is_numbered = len(place) <= MOST_NUMBERED and all(len(str(bus)) <= 3 for bus in place.index)
    size = 150 if is_numbered or len(place) <= MOST_NAMED else np.clip(2400 / len(place), 4, 50)

    widths = np.where(drawing.branches.branch.isin(broken), 5, 2.2 if size > 20 else 1.6)
    drawing.lines(widths + 0.8, colors=LINE_GREY)
    if (loading > 0).any():
        scale = Normalize(0, max(100, np.nanmax(loading)))
        lines = drawing.lines(widths, array=loading, cmap="YlOrRd", norm=scale)
        drawing.scale(lines, 0.54, "Lines: highest loading, %")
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
    drawing.scale(dots, 0.06, "Buses: lowest voltage, pu")
    for name, point in place.iterrows() if size == 150 else ():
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
    _mark_agents(axes, place, named, squared, size)
    if limiting := result.summary.get("limiting"):
        drawing.point_out({limiting["element"]: limit_label(limiting)})
    return figure


def _agents_places(result: RunRecord) -> tuple[dict[str, list[str]], set[str]]:
    """The names to write at buses, and the other buses that have vehicles."""
    named: dict[str, list[str]] = {}
    for name, agent in agent_settings(result).items():
        if agent["bus"] is not None:
            named.setdefault(str(agent["bus"]), []).append(name)
    homes = set(result.sessions.get("bus", ()))
    return (named, homes - set(named)) if len(named) <= MOST_NAMED else ({}, homes | set(named))


def _mark_agents(
    axes: Axes, place: pd.DataFrame, named: dict[str, list[str]], squared: set[str], size: float
) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "#ffffffe6", "edgecolor": BLUE}
    for bus, names in named.items():
        axes.annotate(
            listed(names, 2),
            tuple(place.loc[bus]),
            (8, 8),
            textcoords="offset points",
            ha="left" if place.x[bus] < place.x.quantile(0.9) else "center",
            color=BLUE,
            fontsize=8,
            bbox=box,
            zorder=5,
        )
    marked = place[place.index.isin(squared)]
    axes.scatter(marked.x, marked.y, s=1.5 * size + 25, marker="s", fc="none", ec=BLUE, zorder=4)


def _extremes(result: RunRecord) -> Figure:
    series, buses, branches = result.timeseries, result.tables["buses"], result.tables["branches"]
    is_rated, times = bool(result.metrics["max_loading_percent"]), result.timeseries.time
    figure, axes = time_panels(times, 1 + is_rated, 1.6)
    highest, lowest = series.max_voltage_pu, series.min_voltage_pu
    steps(axes[-1], *coarsely(times, highest, "max"), color=ORANGE, ls="--", label="highest")
    steps(axes[-1], *coarsely(times, lowest, "min"), color=BLUE, label="lowest")
    voltages_pu = result.tables["voltages"][buses.bus]
    lower_pu = buses.lower_limit_pu[voltages_pu.min().argmin()]
    upper_pu = buses.upper_limit_pu[voltages_pu.max().argmax()]
    limit_line(axes[-1], lower_pu)
    if upper_pu - highest.max() < max(lowest.min() - lower_pu, 0.01):
        limit_line(axes[-1], upper_pu, None)
    axes[-1].set(ylabel="Voltage, pu")
    if is_rated:
        loadings = coarsely(times, series.max_loading_percent, "max")
        steps(axes[0], *loadings, color=BLUE, label="fullest branch")
        limit = branches.limit_percent[result.tables["loadings"][branches.branch].max().argmax()]
        limit_line(axes[0], limit)
        axes[0].set(ylabel="Loading, %")
    for each in axes:
        legend_above(each)
    return figure
