"""What joint regulation saves on simulated days that no plan has seen, in steady state.

Each seed has its own history, drivers and signal, and so its own commitments. Its first day warms
up and is left out. Intervals are 95%, by Student's t over the seeds' paired differences.
"""

from typing import Any

import numpy as np
import pandas as pd
from common import Output, draw_estimates, options
from matplotlib.figure import Figure
from scipy import stats

import cosim

SOURCES = {
    "fuel_cost": "Fuel",
    "start_cost": "Starts",
    "regulation_unit_payments": "Units' capacity",
    "regulation_deployment_cost": "Units' deployment",
    "regulation_vehicle_payments": "The fleet's pay",
    "regulation_charging_cost": "Charging",
    "regulation_wear_cost": "Wear",
    "equal_energy_cost": "Equal energy",
    "imbalance_cost": "Imbalance",
    "regulation_shortfall_cost": "Shortfall",
}
TOTALS = {
    "total": "Total",
    "total_but_shortfall": "Total without shortfall",
    "planned_cost": "Total as planned",
    "planned_shortfall_cost": "Shortfall as planned",
}
AMOUNTS = ["shortfall_mwh", "planned_shortfall_mwh", "capacity_mw", "vehicle_capacity_mw"]
AMOUNTS += ["discharged_kwh", "unmet_kwh", "gained_kwh", "total", "gap"]
QUICK = {
    "time.step_minutes": 60,
    "grid.network": "four_bus",
    "dispatcher.day_ahead.scenarios": 2,
    "aggregators.fleet.bus": 2,
    "aggregators.fleet.policy.groups": 1,
    "aggregators.fleet.fleets.*.vehicles": 5,
    "regulation.vehicles.capacity_per_mw": 15,
}


def mean_day(result: cosim.Result, shortfall_price: float) -> dict[str, float]:
    """The mean of the whole days after the first."""
    start = result.timeseries.time.iloc[0] + pd.Timedelta(days=1)
    steps, series = (
        table[table.time >= start] for table in (result.tables["regulation"], result.timeseries)
    )
    plan, stays = result.tables["day_ahead.plan"].query("time_h >= 24"), result.sessions
    stays = stays[(stays.departure >= start) & (stays.outcome != "plugged in")]
    step_h = len(steps) / 12 / len(series)
    lost_kwh = stays.eval("charged_kwh - discharged_kwh - departure_kwh + arrival_kwh").sum()
    planned_shortfall = plan.get("regulation_shortfall_cost", pd.Series([0.0])).sum()
    sums = steps.filter(items=list(SOURCES)).sum().to_dict() | {
        "regulation_wear_cost": stays.wear_cost.sum(),
        "shortfall_mwh": steps.shortfall_mw.sum() / 12,
        "discharged_kwh": stays.discharged_kwh.sum(),
        "unmet_kwh": stays.shortfall_kwh.sum(),
        "gained_kwh": series.ev_kw.sum() * step_h - lost_kwh,
        "planned_cost": plan.cost.sum(),
        "planned_shortfall_cost": planned_shortfall,
        "planned_shortfall_mwh": planned_shortfall / shortfall_price,
    }
    fuel_per_kwh = sums["fuel_cost"] / (series.total_load_kw.sum() * step_h)
    vehicle_mw = (steps.vehicle_up_mw + steps.vehicle_down_mw).mean()
    return {name: value / (len(steps) / 288) for name, value in sums.items()} | {
        "capacity_mw": (steps.unit_up_mw + steps.unit_down_mw).mean() + vehicle_mw,
        "vehicle_capacity_mw": vehicle_mw,
        "load_mw": plan.output_mw.mean(),
        # The system's cost counts charging twice: as fuel, and at the grid's price.
        "cost_per_kwh": series.price_per_kwh.mean() + fuel_per_kwh,
        "gap": result.summary["agents"]["day_ahead"]["gap"],
    }


def one_seed(scenario: Any, seed: int, price: float, with_rule: bool) -> list[dict[str, Any]]:
    """A row for units alone, for joint regulation, and perhaps for a fixed share as large."""
    rows: list[dict[str, Any]] = []

    def add(name: str, **policy: Any) -> None:
        changes = {f"dispatcher.day_ahead.{key}": value for key, value in policy.items()}
        changes["regulation.shortfall_cost_per_mwh"] = price
        day = mean_day(cosim.run(scenario, seed=seed, overrides=changes), price)
        alone = rows[0] if rows else day
        day["equal_energy_cost"] = (alone["gained_kwh"] - day["gained_kwh"]) * alone["cost_per_kwh"]
        day["total"] = sum(day[source] for source in SOURCES)
        day["total_but_shortfall"] = day["total"] - day["regulation_shortfall_cost"]
        rows.append({"price": price, "plan": name, "seed": seed} | day)
        print(f"{price:g} USD/MWh, seed {seed}, {name}: {day['total']:,.0f} a day", flush=True)

    add("units_only", mode="units_only")
    add("joint")
    if with_rule:
        add(
            "fixed_share",
            scenarios=0,
            fixed_reserve=rows[1]["capacity_mw"] / 2 / rows[1]["load_mw"],
        )
    return rows


