"""Joint regulation by units and vehicles (Xu et al., 2022): plans, then days that nobody saw."""

from typing import Any

import numpy as np
import pandas as pd
from common import Output, options
from matplotlib.figure import Figure

import cosim

BENCHMARK_OPTIMUM = 563_937.69
PUBLISHED_COST = {"units_only": 949_470, "vehicles_only": 968_504, "joint": 947_293}
COVERED_WITHIN = 0.005
"""A fleet covers the signal if its plan expects to miss at most this share of it."""
PARTS = [
    "fuel_cost",
    "start_cost",
    "regulation_unit_payments",
    "regulation_vehicle_payments",
    "regulation_deployment_cost",
    "regulation_charging_cost",
    "regulation_wear_cost",
    "regulation_shortfall_cost",
]
FIRST_PERIOD_ONLY = {"time.days": 1 / 96}
QUICK_H = 3


class Case:
    """The built-in scenario with an exact load forecast, so that only signal and drivers err."""

    def __init__(self, quick: bool, signal: str | None) -> None:
        self.settings: dict[str, Any] = {"forecast.load_error": 0}
        if signal:
            self.settings["regulation.signal"] = {"file": signal}
        if quick:
            self.settings |= {"time.days": QUICK_H / 24, "time.horizon_h": QUICK_H}
            self.settings["dispatcher.day_ahead.scenarios"] = 4
        self.scenario = cosim.load_scenario("regulation", self.settings)
        self.gaps: list[float] = []

    def run(self, changes: dict[str, Any] | None = None, **policy: Any) -> cosim.Result:
        parameters = {f"dispatcher.day_ahead.{name}": value for name, value in policy.items()}
        result = cosim.run(self.scenario, overrides=(changes or {}) | parameters)
        self.gaps.append(result.summary["agents"]["day_ahead"]["gap"])
        return result

    def fleet_of(self, vehicles: int) -> dict[str, int]:
        fleets = self.scenario.aggregators["fleet"].fleets
        total = sum(fleet.vehicles for fleet in fleets.values())
        return {
            f"aggregators.fleet.fleets.{name}.vehicles": round(vehicles * fleet.vehicles / total)
            for name, fleet in fleets.items()
        }

    def missed_mwh(self, plan: pd.Series) -> float:
        cost = plan.get("regulation_shortfall_cost", np.nan)
        return cost / self.scenario.regulation.shortfall_cost_per_mwh


def plan_of(result: cosim.Result) -> pd.DataFrame:
    return result.tables["day_ahead.plan"]


def benchmark_cost() -> float:
    """The ten units with 10% spinning reserve, and no ramps, network, signal or vehicles."""
    policy = {"name": "stochastic", "reserve": 0.1, "ramps": False, "network": False, "gap": 4e-4}
    changes = {"aggregators": {}, "dispatcher": {"day_ahead": policy}, "forecast.load_error": 0}
    return plan_of(cosim.run("regulation", overrides=changes | FIRST_PERIOD_ONLY)).cost.sum()


def smallest_fleet(case: Case, step: int) -> int:
    """To within `step` vehicles, by bisection."""

    def covers(steps: int) -> bool:
        changes = case.fleet_of(steps * step) | FIRST_PERIOD_ONLY
        plan = plan_of(case.run(changes, mode="vehicles_only")).sum()
        return case.missed_mwh(plan) <= COVERED_WITHIN * plan.signal_mwh

    too_few, enough = 0, 5000 // step
    while not covers(enough):
        if enough * step > 50_000:
            raise SystemExit("No fleet of up to 80,000 covers this signal. Give a smaller one.")
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if covers(middle) else (middle, enough)
    return enough * step


def planned_and_realised(case: Case, result: cosim.Result) -> dict[str, Any]:
    plan, metrics = plan_of(result).sum(), result.metrics
    return {
        "planned": {part: plan.get(part, 0.0) for part in PARTS} | {"total": plan.cost},
        "realised": {part: metrics[part] for part in PARTS} | {"total": metrics["system_cost"]},
        "planned_shortfall_mwh": case.missed_mwh(plan) if plan.signal_mwh else None,
        "capacity_mw_h": plan.filter(regex="_(up|down)_mw").sum(),
        **{name: metrics[name] for name in ("regulation_shortfall_mwh", "regulation_score")},
        **{name: metrics[name] for name in ("energy_unmet_kwh", "side_payments")},
    }


def price_sweep(case: Case, prices: list[float]) -> pd.DataFrame:
    rows = []
    for price in prices:
        changes = {"regulation.vehicles.capacity_per_mw": price} | FIRST_PERIOD_ONLY
        plan = plan_of(case.run(changes))
        capacity_mw = round((plan.vehicle_up_mw + plan.vehicle_down_mw).mean(), 6)
        rows.append({"price": price, "vehicle_capacity_mw": capacity_mw, "cost": plan.cost.sum()})
    return pd.DataFrame(rows)


