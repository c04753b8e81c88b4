"""The look of every figure, and its way into a page."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import matplotlib
import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#6b7280"
WIDTH = 9.6
STYLE = {
    "axes.prop_cycle": matplotlib.cycler(
        color=[BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", RED, GREY]
    ),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "grid.color": "#e5e7eb",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # users' names may hold dollar signs
}


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    figure: Figure

    @property
    def data_url(self) -> str:
        image = io.BytesIO()
        self.figure.savefig(image, format="png", dpi=140)
        return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, height: float = 2.6, columns: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with `count` panels of this height."""
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * height))
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def wall_times(axes: Axes, times: pd.Series) -> pd.Series:
    """Times as a wall clock shows them, with the axes' x labelled to suit."""
    locator = matplotlib.dates.AutoDateLocator(minticks=4, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        matplotlib.dates.ConciseDateFormatter(locator, show_offset=False)
    )
    axes.margins(x=0)
    return times.dt.tz_localize(None)


def step_edges(axes: Axes, times: pd.Series, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """What to draw so that each value holds to the end of its period."""
    wall = wall_times(axes, times).to_numpy()
    step = wall[-1] - wall[-2] if len(wall) > 1 else np.timedelta64(1, "m")
    return np.append(wall, wall[-1] + step), np.append(values, values.iloc[-1])


def steps(axes: Axes, times: pd.Series, values: pd.Series, **style: object) -> None:
    axes.step(*step_edges(axes, times, values), where="post", **style)


def legend_above(axes: Axes) -> None:
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=9,
        columnspacing=1.2,
        handlelength=1.4,
        handletextpad=0.4,
        borderaxespad=0.1,
        borderpad=0.1,
    )


def power_unit(largest_kw: float) -> tuple[float, str]:
    """What to divide kW by, and the unit that gives."""
    return (1000.0, "MW") if largest_kw >= 2000 else (1.0, "kW")
