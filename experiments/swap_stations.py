"""Bi-level dispatch of five swap stations: the cases of Cao et al. (2015), and the solvers."""

from typing import Any

import numpy as np
import pandas as pd
from benchmarks.swap_solvers import (
    against_plain,
    first_upper_level,
    lower_level_instance,
    search_quality,
)
from common import Output, options
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cosim

PAPER = cosim.load_scenario("swap")
PUBLISHED = {0.8: (0.90, 609.23), 0.9: (0.12, 550.76), 1.0: (0.08, 510.45), 1.1: (0.08, 510.45)}
"""Deviation and variance by spare ratio."""
LABELS = {
    "uncontrolled": "1: charge at once",
    "chaotic_nsga2_perfect": "2: chaotic NSGA-II, perfect forecast",
    "chaotic_nsga2": "3: chaotic NSGA-II",
    "nsga2": "4: plain NSGA-II",
    "convex": "convex",
    "convex_perfect": "convex, perfect forecast",
}


def case(name: str) -> dict[str, Any]:
    if name == "uncontrolled":
        return {"dispatcher.rolling": "none", "stations.*.policy": "uncontrolled"}
    solver = name.removesuffix("_perfect")
    forecast = "declared" if solver == name else "perfect"
    return {"dispatcher.rolling.solver": solver, "forecast.name": forecast}


def smaller() -> dict[str, Any]:
    """A tenth of the vehicles and of the load, and short searches."""
    sizes = {f"stations.{name}.vehicles": s.vehicles // 10 for name, s in PAPER.stations.items()}
    search = {"population": 12, "generations": 4, "iterations": 2}
    settings = {f"dispatcher.rolling.{key}": value for key, value in search.items()}
    return sizes | settings | {"base_load.peak_kw": 15136}


def run(size: dict[str, Any], changes: dict[str, Any], seed: int = 0) -> cosim.Result:
    if "dispatcher.rolling" in changes:
        size = {key: value for key, value in size.items() if not key.startswith("dispatcher")}
    return cosim.run("swap", seed=seed, overrides=size | changes)


def figures_of(result: cosim.Result) -> dict[str, float]:
    """`deviation` is the day's sum of squares of metered less planned power, in MW²."""
    series, metrics = result.timeseries, result.metrics
    missed_kw = [series[f"{name}.kw"] - series[f"{name}.plan_kw"] for name in PAPER.stations]
    return {
        "deviation": np.nansum(np.square(missed_kw)) / 1e6,
        "load_variance": metrics["load_variance_mw2"],
        "peak_mw": metrics["peak_kw"] / 1000,
        "unserved_swaps": metrics["unserved_swaps"],
        "day_end_stock_short": metrics["day_end_stock_short"],
        "audit_violations": result.summary["audit"]["violations"],
    }


def by_hour(axis: Axes, values: pd.Series, **style: Any) -> None:
    axis.stairs(values, np.arange(len(values) + 1), baseline=None, **{"linewidth": 1.6} | style)
    hours = np.arange(0, 25, 4)
    axis.set_xticks(hours, [f"{(PAPER.time.start.hour + hour) % 24:02}:00" for hour in hours])


def load_curves(cases: dict[str, cosim.Result]) -> Figure:
    figure = Figure(figsize=(9, 4.8))
    axis = figure.subplots()
    base_mw = cases["convex"].timeseries.base_load_kw / 1000
    by_hour(axis, base_mw, label="no vehicles", color="0.6", linewidth=3)
    colours = {"uncontrolled": "C3", "chaotic_nsga2": "C1", "nsga2": "C2", "convex": "C0"}
    for name, result in cases.items():
        by_hour(
            axis,
            result.timeseries.total_load_kw / 1000,
            label=LABELS[name],
            color=colours[name.removesuffix("_perfect")],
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


def main() -> None:
    arguments = options(__doc__).parse_args()
    output, quick = Output("swap_stations", arguments), arguments.quick
    size, days = (smaller(), 1) if quick else ({}, 3)

    cases = {name: run(size, case(name)) for name in LABELS}
    figures = {name: figures_of(result) for name, result in cases.items()}
    variance = {name: each["load_variance"] for name, each in figures.items()}
    gain = {name: variance["uncontrolled"] - each for name, each in variance.items()}

    spares = []
    for ratio, (deviation, published) in PUBLISHED.items():
        runs = [run(size, {"stations.*.spare_ratio": ratio}, seed) for seed in range(days)]
        mean = pd.DataFrame(map(figures_of, runs)).mean()
        spares.append({"ratio": ratio} | mean.to_dict())
        output.compare(
            f"Variance at spare ratio {ratio}, MW²",
            published,
            f"{mean.load_variance:.2f}",
            "The paper's load curve is not published",
        )
        output.compare(
            f"Deviation at spare ratio {ratio}, MW²",
            deviation,
            f"{mean.deviation:.2f}",
            "Ours is metered against the plan, so it includes forecast errors",
        )

    lower = pd.DataFrame(map(lower_level_instance, range(2 if quick else 20)))
    quality, fronts, optimum_mw2 = search_quality(
        first_upper_level(size), seeds=10 if quick else 20, generations=5 if quick else 100
    )
    variants = against_plain(quality)
    verdicts = [variants["chaotic_nsga2"][f"{key}_verdict"] for key in ("hypervolume", "distance")]

    base_mw = cases["convex"].metrics["base_peak_kw"] / 1000
    peak_mw = figures["uncontrolled"]["peak_mw"]
    output.compare("Peak when charging at once", "higher", f"{base_mw:.1f} to {peak_mw:.1f} MW")
    output.compare(
        "Case 3's variance reduction, as a share of case 2's",
        "close",
        f"{gain['chaotic_nsga2'] / gain['chaotic_nsga2_perfect']:.1%}",
    )
    output.compare(
        "Variance of case 3 against case 4, MW²",
        "lower",
        f"{variance['chaotic_nsga2']:.2f} against {variance['nsga2']:.2f}",
        "One day each, as in the paper",
    )
    output.compare(
        "Chaotic NSGA-II against plain, over seeds",
        "better",
        "{} by hypervolume, {} by distance to the convex optimum".format(*verdicts),
        "The paper shows one run of each",
    )
    output.figure("load_curves", load_curves(cases))
    output.figure("plan_and_stock", first_station(cases))
    output.figure("fronts", searches(fronts, optimum_mw2, cases))
    output.finish(
        {
            "load_variance": variance,
            "gain_kept_with_errors": gain["convex"] / gain["convex_perfect"],
            "cases": {
                name: figures[name] | result.summary["agents"].get("dispatcher", {})
                for name, result in cases.items()
            },
            "spare_ratio": spares,
            "lower_level_gap": max((lower.fast - lower.reference).max(), 0.0),
            "lower_level_gap_to_bound": (lower.fast - lower.lower_bound).max(),
            "lower_level_instances": lower,
            "chaotic_is_better": verdicts == ["better", "better"],
            "nsga2_variants": variants,
            "nsga2_searches": quality,
        }
    )


if __name__ == "__main__":
    main()
