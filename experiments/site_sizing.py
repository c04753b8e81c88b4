"""The cheapest connection and battery that leave at most 2% of a site's stays short.

Every design meets the same random days. Those that pass there are tried, cheapest first, on many
fresh ones, until one surely meets the target.
"""

import argparse
import itertools
import math

import numpy as np
import pandas as pd
from common import Output, draw_estimates, options
from matplotlib.figure import Figure
from scipy import stats

import cosim

TARGET = 0.02
LIMITS_KW, BATTERIES_KWH = [55, 60, 65, 70, 80, 90], [0, 50, 100, 200]


def own_options() -> argparse.Namespace:
    parser = options(__doc__)
    parser.add_argument("--scenario", default="site", help="a scenario with one aggregator")
    parser.add_argument("--policy", default="llf")
    parser.add_argument("--limits-kw", type=float, nargs="+")
    parser.add_argument("--batteries-kwh", type=float, nargs="+", help="each is full in 2 hours")
    parser.add_argument("--runs", type=int, help="for each design")
    parser.add_argument("--fresh-runs", type=int, default=600, help="the most for a confirmation")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--connection-cost", type=float, default=60, help="a kW and year")
    parser.add_argument("--battery-cost", type=float, default=50, help="a kWh and year")
    return parser.parse_args()


def battery(size_kwh: float) -> dict:
    """It is there for the limit alone, so its rule refills it at once and keeps it full."""
    power_kw = {"max_charge_kw": size_kwh / 2, "max_discharge_kw": size_kwh / 2}
    return {"capacity_kwh": size_kwh, "reserve_soc": 1, "shave_above_kw": 1e9} | power_kw


def yearly_bill(study: cosim.Study, days: float) -> pd.DataFrame:
    """By run and design, as if all bought the same energy: what one lacks, at its mean price."""
    runs = study.runs.fillna({"battery_gained_kwh": 0})
    taken_kwh = runs.charged_kwh - runs.discharged_kwh
    lacking_kwh = taken_kwh.groupby(runs.run).transform("max") - taken_kwh
    lacking_kwh -= runs.get("battery_gained_kwh", 0)
    runs["bill"] = (runs.site_bill + lacking_kwh * runs.import_cost / runs.import_kwh) * 365 / days
    return runs.pivot(index="run", columns="variant", values="bill")


def runs_to_show(share: float, risk: float) -> float:
    """About how many it takes to rule out rare runs that would lift this share above the target."""
    return math.ceil(-1.5 * math.log(risk) / (TARGET - share)) if share < TARGET else math.inf


def half_width(by_run: pd.DataFrame) -> np.ndarray:
    return (stats.t.ppf(0.975, len(by_run) - 1) * by_run.sem()).to_numpy()


def picture(designs: pd.DataFrame, best: pd.Series | None, currency: str) -> Figure:
    figure = Figure(figsize=(11, 4.2))
    left, right = figure.subplots(1, 2, sharex=True)
    for number, (size_kwh, own) in enumerate(designs.groupby("battery_kwh")):
        label = f"{size_kwh:g} kWh battery" if size_kwh else "no battery"
        draw_estimates(left, own.limit_kw, own, 100, label)
        right.plot(own.limit_kw, own.cost / 1000, "o-", color=f"C{number}", markerfacecolor="white")
        right.plot(own.limit_kw[own.passes], own.cost[own.passes] / 1000, "o", color=f"C{number}")
    left.axhline(100 * TARGET, color="grey", linestyle=":", label="target")
    left.set(xlabel="connection, kW", ylabel="stays short, % (95% intervals)", ylim=(0, None))
    left.legend()
    right.set(xlabel="connection, kW", ylabel=f"bill and equipment, 1,000 {currency} a year")
    right.set_title("Filled points pass", fontsize="medium")
    if best is None:
        figure.suptitle("No design passes: try larger ones, or more runs")
    else:
        right.plot(best.limit_kw, best.cost / 1000, "o", ms=15, mfc="none", color="black")
        figure.suptitle(f"The cheapest that passes: {described(best)}")
    return figure


def described(design: pd.Series) -> str:
    store = f"a {design.battery_kwh:g} kWh battery" if design.battery_kwh else "no battery"
    return f"{design.limit_kw:g} kW and {store}"


