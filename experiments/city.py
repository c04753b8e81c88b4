"""What each strategy contributes to `city`, and where they interfere.

Each is switched off in turn, on the same random days, and its vehicles then charge at once.
"""

import numpy as np
import pandas as pd
from common import Output, options
from matplotlib.figure import Figure
from scipy import stats

import cosim

WITHOUT = {
    "priority": {"aggregators.offices.policy": "uncontrolled"},
    "pricing": {"aggregators.homes.policy": "uncontrolled"},
    "swap dispatch": {"stations.*.policy": "uncontrolled"},
    "regulation": {"aggregators.depot.policy": "uncontrolled"},
}
FIGURES = {
    "load_variance_mw2": "load variance, MW²",
    "peak_kw": "peak load, kW",
    "energy_cost": "all vehicles' energy cost, USD",
    "energy_unmet_kwh": "drivers' unmet energy, kWh",
    "regulation_shortfall_mwh": "regulation shortfall, MWh",
    "homes.energy_cost": "homes' energy cost, USD",
}


def by_day(off: list[str], runs: int, changes: dict) -> pd.DataFrame:
    overrides = {key: value for name in off for key, value in WITHOUT[name].items()}
    return cosim.study("city", runs=runs, overrides=changes | overrides, workers=1).runs[
        list(FIGURES)
    ]


def paired(change: pd.DataFrame) -> dict:
    """The mean change, and the half-width of its 95% interval."""
    half = stats.t.ppf(0.975, len(change) - 1) * change.sem()
    return {name: {"mean": change[name].mean(), "half_width": half[name]} for name in change}


if __name__ == "__main__":
    arguments = options(__doc__).parse_args()
    output, runs = Output("city", arguments), 2 if arguments.quick else 5
    changes = {"time.days": 2 / 24, "time.horizon_h": 8} if arguments.quick else {}
    everything, nothing = by_day([], runs, changes), by_day(list(WITHOUT), runs, changes)
    effects = {name: everything - by_day([name], runs, changes) for name in WITHOUT}
    effects["all four"] = everything - nothing
    # What the four do together, less what each adds to the other three.
    effects["overlap"] = effects["all four"] - sum(effects[name] for name in WITHOUT)
    results = {name: paired(change) for name, change in effects.items()}

    figure = Figure(figsize=(11, 6))
    for axes, (column, label) in zip(
        figure.subplots(2, 3, sharey=True).ravel(), FIGURES.items(), strict=True
    ):
        means, halves = np.transpose([list(each[column].values()) for each in results.values()])
        axes.barh(list(results), means, xerr=halves, color=["C0"] * len(WITHOUT) + ["C1", "grey"])
        axes.locator_params(axis="x", nbins=4)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(xlabel=label, ylim=(len(results) - 0.5, -0.5))
    figure.suptitle(
        "The change that each strategy makes with the others on: "
        f"means of {runs} days, 95% intervals"
    )
    output.figure("contributions", figure)
    for name, each in results.items():
        variance = each["load_variance_mw2"]
        output.compare(
            f"Change in load variance, {name}",
            "none",
            f"{variance['mean']:+.1f} ± {variance['half_width']:.1f} MW²",
            "No paper runs them together",
        )
    output.finish(
        {
            "days": runs,
            "all_on": everything.mean().to_dict(),
            "all_off": nothing.mean().to_dict(),
            "change_from": results,
        }
    )
