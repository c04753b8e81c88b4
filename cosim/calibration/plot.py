"""Fitted against observed."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.report.canvas import BLUE, house_style

_OBSERVED = {"color": "#c7ccd4", "fill": True, "label": "observed"}
_FITTED = {"color": BLUE, "label": "fitted", "linewidth": 1.3}


def save_plot(
    observed: pd.DataFrame, days: pd.DatetimeIndex, drawn: pd.DataFrame, title: str, path: Path
) -> None:
    with house_style():
        figure = Figure(figsize=(9.6, 7.6))
        figure.suptitle(title, x=0.01, ha="left")
        axes = figure.subplot_mosaic([["week", "week"], ["stay", "energy"], ["both", "early"]])
        _week(axes["week"], observed, days, drawn)
        _histogram(axes["stay"], observed.stay_h, drawn.stay_h, "Stay, h")
        _histogram(axes["energy"], observed.energy_kwh, drawn.energy_kwh, "Energy, kWh")
        _energy_by_stay(axes["both"], observed, drawn)
        if observed.early_h.notna().any():
            label = "Hours before the declared departure"
            _histogram(axes["early"], observed.early_h.dropna(), drawn.early_h.dropna(), label)
        else:
            axes["early"].set_axis_off()
            axes["early"].text(0.5, 0.5, "The log has no declared departures.", ha="center")
        figure.savefig(path, dpi=140)


def _week(axes: Axes, observed: pd.DataFrame, days: pd.DatetimeIndex, drawn: pd.DataFrame) -> None:
    def by_hour(stays: pd.DataFrame, weights: pd.Series | None) -> np.ndarray:
        return np.bincount(stays.day.dt.dayofweek * 24 + stays.hour.astype(int), weights, 168)

    seen = np.bincount(days.dayofweek, minlength=7).clip(min=1).repeat(24)
    axes.stairs(by_hour(observed, None) / seen, **_OBSERVED)
    axes.stairs(by_hour(drawn, drawn.per_day) * 7, **_FITTED)
    axes.set_xticks(range(0, 168, 24), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], ha="left")
    axes.set(title="Arrivals an hour", xlim=(0, 168))
    axes.legend(loc="upper right")


def _histogram(axes: Axes, observed: pd.Series, drawn: pd.Series, title: str) -> None:
    low, high = observed.quantile([0.01, 0.99])
    edges = np.linspace(min(low, 0), high + 0.01, 41)
    for values, style in ((observed, _OBSERVED), (drawn, _FITTED)):
        axes.stairs(100 * np.histogram(values, edges)[0] / max(len(values), 1), edges, **style)
    axes.set(title=title, ylabel="% of stays")


def _energy_by_stay(axes: Axes, observed: pd.DataFrame, drawn: pd.DataFrame) -> None:
    edges = observed.stay_h.quantile(np.arange(1, 10) / 10)
    for stays, style in (
        (observed, {"color": "#9ca3af", "marker": "o", "linestyle": ""}),
        (drawn, _FITTED),
    ):
        tenths = stays.groupby(np.searchsorted(edges, stays.stay_h))
        axes.plot(tenths.stay_h.median(), tenths.energy_kwh.mean(), **style)
    axes.set(title="Mean energy by stay in h, for each tenth of the stays", ylabel="kWh")
    axes.set_ylim(bottom=0)
