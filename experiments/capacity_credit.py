"""What 20,000 home vehicles are worth to the IEEE Reliability Test System, as a capacity credit."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from common import Output, options
from matplotlib.figure import Figure

import cosim

VEHICLES = 20_000
MODELS = {"compact": 0.5, "sedan": 0.4, "van": 0.1}
SCALED = ("capacity_kwh", "max_charge_kw", "max_discharge_kw", "kwh_per_km")
PAUSES, FEEDS = {"name": "track"}, {"name": "track", "discharge": True}
BREACHES = (0.1, 0.3, 0.5)
CORRELATIONS = (0.0, 0.5)
QUICK = {"time.days": 2, "base_load.peak_kw": 3_500_000}
CLOSED_FORM_MW = {0.0: 100.0, 0.2: 95.3, 0.5: 87.9}


def home_fleet(policy: Any, simulated: int, **honesty: float) -> dict[str, Any]:
    """Overrides of `adequacy`. Each vehicle simulated stands for several that behave as one."""
    built_in, size = cosim.load_scenario("adequacy").vehicle_models, VEHICLES / simulated
    fleet = {"vehicles": simulated, "models": MODELS, "honesty": honesty}
    return {
        "vehicle_models": {
            name: {key: size * getattr(built_in[name], key) for key in SCALED} for name in MODELS
        },
        "aggregators.homes": {"policy": policy, "fleets": {"cars": fleet}},
        "dispatcher.rolling": "none" if policy == "uncontrolled" else "relief",
    }


def endless_fleet(correlation: float, simulated: int) -> dict[str, Any]:
    """200 MW that always feed in and never run empty, of which half stay away on average."""
    model = {"capacity_kwh": 1e9, "max_discharge_kw": 200_000 / simulated}
    fleet = {
        "vehicles": simulated,
        "models": {"endless": 1},
        "stays": [{"arrival_h": 0, "departure_h": 0, "arrival_sd_h": 0, "departure_sd_h": 0}],
        "target_soc": 0.1,
        "past": {"soc": 1.0},
        "honesty": {"no_show": 0.5, "persistence": 0, "correlation": correlation},
    }
    return {
        "vehicle_models": {"endless": model},
        "aggregators.store": {"policy": FeedsAlways, "fleets": {"cars": fleet}},
    }


class FeedsAlways(cosim.AggregatorPolicy):
    looks_ahead = False

    def decide(self, now: cosim.AggregatorObservation) -> np.ndarray:
        return -now.vehicles.max_discharge_kw


def against_plain_runs(credit_of: Any, runs: int) -> dict[str, float]:
    """The credit in the test system's last four weeks, and by whole runs at two added loads."""
    load_kw = cosim.run("adequacy").timeseries.base_load_kw.to_numpy()[-28 * 24 :] * 1.05

    def weeks(added_mw: float) -> dict[str, Any]:
        kw = load_kw + 1000 * added_mw
        return {
            "time.days": 28,
            "base_load": {"shape": {"values": kw, "days": 28}, "peak_kw": kw.max()},
        }

    def unserved_mwh(overrides: dict[str, Any]) -> pd.Series:
        return cosim.study("adequacy", runs=runs, overrides=overrides).runs.energy_not_served_mwh

    fleet = home_fleet(FEEDS, 50, no_show=0.2, early_leave=0.2, correlation=0.3)
    screened = credit_of(fleet | weeks(0), precision=0.03)
    level = unserved_mwh(weeks(0))
    per_mw = (unserved_mwh(weeks(1)) - unserved_mwh(weeks(-1))).mean() / 2
    extra_mw = (unserved_mwh(fleet | weeks(screened["mw"])) - level) / per_mw
    return screened | {
        "plain_mw": screened["mw"] - extra_mw.mean(),
        "plain_half_mw": 1.96 * extra_mw.sem(),
    }