def unseen_days(case: Case, days: float) -> dict[str, cosim.Result]:
    """The same days under the stochastic plan, and under fixed shares of the load."""
    stochastic = case.run({"time.days": days})
    plan = plan_of(stochastic).sum()
    same_share = float(plan.filter(regex="_(up|down)_mw").sum() / 2 / plan.output_mw)
    rules = {"fixed_1_percent": 0.01, "fixed_same_capacity": same_share}
    return {"stochastic": stochastic} | {
        name: case.run({"time.days": days}, scenarios=0, fixed_reserve=share)
        for name, share in rules.items()
    }


def stacked_bars(title: str, x: pd.Series, x_label: str, *stacks: dict[str, pd.Series]) -> Figure:
    figure = Figure(figsize=(8, 3.6))
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel="MW, up and down")
    axes.use_sticky_edges = False
    width = 0.85 * float(np.diff(x).min())
    for number, stack in enumerate(stacks):
        bottom = 0.0
        for color, (label, values) in enumerate(stack.items()):
            name = None if number else label
            axes.bar(x, values, width, bottom, align="edge", color=f"C{color}", label=name)
            bottom = bottom + values
    return figure


def draw(output: Output, joint: cosim.Result, sweep: pd.DataFrame) -> None:
    plan, steps = plan_of(joint), joint.tables["regulation"]
    up = {"units": plan.unit_up_mw, "vehicles": plan.vehicle_up_mw}
    down = {"units": -plan.unit_down_mw, "vehicles": -plan.vehicle_down_mw}
    figure = stacked_bars("Capacity bought a day ahead", plan.time_h, "hour", up, down)
    figure.legend(loc="outside right upper")
    output.figure("hourly_capacity", figure)

    hours = steps.time.dt.hour
    hour = steps[hours == steps.vehicle_mw.abs().groupby(hours).sum().idxmax()]
    title = f"The hour in which vehicles deploy most, from {hour.time.iloc[0]:%H:%M}"
    shares = {"units": hour.unit_mw, "vehicles": hour.vehicle_mw}
    figure = stacked_bars(title, hour.time.dt.minute, "minute", shares)
    figure.axes[0].plot(hour.time.dt.minute + 2.1, hour.signal_mw, "k.", label="signal")
    figure.legend(loc="outside right upper")
    output.figure("one_hour", figure)

    figure = Figure(figsize=(8, 3.4))
    labels = {"vehicle_capacity_mw": "vehicles' mean capacity, MW", "cost": "planned cost, USD"}
    for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        axes.semilogx(sweep.price, sweep[column], "o-")
        axes.set(xlabel="vehicles' capacity price, USD/MW", ylabel=label)
    output.figure("price_sweep", figure)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--signal", help="a recorded signal: half to fit, and half to run on")
    arguments = parser.parse_args()
    quick = arguments.quick
    try:
        case = Case(quick, arguments.signal)
        case.run(FIRST_PERIOD_ONLY, mode="units_only")
    except cosim.InputError as error:
        parser.exit(2, f"{error}\n")
    output = Output("joint_regulation", arguments)

    benchmark, vehicles = benchmark_cost(), smallest_fleet(case, 1000 if quick else 500)
    runs = {
        mode: case.run(case.fleet_of(vehicles) if mode == "vehicles_only" else {}, mode=mode)
        for mode in PUBLISHED_COST
    }
    sweep = price_sweep(case, [1, 25, 100, 2000] if quick else [1, 10, 25, 50, 100, 400, 2000])
    recorded = case.scenario.regulation.signal
    unseen_h = len(recorded.read().resampled(3600).values) // 2 if recorded else 48
    days = QUICK_H / 24 if quick else min(max(unseen_h // 24, 1), 2)
    unseen = unseen_days(case, days)
    draw(output, runs["joint"], sweep)

    costs = {mode: plan_of(result).cost.sum() for mode, result in runs.items()}
    output.compare("Ten-unit benchmark", f"{BENCHMARK_OPTIMUM:,.2f}", f"{benchmark:,.2f}")
    for mode, cost in costs.items():
        reason = "The paper's units, prices and signal are not published"
        reason += f"; this run has {QUICK_H} hours" * quick
        output.compare(f"Total cost, {mode}", f"{PUBLISHED_COST[mode]:,}", f"{cost:,.0f}", reason)
    saving = 1 - costs["joint"] / costs["units_only"]
    output.compare("Saving of joint over units only", "0.23%", f"{saving:.2%}", "As above")
    reason = "Our signal and ratings, and shifts that leave no hour without vehicles"
    output.compare("Vehicles needed alone", "13,755", f"{vehicles:,}", reason)
    taking_part = sweep.price[sweep.vehicle_capacity_mw > 0]
    prices = f"{taking_part.min():g} to {taking_part.max():g}"
    reason = "Our delay cost sets the lower end, and the cost of running one more unit the upper"
    output.compare("Prices at which vehicles take part", "35 to below 60", prices, reason)
    output.finish(
        {
            "benchmark_cost": benchmark,
            "total_cost": costs,
            "vehicles_only_fleet": vehicles,
            "gap": max(case.gaps),
            "price_sweep": sweep,
            "modes": {mode: planned_and_realised(case, run) for mode, run in runs.items()},
            "unseen_days": days,
            "unseen": {name: planned_and_realised(case, run) for name, run in unseen.items()},
        }
    )


if __name__ == "__main__":
    main()