def savings(days: pd.DataFrame) -> pd.DataFrame:
    """How much less than units alone each plan has of each figure. One seed gives no interval."""
    figures = days.set_index(["price", "seed", "plan"]).rename_axis(columns="figure").stack()
    by_plan = figures.unstack("plan")
    less = by_plan.drop(columns="units_only").rsub(by_plan.units_only, axis=0).stack().dropna()
    samples = less.groupby(["price", "plan", "figure"])
    value, half = samples.mean(), samples.sem() * stats.t.ppf(0.975, samples.count() - 1)
    half = half.fillna(0)
    return pd.DataFrame({"value": value, "low": value - half, "high": value + half})


def draw(output: Output, joint: pd.DataFrame) -> None:
    figure = Figure(figsize=(10, 4))
    by_price, by_source = figure.subplots(1, 2)
    for number, name in enumerate(["total", "total_but_shortfall", "planned_cost"]):
        own = joint.xs(name, level="figure")
        draw_estimates(by_price, own.index * 1.1 ** (number - 1), own, label=TOTALS[name])
    by_price.set(xscale="log", xlabel="price of shortfall, USD/MWh", ylabel="saving, USD a day")
    prices = sorted(set(joint.index.get_level_values("price")))
    by_price.set_xticks(prices, [f"{price:,g}" for price in prices])
    by_price.minorticks_off()
    by_price.set_title("Joint regulation against units alone")
    by_price.axhline(0, color="black", linewidth=0.8)
    by_price.legend()
    price = prices[-1]
    own = joint.loc[price].loc[[*SOURCES, "total"]][::-1]
    labels = [(SOURCES | TOTALS)[name] for name in own.index]
    colors = np.where(own.value > 0, "C0", "C3")
    by_source.barh(labels, own.value, xerr=own.high - own.value, color=colors, capsize=2)
    by_source.set(xlabel="saving, USD a day", title=f"By source, at {price:,g} USD/MWh")
    output.figure("saving", figure)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--signal", help="a recorded signal: half to fit, and half to run on")
    parser.add_argument("--seeds", type=int, help="by default 4")
    parser.add_argument("--days", type=int, help="a seed's days after its first; by default 3")
    parser.add_argument("--prices", type=float, nargs="+", help="of shortfall, in USD/MWh")
    arguments = parser.parse_args()
    quick = arguments.quick
    seeds, days = arguments.seeds or (2 if quick else 4), arguments.days or (1 if quick else 3)
    prices = sorted(arguments.prices or [10_000.0] + [1000.0] * (not quick), reverse=True)
    if min(seeds, days, *prices) <= 0:
        parser.error("--seeds, --days and --prices must be above 0")
    # With an exact load forecast, only signal and drivers err.
    settings: dict[str, Any] = {"forecast.load_error": 0, "time.days": 1 + days}
    settings |= {"dispatcher.day_ahead.plan_days": 1 + days} | (QUICK if quick else {})
    if arguments.signal:
        settings["regulation.signal"] = {"file": arguments.signal}
    output, rows = Output("regulation_saving", arguments), []
    try:
        scenario = cosim.load_scenario("regulation", settings)
        for price in prices:
            for seed in range(seeds):
                rows += one_seed(scenario, seed, price, with_rule=price == prices[0])
                pd.DataFrame(rows).to_csv(output.folder / "mean_days.csv", index=False)
    except cosim.InputError as error:
        parser.exit(2, f"{error}\n")

    table = pd.DataFrame(rows)
    saved = savings(table)
    draw(output, saved.xs("joint", level="plan"))
    for (price, plan), own in saved.groupby(["price", "plan"]):
        for name, label in (SOURCES | TOTALS).items():
            value, _, high = own.loc[price, plan, name]
            interval = f" ± {high - value:,.0f}" * (seeds > 1)
            output.compare(label, f"{price:,g}", plan, f"{value:,.0f}{interval}")
    means = table.groupby(["price", "plan"])[AMOUNTS].mean()
    output.finish(
        {"seeds": seeds, "days": days, "gap": table.gap.max(), "means": means.reset_index()}
        | {"savings": saved.reset_index()},
        ("Source", "Price of shortfall", "Plan", "Saving over units alone, USD a day"),
    )


if __name__ == "__main__":
    main()