if __name__ == "__main__":
    arguments = own_options()
    output, quick = Output("site_sizing", arguments), arguments.quick
    limits_kw = sorted(arguments.limits_kw or ([55, 90] if quick else LIMITS_KW))
    sizes_kwh = sorted(arguments.batteries_kwh or ([0, 100] if quick else BATTERIES_KWH))
    runs = arguments.runs or (4 if quick else 12)
    changes = {"aggregators.*.policy": arguments.policy}
    changes |= {"time.days": 1, "time.step_minutes": 60} if quick else {}
    scenario = cosim.load_scenario(arguments.scenario, changes)
    if not any(each.fleets for each in scenario.aggregators.values()):
        raise SystemExit("A log has the same stays in every run. Fit it with `cosim calibrate`.")
    (site,) = (f"aggregators.{name}" for name in scenario.aggregators)

    def studied(limits_kw: list, sizes_kwh: list, runs: int, **more) -> cosim.Study:
        print(f"{runs} runs of {len(limits_kw)} x {len(sizes_kwh)} designs", flush=True)
        vary = {
            f"{site}.site_limit_kw": limits_kw,
            f"{site}.battery": [battery(each) for each in sizes_kwh],
        }
        return cosim.study(
            scenario,
            runs=runs,
            vary=vary,
            workers=arguments.workers or (1 if quick else None),
            **more,
        )

    study = studied(limits_kw, sizes_kwh, runs)
    designs = pd.DataFrame(
        itertools.product(limits_kw, sizes_kwh), columns=["limit_kw", "battery_kwh"]
    ).join(study.estimate("short_stay_probability")[["value", "low", "high"]])
    # A connection that the building breaks by itself is too small, whatever the vehicles get.
    designs["over_limit_h"] = study.estimate("over_limit_h").value
    designs["passes"] = (designs.value <= TARGET) & (designs.over_limit_h == 0)
    days = cosim.run(scenario).summary["periods"] * scenario.time.step_minutes / 1440
    cost = yearly_bill(study, days)
    cost += arguments.connection_cost * designs.limit_kw
    cost += arguments.battery_cost * designs.battery_kwh
    designs["cost"], designs["cost_half_width"] = cost.mean(), half_width(cost)

    best, fresh, tries = None, None, 0
    for _, design in designs[designs.passes].sort_values("cost").iterrows():
        risk = 0.05 / 2 ** (tries + 1)  # each try has half of the one before
        needed = runs_to_show(design.value, risk)
        if needed <= arguments.fresh_runs:
            tries += 1
            again = studied(
                [design.limit_kw],
                [design.battery_kwh],
                needed,
                seed=scenario.seed + tries,
                confidence=1 - 2 * risk,
            ).estimate("short_stay_probability")
            if again.high[0] <= TARGET:
                best = design
                fresh = {"runs": needed} | again.iloc[0][["value", "low", "high"]].to_dict()
                extra = cost.sub(cost[design.name], axis=0)
                designs["dearer"], designs["dearer_half_width"] = extra.mean(), half_width(extra)
                break
        designs.loc[design.name, "passes"] = False

    output.figure("designs", picture(designs, best, scenario.prices.currency))
    for _, design in designs.iterrows():
        is_best = best is not None and design.name == best.name
        verdict = "too many short" if design.value > TARGET else "not surely within the target"
        if design.passes:
            verdict = "the cheapest" if is_best else "passes"
        if design.over_limit_h:
            verdict = f"over the limit for {design.over_limit_h:.2g} h a run"
        output.compare(
            described(design),
            f"{design.value:.1%} ({design.low:.1%} to {design.high:.1%})",
            f"{design.cost:,.0f} ± {design.cost_half_width:,.0f}",
            verdict,
        )
    output.finish(
        {
            "target": TARGET,
            "runs": runs,
            "cheapest": None if best is None else best[["limit_kw", "battery_kwh"]].to_dict(),
            "short_on_fresh_days": fresh,
            "designs": designs,
        },
        header=("Design", "Stays short", f"{scenario.prices.currency} a year", "Verdict"),
    )