def plot(strategies: pd.DataFrame, breaches: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 4))
    left, right = figure.subplots(1, 2)
    left.barh(strategies.case, strategies.mw, xerr=strategies.half_mw, color="#0072b2", capsize=3)
    left.invert_yaxis()
    left.axvline(0, color="black", linewidth=0.8)
    left.set(xlabel="Capacity credit, MW", title="Drivers who keep their word")
    for (correlation, rows), style in zip(
        breaches.groupby("correlation"), ("o-", "s--"), strict=True
    ):
        label = f"Correlation {correlation:g}" if correlation else "Independent drivers"
        right.errorbar(100 * rows.breach, rows.mw, rows.half_mw, fmt=style, capsize=3, label=label)
    right.set(
        xlabel="Rate of no-shows, and also of early leavers, %",
        ylabel="Capacity credit, MW",
        title="With discharging, drivers who do not",
    )
    right.legend()
    return figure


def main(arguments: argparse.Namespace) -> None:
    output, quick = Output("capacity_credit", arguments), arguments.quick
    simulated = 20 if quick else arguments.simulated

    def credit_of(overrides: dict[str, Any], **more: Any) -> dict[str, Any]:
        settings = {"max_days": arguments.days} | more
        if quick:
            overrides, settings = overrides | QUICK, {"max_days": 10, "workers": 1}
        credit = cosim.capacity_credit("adequacy", overrides=overrides, **settings)
        worth = credit.plain_runs if np.isfinite(credit.plain_runs) else None
        return {
            "mw": credit.mw,
            "half_mw": credit.high_mw - credit.mw,
            "days": credit.days,
            "plain_runs": worth,
        }

    def row(case: str, credit: dict[str, Any], exact: object = "") -> dict[str, Any]:
        effort = f"{credit['days']}; {credit['plain_runs'] or np.inf:,.0f}"
        output.compare(case, f"{credit['mw']:.1f} ± {credit['half_mw']:.1f}", exact, effort)
        print(case, credit, flush=True)
        return {"case": case} | credit

    cases = {"Uncontrolled": "uncontrolled", "Paused": PAUSES, "Discharging": FEEDS}
    strategies = [row(name, credit_of(home_fleet(each, simulated))) for name, each in cases.items()]
    breaches = [strategies[-1] | {"breach": 0, "correlation": each} for each in CORRELATIONS]
    for breach in BREACHES[-1:] if quick else BREACHES:
        for correlation in CORRELATIONS[-1:] if quick else CORRELATIONS:
            honesty = {"no_show": breach, "early_leave": breach, "correlation": correlation}
            credit = credit_of(home_fleet(FEEDS, simulated, **honesty))
            case = f"Discharging, breaches {breach:.0%}, correlation {correlation:g}"
            breaches.append(row(case, credit) | {"breach": breach, "correlation": correlation})
    checks = []
    if not quick:
        feeding = home_fleet(FEEDS, simulated)
        strategies.append(
            row("The same, every 15 minutes", credit_of(feeding | {"time.step_minutes": 15}))
        )
        checks.append(row("Discharging, 3 days of warm-up", credit_of(feeding, warm_up_days=3)))
        for correlation, exact_mw in CLOSED_FORM_MW.items():
            credit = credit_of(endless_fleet(correlation, 200), max_days=3000)
            checks.append(row(f"Endless fleet, correlation {correlation:g}", credit, exact_mw))
        plain = against_plain_runs(credit_of, arguments.runs)
        whole = f"{plain['plain_mw']:.1f} ± {plain['plain_half_mw']:.1f} by whole runs"
        checks.append(row("Four weeks of a higher load", plain, whole))
    output.figure("credit", plot(pd.DataFrame(strategies), pd.DataFrame(breaches)))
    results = {"strategies": strategies, "breaches": breaches, "checks": checks}
    output.finish(
        results, ("Case", "Credit, MW", "To compare", "Days simulated; plain runs' worth")
    )


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--simulated", type=int, default=500, help="vehicles that stand for all")
    parser.add_argument("--days", type=int, default=400, help="the most days for one credit")
    parser.add_argument("--runs", type=int, default=150, help="whole runs, to check the screening")
    main(parser.parse_args())
