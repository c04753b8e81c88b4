"""What each strategy contributes to `city`, and where they interfere.

Each is switched off in turn, and its vehicles then charge at once. All cases live through the same
random days, in one long run whose first days are left out.
"""

from typing import Any

import numpy as np
import pandas as pd
from common import Output, mean_and_half_width, options
from matplotlib.figure import Figure

import cosim

WITHOUT = {
    "priority": {"aggregators.offices.policy": "uncontrolled"},
    "pricing": {"aggregators.homes.policy": "uncontrolled"},
    "swap dispatch": {"stations.*.policy": "uncontrolled"},
    "regulation": {"aggregators.depot.policy": "uncontrolled"},
}
FIGURES = {
    "load_variance_mw2": "load variance, MW²",
    "peak_mw": "peak load, MW",
    "bought_kwh": "energy bought, kWh",
    "charged_elsewhere_kwh": "charged elsewhere, kWh",
    "avoidable_unmet_kwh": "avoidable unmet energy, kWh",
    "stays_below_arrival": "stays below arrival",
    "energy_cost": "energy bill, USD",
    "wear_cost": "wear, USD",
    "bill_and_wear": "bill and wear, USD",
    "fuel_cost": "fuel, USD",
    "fuel_and_wear": "fuel and wear, USD",
    "regulation_shortfall_mwh": "regulation shortfall, MWh",
}
OF_STAYS = ["shortfall_kwh", "avoidable_unmet_kwh", "charged_elsewhere_kwh", "wear_cost"]
PENDING = ("energy_pending_kwh", "swap_pending_kwh")
OF_RUNS = ("regulation_unit_payments", "regulation_vehicle_payments", "unserved_swaps")


def city_units() -> Any:
    """The units and their costs, as a dispatcher sees them."""
    seen = []

    class Watching(cosim.DispatcherPolicy):
        def plan(self, now: cosim.DispatcherObservation) -> dict[str, np.ndarray]:
            seen.append(now.network.units)
            return {}

    alone = {"aggregators": {}, "stations": {}, "dispatcher": {"rolling": Watching}}
    cosim.run("city", overrides=alone | {"time.days": 1 / 24})
    return seen[0]


def by_day(result: cosim.Result, units: Any, day_h: int) -> pd.DataFrame:
    """A stay counts on the day that it ends, and a no-show on the day that it was due."""
    series, signal = result.timeseries, result.tables["regulation"]

    def day(times: pd.Series) -> pd.Series:
        return (times - series.time[0]) // pd.Timedelta(hours=day_h)

    stays = result.sessions[result.sessions.outcome != "plugged in"]
    stays = stays.assign(stays_below_arrival=stays.departure_kwh < stays.arrival_kwh - 0.01)
    unit_mw = result.tables["units"][list(units.name)].to_numpy()
    hours = series.assign(fuel_cost=units.cost_per_h(unit_mw).sum(axis=1)).groupby(day(series.time))
    days = pd.DataFrame(
        {
            "load_variance_mw2": hours.total_load_kw.var() / 1e6,
            "peak_mw": hours.total_load_kw.max() / 1000,
            "bought_kwh": hours.ev_kw.sum(),
            "energy_cost": hours.energy_cost.sum(),
            "fuel_cost": hours.fuel_cost.sum(),
            "regulation_shortfall_mwh": signal.shortfall_mw.groupby(day(signal.time)).sum() / 12,
        }
    )
    ended = stays.groupby(day(stays.departure.fillna(stays.arrival).fillna(stays.declared_arrival)))
    days = days.join(ended[[*OF_STAYS, "stays_below_arrival"]].sum()).fillna(0)
    return days.assign(
        bill_and_wear=days.energy_cost + days.wear_cost,
        fuel_and_wear=days.fuel_cost + days.wear_cost,
    )


def steady(
    overrides: dict[str, Any], units: Any, warm_up: int, days: int, day_h: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row a day after the warm-up, and the figures that only the whole run gives."""
    whole = cosim.run("city", overrides=overrides | {"time.days": (warm_up + days) * day_h / 24})
    table = by_day(whole, units, day_h)
    for name in (
        "fuel_cost",
        "avoidable_unmet_kwh",
        "stays_below_arrival",
        "regulation_shortfall_mwh",
    ):
        np.testing.assert_allclose(table[name].sum(), whole.metrics[name], 1e-4, 1e-6, err_msg=name)
    return table.iloc[warm_up:], {
        "pending_at_end_kwh": sum(whole.metrics[name] for name in PENDING),
        "a_day_with_warm_up": {name: whole.metrics[name] / (warm_up + days) for name in OF_RUNS},
        "warm_up_variance_mw2": table.load_variance_mw2.iloc[:warm_up].tolist(),
        "fallbacks": whole.summary["solver"]["fallbacks"],
        "audit_violations": whole.summary["audit"]["violations"],
    }


def contributions(results: dict[str, dict], days: int) -> Figure:
    figure = Figure(figsize=(11, 9))
    for axes, (column, label) in zip(
        figure.subplots(4, 3, sharey=True).ravel(), FIGURES.items(), strict=True
    ):
        means, halves = np.transpose([list(each[column].values()) for each in results.values()])
        axes.barh(list(results), means, xerr=halves, color=["C0"] * len(WITHOUT) + ["C1", "grey"])
        axes.locator_params(axis="x", nbins=4)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(xlabel=label, ylim=(len(results) - 0.5, -0.5))
    figure.suptitle(
        f"What each strategy changes in a day with the others on: {days} days, 95% intervals"
    )
    return figure


def main() -> None:
    arguments = options(__doc__).parse_args()
    output, units = Output("city", arguments), city_units()
    # The quick version's "days" are two hours long.
    warm_up, days, day_h = (1, 2, 2) if arguments.quick else (2, 4, 24)
    changes = {"time.horizon_h": 4} if arguments.quick else {}
    none_on = {key: value for each in WITHOUT.values() for key, value in each.items()}
    tables, cases = {}, {}
    for name, off in ({"all on": {}, "none on": none_on} | WITHOUT).items():
        tables[name], case = steady(changes | off, units, warm_up, days, day_h)
        cases[f"without {name}" if name in WITHOUT else name] = case

    effects = {name: tables["all on"] - tables[name] for name in WITHOUT}
    effects["all four"] = tables["all on"] - tables["none on"]
    # What the four do together, less what each adds to the other three.
    effects["overlap"] = effects["all four"] - sum(effects[name] for name in WITHOUT)
    results = {
        name: {column: mean_and_half_width(change[column]) for column in change}
        for name, change in effects.items()
    }

    output.figure("contributions", contributions(results, days))
    for name, each in results.items():
        cells = [
            "{mean:+,.1f} ± {half_width:,.1f}".format_map(each[column])
            for column in ("load_variance_mw2", "bought_kwh", "fuel_and_wear")
        ]
        output.compare(name, *cells)
    output.finish(
        {
            "days": days,
            "all_on": tables["all on"].mean().to_dict(),
            "all_off": tables["none on"].mean().to_dict(),
            "change_from": results,
            "cases": cases,
        },
        header=("Change from", "Load variance, MW²", "Energy bought, kWh", "Fuel and wear, USD"),
    )


if __name__ == "__main__":
    main()
