"""The tables and figures of Xu et al. (2022) on joint regulation by units and vehicles.

Its costs are those of a plan, as the paper's are. regulation_saving.py has the simulated ones.
"""

from typing import Any

import pandas as pd
import regulation_figures as figures
from common import Output, options

import cosim

BENCHMARK_OPTIMUM = 563_937.69
PUBLISHED = pd.DataFrame(
    {
        "cost": [949_470, 968_504, 947_293],
        "fuel_cost": [903_019, 897_758, 899_337],
        "start_cost": [3040, 3040, 3040],
        "regulation_unit_payments": [19_796 + 21_628, 0, 17_094 + 17_335],
        "regulation_deployment_cost": [1510, 0, 896],
        "regulation_vehicle_payments": [0, 31_857 + 34_090, 3940 + 4859],
        "regulation_charging_cost": [477, 477, 477],
        "regulation_wear_cost": [0, 1320, 315],
        "regulation_shortfall_cost": [0, 0, 0],
    },
    index=["units_only", "vehicles_only", "joint"],
)
"""The paper's Table 2: the terms of its equation 12, and our shortfall."""
COVERED_WITHIN = 0.005
"""A fleet covers the signal if its plan expects to miss at most this share of it."""
FIRST_PERIOD_ONLY = {"time.days": 1 / 96}
QUICK_H = 3
TABLE_3_HOUR = 20
GROUP = {
    "vehicles": 500,
    "target_soc": 0.8,
    "stays": [
        {"arrival_h": start, "departure_h": end, "arrival_sd_h": 0, "departure_sd_h": 0}
        for start, end in ((13, 16), (18, 6))
    ],
}
"""The group of the paper's Figure 3."""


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
        self.quick = quick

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
        return plan.regulation_shortfall_cost / self.scenario.regulation.shortfall_cost_per_mwh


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


def price_sweep(case: Case, prices: list[float]) -> pd.DataFrame:
    rows = []
    for price in prices:
        changes = {"regulation.vehicles.capacity_per_mw": price} | FIRST_PERIOD_ONLY
        plan = plan_of(case.run(changes))
        capacity_mw = round((plan.vehicle_up_mw + plan.vehicle_down_mw).mean(), 6)
        rows.append({"price": price, "vehicle_capacity_mw": capacity_mw, "cost": plan.cost.sum()})
    return pd.DataFrame(rows)


class Ratings(cosim.DayAheadPolicy):
    """Runs the units that must, and reports every unit's rating."""

    def commit(self, now: cosim.DayAheadObservation) -> cosim.Commitment:
        self.max_mw = dict(zip(now.units.name, now.units.max_mw.tolist(), strict=True))
        return cosim.Commitment(is_on=now.must_run, unit_mw=now.units.min_mw * now.must_run)

    def findings(self) -> cosim.Findings:
        return cosim.Findings(metrics=self.max_mw)


def units_in_hour(case: Case, days: dict[str, cosim.Result], hour: int) -> pd.DataFrame:
    """Table 3: which units run, hold capacity up, and are within 1 MW of their ratings."""
    changes = {"dispatcher": {"day_ahead": Ratings}, "aggregators": {}} | FIRST_PERIOD_ONLY
    ratings = cosim.run(case.scenario, overrides=changes).summary["agents"]["day_ahead"]
    rows = []
    for mode, result in days.items():
        steps, units = (result.tables[name] for name in ("regulation", "units"))
        steps, units = steps[steps.time.dt.hour == hour], units[units.time.dt.hour == hour]
        for name, max_mw in ratings.items():
            output_mw = units[name].mean() - steps[f"{name}.mw"].mean()
            rows.append(
                {"mode": mode, "unit": name, "output_mw": output_mw, "runs": output_mw > 0}
                | {"holds_up": steps[f"{name}.up_mw"].max() > 1e-3}
                | {"at_rating": output_mw > max_mw - 1}
            )
    return pd.DataFrame(rows)


