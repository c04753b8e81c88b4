"""The look of every figure, and its way into a page or a notebook."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cosim.report.layout import ColumnLayout

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#6b7280"
PINK, SKY = "#cc79a7", "#56b4e9"
COLORS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY)
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)), "-", (0, (2, 2)), (0, (8, 2)))
MARKERS = "os^DvPX"
WIDTH, DPI = 7.2, 150
"""Inches, as wide as a journal's two columns, and dots in each."""
STYLE = {
    "axes.prop_cycle": matplotlib.cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "axes.titley": 1.0,  # spares the search for a free place
    "grid.color": "#e5e7eb",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # users' names may hold dollar signs
}


class ReportFigure(Figure):
    """Keeps its look wherever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with house_style():  # ticks are made only now
            super().draw(renderer)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return png(self), {"width": round(100 * self.get_figwidth())}


def png(figure: Figure) -> bytes:
    """In one pass, where `savefig` takes two, and in 256 colours, for a third of the size."""
    canvas, dpi = figure.canvas, figure.dpi
    try:
        figure.set_dpi(DPI)
        (pixels := FigureCanvasAgg(figure)).draw()
        image = Image.fromarray(np.asarray(pixels.buffer_rgba())).convert("RGB")
    finally:
        figure.set_dpi(dpi)
        figure.set_canvas(canvas)
    image = image.quantize(method=Image.Quantize.FASTOCTREE)
    # The palette holds means, which would tint the white of the page.
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 250] = 255
    image.putpalette(palette.ravel().tolist())
    image.save(file := io.BytesIO(), "png")
    return file.getvalue()


def series_style(number: int, markers: bool = False) -> dict[str, Any]:
    """A colour with dashes or a marker of its own, so that a print in grey tells them apart."""
    color, other = COLORS[number % len(COLORS)], (number + number // len(COLORS)) % len(COLORS)
    if markers:
        return {"color": color, "marker": MARKERS[other], "linestyle": ""}
    return {"color": color, "linestyle": DASHES[other]}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, height: float = 2.6, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with `count` panels of this height."""
    rows = -(-count // columns)
    figure = ReportFigure(figsize=(WIDTH, rows * height), layout=ColumnLayout())
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


class _ClockLabels(matplotlib.dates.ConciseDateFormatter):
    """Clock times and dates. The first label tells the year, and the day if it is an hour's."""

    def __init__(self, locator: matplotlib.dates.DateLocator) -> None:
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
        zero_formats = ["", "%b\n%Y", "%d %b", "%H:%M\n%d %b", "%H:%M", "%H:%M"]
        super().__init__(locator, "UTC", formats, None, zero_formats, show_offset=False)

    def format_ticks(self, values: Any) -> list[str]:
        labels = super().format_ticks(values)
        if labels and not (first := labels[0].split("\n")[0]).isdigit():
            day = matplotlib.dates.num2date(values[0], "UTC")
            labels[0] = f"{first}\n{day:%d %b %Y}" if ":" in first else f"{first}\n{day:%Y}"
        return labels


def wall_times(axes: Axes, times: pd.Series) -> pd.Series:
    """Times as a wall clock shows them, with the axes' x labelled to suit."""
    is_narrow = axes.get_position().width < 0.5
    locator = matplotlib.dates.AutoDateLocator("UTC", 2 if is_narrow else 4, 6 if is_narrow else 10)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(_ClockLabels(locator))
    axes.margins(x=0)
    return times.dt.tz_localize(None)


def step_edges(axes: Axes, times: pd.Series, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """What to draw so that each value holds to the end of its period."""
    wall = wall_times(axes, times).to_numpy()
    step = wall[-1] - wall[-2] if len(wall) > 1 else np.timedelta64(1, "m")
    return np.append(wall, wall[-1] + step), np.append(values, values.iloc[-1])


def steps(axes: Axes, times: pd.Series, values: pd.Series, **style: object) -> None:
    axes.step(*step_edges(axes, times, values), where="post", **style)


def limit_line(axes: Axes, value: float, label: str | None = "limit") -> None:
    axes.axhline(value, color=RED, linestyle=":", label=label)
    axes.autoscale(axis="y")  # or a line near the data's edge lies on the frame


def legend_above(axes: Axes) -> None:
    """Beside the title where both fit in a line, and else in rows of its own below the title."""
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    room = 115 * axes.get_position().width  # in letters, of which a handle takes about seven
    widths, title = [len(label) + 7 for label in labels], axes.get_title("left")
    columns = len(labels) if sum(widths) <= room else max(1, int(room // max(widths)))
    if title and sum(widths) + 1.15 * len(title) > room:
        axes.set_title(title, pad=6 + 13 * -(-len(labels) // columns))
    axes.legend(
        handles,
        labels,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        columnspacing=1.0,
        labelspacing=0.3,
        handlelength=1.8,
        handletextpad=0.4,
        borderaxespad=0.1,
        borderpad=0.1,
    ).set_gid("above")


def power_unit(largest_kw: float) -> tuple[float, str]:
    """What to divide kW by, and the unit that gives."""
    return (1000.0, "MW") if largest_kw >= 2000 else (1.0, "kW")
