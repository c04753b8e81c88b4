"""Bi-level dispatch of five swap stations: the cases of Cao et al. (2015), and the solvers.

Cases are compared on the same whole days, after a day of warming up.
"""

from typing import Any

import numpy as np
import pandas as pd
from benchmarks import swap_plots
from benchmarks.swap_costs import least_fuel_cost, wear_of_deeper_cycles
from benchmarks.swap_parallel import parallel_search
from benchmarks.swap_solvers import (
    against_plain,
    first_upper_level,
    lower_level_instance,
    outer_tenths_of_map,
    search_quality,
)
from common import Output, mean_and_half_width, options

import cosim

PAPER = cosim.load_scenario("swap")
BATTERY = PAPER.vehicle_models["swap"]
PUBLISHED = {0.8: (0.90, 609.23), 0.9: (0.12, 550.76), 1.0: (0.08, 510.45), 1.1: (0.08, 510.45)}
"""Deviation and variance by spare ratio."""
SUMS = (
    *("charged_kwh", "discharged_kwh", "energy_cost", "wear_cost"),
    *("unserved_swaps", "swap_wait_h", "day_end_stock_short"),
)
NIGHT = np.isin(np.arange(24), [23, 0, 1, 2, 3, 4, 5, 6])
"""The hours of the lowest price."""
TIGHT = {"grid.max_loading_percent": 87}
"""A limit that the evening's load breaks unless stations discharge."""
SPANS = {"11:00 to 21:00": slice(0, 10), "21:00 to 02:00": slice(10, 15), "later": slice(15, 24)}


def case(name: str, size: dict[str, Any]) -> dict[str, Any]:
    """The overrides of one of `swap_plots.LABELS`."""
    alone = {key: value for key, value in size.items() if not key.startswith("dispatcher")}
    alone["dispatcher.rolling"] = "none"
    charge_only = {"stations.*.policy.discharge": False}
    if name == "uncontrolled":
        return alone | {"stations.*.policy": "uncontrolled"}
    if name == "charge_only":
        return size | charge_only
    if name == "timer":
        # The mean day's driving, spread evenly over the night.
        kw_a_km = NIGHT / NIGHT.sum() * BATTERY.kwh_per_km / BATTERY.charge_efficiency
        plans = {
            f"stations.{name}.plan_kw": (each.vehicles * each.daily_km * kw_a_km).tolist()
            for name, each in cosim.load_scenario("swap", size).stations.items()
        }
        return alone | charge_only | plans
    solver = name.removesuffix("_perfect")
    forecast = "declared" if solver == name else "perfect"
    return size | {"dispatcher.rolling.solver": solver, "forecast.name": forecast}