def group_days(case: Case) -> dict[str, cosim.Result]:
    """To the morning of the second day, with GROUP beside the fleet as an aggregator of its own."""
    site = {"bus": 16, "policy": "regulation", "fleets": {"cars": GROUP}}
    changes: dict[str, Any] = {"aggregators.group": site}
    changes |= {"time.start": "2026-03-02T03:00"} if case.quick else {"time.days": 30 / 24}
    return {mode: case.run(changes, mode=mode, scenarios=4) for mode in ("units_only", "joint")}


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
    days = {mode: case.run(mode=mode) for mode in ("units_only", "joint")}
    alone = case.run(case.fleet_of(vehicles) | FIRST_PERIOD_ONLY, mode="vehicles_only")
    plans = {mode: plan_of(run).sum() for mode, run in (days | {"vehicles_only": alone}).items()}
    planned = pd.DataFrame(plans).T.loc[PUBLISHED.index, PUBLISHED.columns]
    sweep = price_sweep(case, [1, 25, 100, 2000] if quick else [1, 10, 25, 50, 100, 400, 2000])
    units, group = units_in_hour(case, days, 1 if quick else TABLE_3_HOUR), group_days(case)

    steps, bounds = (days["joint"].tables[name] for name in ("regulation", "day_ahead.scenarios"))
    covered = steps.signal_mw.between(bounds.lowest_mw, bounds.highest_mw).mean()
    output.figure("figure_1_scenarios", figures.scenarios(bounds, steps))
    output.figure("figure_2_hourly_capacity", figures.hourly_capacity(plan_of(days["joint"])))
    group_steps = {mode: run.tables["regulation"] for mode, run in group.items()}
    output.figure("figure_3_group_energy", figures.group_energy(group_steps))
    output.figure("figure_4_one_hour", figures.one_hour(steps))
    output.figure("figure_5_group_deployed", figures.group_deployed(group_steps["joint"]))
    output.figure("figure_6_price_sweep", figures.price_sweep(sweep))

    output.compare("Ten-unit benchmark", f"{BENCHMARK_OPTIMUM:,.2f}", f"{benchmark:,.2f}")
    reason = "A new path lies outside 20 others in about 2 steps of 21"
    output.compare("Steps within the scenarios' range", "all", f"{covered:.1%}", reason)
    reason = "The paper's units, prices and signal are not published"
    reason += f"; this run has {QUICK_H} hours" * quick
    for (mode, part), cost in planned.stack().items():
        output.compare(f"{mode}: {part}", f"{PUBLISHED[part][mode]:,}", f"{cost:,.0f}", reason)
        reason = "As above"
    saving = 1 - planned.cost.joint / planned.cost.units_only
    output.compare("Planned saving of joint over units only", "0.23%", f"{saving:.2%}", reason)
    counts = units.groupby("mode")[["runs", "holds_up", "at_rating"]].sum()
    for mode, published in (("units_only", "10, 10, 0"), ("joint", "10, 6, 4")):
        what = f"{mode}: units that run, hold capacity up, and are at their ratings"
        output.compare(what, published, ", ".join(map(str, counts.loc[mode])), reason)
    reason = "Our signal and ratings, and shifts that leave no hour without vehicles"
    output.compare("Vehicles needed alone", "13,755", f"{vehicles:,}", reason)
    taking_part = sweep.price[sweep.vehicle_capacity_mw > 0]
    prices = f"{taking_part.min():g} to {taking_part.max():g}"
    reason = "Our delay cost sets the lower end, and the cost of running one more unit the upper"
    output.compare("Prices at which vehicles take part", "35 to below 60", prices, reason)
    output.finish(
        {
            "benchmark_cost": benchmark,
            "total_cost": planned.cost.to_dict(),
            "planned": planned.to_dict("index"),
            "vehicles_only_fleet": vehicles,
            "gap": max(case.gaps),
            "price_sweep": sweep,
            "steps_within_scenarios": covered,
            "units_in_hour": units,
            "group": {mode: run.summary["agents"]["group"] for mode, run in group.items()},
        }
    )


if __name__ == "__main__":
    main()
