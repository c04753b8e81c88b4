"""The figures of swap_stations.py. Each shows a run's last day."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cosim

START_H = cosim.load_scenario("swap").time.start.hour
LABELS = {
    "uncontrolled": "1: charge at once",
    "chaotic_nsga2_perfect": "2: chaotic NSGA-II, perfect forecast",
    "chaotic_nsga2": "3: chaotic NSGA-II",
    "nsga2": "4: plain NSGA-II",
    "convex": "convex",
    "convex_perfect": "convex, perfect forecast",
    "charge_only": "convex, no discharging",
    "timer": "night timer",
}
COLOURS = {
    "uncontrolled": "C3",
    "chaotic_nsga2": "C1",
    "nsga2": "C2",
    "convex": "C0",
    "charge_only": "C4",
    "timer": "C5",
}


def by_hour(axis: Axes, values: pd.Series, **style: Any) -> None:
    axis.stairs(values.iloc[-24:], np.arange(25), baseline=None, **{"linewidth": 1.6} | style)
    hours = np.arange(0, 25, 4)
    axis.set_xticks(hours, [f"{(START_H + hour) % 24:02}:00" for hour in hours])


def load_curves(cases: dict[str, cosim.Result]) -> Figure:
    figure = Figure(figsize=(9, 4.8))
    axis = figure.subplots()
    base_mw = cases["convex"].timeseries.base_load_kw / 1000
    by_hour(axis, base_mw, label="no vehicles", color="0.6", linewidth=3)
    for name, result in cases.items():
        by_hour(
            axis,
            result.timeseries.total_load_kw / 1000,
            label=LABELS[name],
            color=COLOURS[name.removesuffix("_perfect")],
            linestyle=":" if name.endswith("_perfect") else "-",
        )
    axis.set(ylabel="total load, MW")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def first_station(cases: dict[str, cosim.Result]) -> Figure:
    figure = Figure(figsize=(10, 6))
    axes = figure.subplots(2, 2, sharex=True, sharey="row")
    for name, (power, stock) in zip(("chaotic_nsga2", "convex"), axes.T, strict=True):
        series, swaps = cases[name].timeseries, cases[name].tables["swaps"]
        by_hour(power, series["station1.plan_kw"] / 1000, label="plan", color="0.7", linewidth=4)
        by_hour(power, series["station1.kw"] / 1000, label="delivered", color="C0")
        hours = swaps.arrival[swaps.station == "station1"].dt.floor("h").value_counts()
        by_hour(stock, series["station1.stock"], label="full batteries as the hour starts")
        by_hour(stock, hours.reindex(series.time, fill_value=0), label="swaps in the hour")
        power.set(title=f"Station 1, {LABELS[name].split(': ')[-1]}")
    for axis, label in zip(axes[:, 0], ("MW", "batteries"), strict=True):
        axis.set(ylabel=label)
        axis.legend()
    return figure


def searches(fronts: dict[str, Any], optimum_mw2: float, cases: dict[str, cosim.Result]) -> Figure:
    figure = Figure(figsize=(11, 4.2))
    front, steps = figure.subplots(1, 2)
    for variant, found in fronts.items():
        front.plot(*found.objectives_mw2.T, "o", markersize=3, label=variant.replace("_", " "))
    front.plot(optimum_mw2, 0, "k*", markersize=11, label="convex optimum")
    front.set(title="First search's fronts", xlabel="variance, MW²", ylabel="deviation, MW²")
    for name, colour in (("nsga2", "C0"), ("chaotic_nsga2", "C3"), ("convex", "k")):
        first = cases[name].tables["dispatcher.convergence"].query("period == 0")
        steps.semilogy(first.iteration, first.deviation_mw2, ".-", color=colour)
    steps.set(title="First period's iterations", xlabel="iteration", ylabel="deviation, MW²")
    steps.locator_params(axis="x", integer=True)
    figure.legend(loc="outside lower center", ncols=5)
    return figure