def smaller() -> dict[str, Any]:
    """A tenth of the vehicles and of the load, and short searches."""
    sizes = {f"stations.{name}.vehicles": s.vehicles // 10 for name, s in PAPER.stations.items()}
    search = {"population": 12, "generations": 4, "iterations": 2}
    settings = {f"dispatcher.rolling.{key}": value for key, value in search.items()}
    return sizes | settings | {"base_load.peak_kw": 15136}


def steady(overrides: dict[str, Any], warm_up: int, days: int) -> tuple[cosim.Result, dict]:
    """The run, and its figures for the mean day after the warm-up.

    Sums over the warm-up come from a run that ends there. `deviation` is the day's sum of squares
    of metered less planned power, in MW².
    """
    result = cosim.run("swap", overrides=overrides | {"time.days": warm_up + days})
    before = dict.fromkeys(result.metrics, 0)
    if warm_up:
        start = cosim.run("swap", overrides=overrides | {"time.days": warm_up})
        np.testing.assert_allclose(start.timeseries.ev_kw, result.timeseries.ev_kw[: 24 * warm_up])
        before = start.metrics
    series, swaps = result.timeseries[24 * warm_up :], result.tables["swaps"]
    swaps = swaps[(swaps.arrival >= series.time.iloc[0]) & (swaps.outcome == "served")]
    load_mw = series.total_load_kw.to_numpy().reshape(days, 24) / 1000
    missed_kw = [series[f"{name}.kw"] - series[f"{name}.plan_kw"] for name in PAPER.stations]
    handed_in_kwh = (BATTERY.max_soc * BATTERY.capacity_kwh - swaps.battery_in_kwh).sum()
    sums = {name: result.metrics[name] - before[name] for name in SUMS} | {
        "bought_kwh": series.ev_kw.sum(),
        "lacking_at_hand_in_kwh": handed_in_kwh,
        "driven_kwh": swaps.trip_kwh.sum(),
        "fuel_cost": least_fuel_cost(load_mw.ravel() + series.loss_kw.to_numpy() / 1000).sum(),
        "deviation": np.nansum(np.square(missed_kw)) / 1e6,
    }
    return result, {name: total / days for name, total in sums.items()} | {
        "load_variance": load_mw.var(axis=1, ddof=1).mean(),
        "load_variance_by_day": load_mw.var(axis=1, ddof=1),
        "peak_mw": load_mw.max(axis=1).mean(),
        "pending_at_start_kwh": before["swap_pending_kwh"],
        "pending_at_end_kwh": result.metrics["swap_pending_kwh"],
        "audit_violations": result.summary["audit"]["violations"],
        "dispatcher_in_whole_run": result.summary["agents"].get("dispatcher", {}),
    }


def apart_mw(one: cosim.Result, other: cosim.Result, days: int) -> dict[str, float]:
    """The root mean square between two load curves, in each span that the paper names."""
    gap_kw = (one.timeseries.ev_kw - other.timeseries.ev_kw).to_numpy().reshape(-1, 24)[-days:]
    return {name: np.sqrt(np.mean(gap_kw[:, span] ** 2)) / 1000 for name, span in SPANS.items()}


def first_station_miss(result: cosim.Result, days: int) -> float:
    """Metered less planned power, as a share of the plan, in Euclidean norm."""
    kw, plan_kw = (
        result.timeseries[f"station1.{name}"][-24 * days :] for name in ("kw", "plan_kw")
    )
    return float(np.linalg.norm(kw - plan_kw) / np.linalg.norm(plan_kw))


def compare_cases(output: Output, figures: dict[str, dict], spares: list[dict]) -> None:
    at_once = figures["uncontrolled"]
    for name, each in figures.items():
        output.compare(
            swap_plots.LABELS[name],
            "",
            "{load_variance:.1f} MW², peak {peak_mw:.1f} MW, {bought_kwh:,.0f} kWh bought, "
            "{pending_at_start_kwh:.0f} then {pending_at_end_kwh:.0f} kWh pending, "
            "bill {energy_cost:,.0f}, wear {wear_cost:,.0f}, ".format_map(each)
            + f"fuel {each['fuel_cost'] - at_once['fuel_cost']:+,.0f}",
        )
    for each in spares:
        deviation, variance = PUBLISHED[each["ratio"]]
        output.compare(
            f"Variance at spare ratio {each['ratio']}, MW²",
            variance,
            f"{each['load_variance']:.2f}",
            "The paper's load curve is not published",
        )
        output.compare(
            f"Deviation at spare ratio {each['ratio']}, MW²",
            deviation,
            f"{each['deviation']:.2f}",
            "Ours is metered against the plan, so it includes forecast errors",
        )


def main() -> None:
    arguments = options(__doc__).parse_args()
    output, quick = Output("swap_stations", arguments), arguments.quick
    size, warm_up, days = (smaller(), 0, 1) if quick else ({}, 1, 3)

    cases, figures = {}, {}
    for name in swap_plots.LABELS:
        cases[name], figures[name] = steady(case(name, size), warm_up, days)
    spares = []
    for ratio in (min(PUBLISHED), max(PUBLISHED)) if quick else PUBLISHED:
        changed = size | {"stations.*.spare_ratio": ratio}
        is_own = ratio == PAPER.stations["station1"].spare_ratio
        found = figures["convex"] if is_own else steady(changed, warm_up, days)[1]
        spares.append({"ratio": ratio} | found)
    compare_cases(output, figures, spares)
    variance = {name: each["load_variance"] for name, each in figures.items()}
    gain = {name: variance["uncontrolled"] - each for name, each in variance.items()}
    chaotic_less_plain = mean_and_half_width(
        figures["chaotic_nsga2"]["load_variance_by_day"] - figures["nsga2"]["load_variance_by_day"]
    )

    lower = pd.DataFrame(map(lower_level_instance, range(2 if quick else 20)))
    quality, fronts, optimum_mw2 = search_quality(
        first_upper_level(size), seeds=10 if quick else 20, generations=5 if quick else 100
    )
    variants = against_plain(quality)
    verdicts = [variants["chaotic_nsga2"][f"{key}_verdict"] for key in ("hypervolume", "distance")]
    parallel = {
        limits: parallel_search(size | changes, *((2, 1) if quick else (100, 2)))
        for limits, changes in (("own_limits", {}), ("tight_limits", TIGHT))
    }

    output.compare(
        "Case 3's variance reduction, as a share of case 2's",
        "close",
        f"{gain['chaotic_nsga2'] / gain['chaotic_nsga2_perfect']:.1%}",
    )
    output.compare(
        "Variance of case 3 less case 4's, MW²", "below 0", f"{chaotic_less_plain['mean']:+.2f}"
    )
    output.compare(
        "Chaotic NSGA-II against plain, over seeds",
        "better",
        "{} by hypervolume, {} by distance to the convex optimum".format(*verdicts),
        "The paper shows one run of each",
    )
    output.compare(
        "Processor seconds of a search",
        "not given",
        ", ".join(
            f"{way.replace('_', ' ')} {each['processor_s']:.1f}"
            for way, each in parallel["own_limits"].items()
        ),
    )
    output.figure("load_curves", swap_plots.load_curves(cases))
    output.figure("plan_and_stock", swap_plots.first_station(cases))
    output.figure("fronts", swap_plots.searches(fronts, optimum_mw2, cases))
    base_mw = cases["convex"].timeseries.base_load_kw.to_numpy().reshape(-1, 24)[-days:] / 1000
    output.finish(
        {
            "days": days,
            "no_vehicles": {
                "load_variance": base_mw.var(axis=1, ddof=1).mean(),
                "peak_mw": base_mw.max(),
            },
            "load_variance": variance,
            "gain_kept_with_errors": gain["convex"] / gain["convex_perfect"],
            "cases": figures,
            "chaotic_less_plain_variance": chaotic_less_plain,
            "errors_move_load_mw": {
                solver: apart_mw(cases[solver], cases[f"{solver}_perfect"], days)
                for solver in ("chaotic_nsga2", "convex")
            },
            "first_station_miss": first_station_miss(cases["chaotic_nsga2"], days),
            "wear_in_whole_run": wear_of_deeper_cycles(size | {"time.days": warm_up + days}),
            "spare_ratio": spares,
            "lower_level_gap": max((lower.fast - lower.reference).max(), 0.0),
            "lower_level_gap_to_bound": (lower.fast - lower.lower_bound).max(),
            "lower_level_instances": lower,
            "chaotic_is_better": verdicts == ["better", "better"],
            "outer_tenths_of_map": outer_tenths_of_map(),
            "parallel_search": parallel,
            "nsga2_variants": variants,
            "nsga2_searches": quality,
        }
    )


if __name__ == "__main__":
    main()
