"""Series against the clock, in a drawing whose cost does not grow with the run."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.report.amounts import day
from cosim.report.canvas import panels, step_edges, steps

DAYS_SHOWN, MOST_STEPS = 7, 400


def is_long(times: pd.Series) -> bool:
    """Whether its periods are too many to tell apart."""
    return times.max() - times.min() > pd.Timedelta(days=DAYS_SHOWN + 1)


def week_around(table: pd.DataFrame, row: int, what: str) -> tuple[pd.DataFrame, str]:
    """All of a short run, or else the days around a row, with a caption's words for them."""
    if not is_long(times := table.time):
        return table, ""
    week = pd.Timedelta(days=DAYS_SHOWN)
    first = max(min(times.iloc[row] - week / 2, times.iloc[-1] - week), times.iloc[0])
    shown = table[times.between(first, first + week)]
    return shown, f" Shown: the seven days around {what}, from {day(shown.time.iloc[0])}."


def coarse_span(times: pd.Series) -> str:
    """What one step of a long run's drawing covers."""
    return "day" if times.max() - times.min() <= pd.Timedelta(days=MOST_STEPS) else "week"


def coarsely(times: pd.Series, values: pd.Series, how: str) -> tuple[pd.Series, pd.Series]:
    """The `max`, `min`, `mean` or `sum` of each day or week. A short run stays as it is."""
    if not is_long(times):
        return times, values
    by_time = pd.Series(values.to_numpy(float), pd.DatetimeIndex(times).tz_localize(None))
    found = by_time.resample("D" if coarse_span(times) == "day" else "7D").agg(how)
    return found.index.to_series(), found


def time_panels(times: pd.Series, count: int, height: float) -> tuple[Figure, list[Axes]]:
    """Panels above one another, on one clock."""
    figure, axes = panels(count, height + 0.45 / count)
    for upper in axes[:-1]:
        upper.sharex(axes[-1])
        upper.tick_params(labelbottom=False)
    name = "Date" if times.max() - times.min() > pd.Timedelta(days=4) else "Clock time"
    axes[-1].set_xlabel(f"{name}, {times.dt.tz}" if times.dt.tz else name)
    return figure, axes


def area(axes: Axes, times: pd.Series, low: Any, high: pd.Series, **style: Any) -> None:
    """Filled in steps."""
    edges, top = step_edges(axes, times, high)
    bottom = np.append(low, low.iloc[-1]) if isinstance(low, pd.Series) else low
    axes.fill_between(edges, bottom, top, step="post", linewidth=0, **style)


def mean_and_range(axes: Axes, times: pd.Series, values: pd.Series, **style: Any) -> None:
    """Steps. In a long run they are means, within a band from the lowest to the highest."""
    if is_long(times):
        (days, low), (_, high) = (coarsely(times, values, how) for how in ("min", "max"))
        area(axes, days, low, high, color=style["color"], alpha=0.2)
    steps(axes, *coarsely(times, values, "mean"), **style)


def mean_and_range_words(times: pd.Series) -> str:
    words = f" A line is each {coarse_span(times)}'s mean, and its band the range."
    return words * is_long(times)
