"""Priority dispatch: the reliability that it reports, against the share of periods delivered."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Output, options
from matplotlib.figure import Figure
from reliability_study import MORNING_PEAK
from scipy.stats import t

import cosim

EXACT = 1e-6  # the reliability counts any shortfall as a failure
TARGET = 0.99
POLICY, FLEET = "aggregators.bus2.policy", "aggregators.bus2.fleets.drivers"
MARGINS = [0, 0.04, 0.05, 0.1, 0.2]  # 0, 1, 2, 3 and 5 standbys for 22 who serve


def honesty(**rates: float) -> dict[str, float]:
    return {f"{FLEET}.honesty.{name}": rate for name, rate in rates.items()}


MAIN_CASES = {"independent": {}, "correlation 0.5": honesty(correlation=0.5)}
OTHER_CASES = {
    "few breaches": honesty(early_leave=0.08, early_h=8),
    "many breaches, correlation 0.2": honesty(early_leave=0.75, early_h=3, correlation=0.2),
    "no lasting differences": honesty(persistence=0),
    "persistence 0.9": honesty(persistence=0.9),
    "late and absent drivers": honesty(late_arrival=0.5, late_h=2, no_show=0.25),
    "periods of 15 minutes": {"time.step_minutes": 15},
    "a past of 3 days": {f"{FLEET}.past.days": 3},
    "no past": {f"{FLEET}.past.days": 0},
}


def half_width(values: pd.Series) -> float:
    return t.ppf(0.975, len(values) - 1) * values.sem()


def morning_peak(changes: dict[str, Any], policy: dict[str, float], runs: int) -> dict[str, float]:
    overrides = MORNING_PEAK | changes | {POLICY: {"name": "priority"} | policy}
    done = cosim.study("priority", runs=runs, overrides=overrides, tolerance=EXACT, workers=1).runs
    reported, delivered = (
        done["bus2.mean_reliability"],
        done.periods_delivered / done.periods_planned,
    )
    return {
        "reported": 100 * reported.mean(),
        "delivered": 100 * delivered.mean(),
        "half_width": 100 * half_width(reported - delivered),
        "held_kw": done["bus2.capacity_payments"].mean() / 0.01 / 2,
    }


def by_margin(cases: dict[str, dict], margins: list[float], runs: int) -> pd.DataFrame:
    return pd.DataFrame(
        {"case": name, "margin": margin} | morning_peak(changes, {"margin": margin}, runs)
        for name, changes in cases.items()
        for margin in margins
    )


def against_hindsight(output: Output, margins: pd.DataFrame, runs: int) -> list[dict]:
    """Hindsight takes the least margin that met the target in the same runs."""
    rows = []
    for name, changes in MAIN_CASES.items():
        own = margins[margins.case == name]
        found = morning_peak(changes, {"target_reliability": TARGET}, runs)
        serving_kw, enough = own.held_kw.iloc[0], own[own.delivered >= 100 * TARGET]
        standby = found["held_kw"] / serving_kw - 1
        needed = enough.held_kw.min() / serving_kw - 1 if len(enough) else None
        rows.append({"case": name, "standby": standby, "hindsight_standby": needed} | found)
        hindsight = "more than was tried" if needed is None else f"{needed:.1%}"
        label = f"{name}, target 99%: {standby:.1%} standby, with hindsight {hindsight}"
        output.compare(label, *_shown(found))
    return rows


def periods_of(result: cosim.Result, agent: str) -> pd.DataFrame:
    """Each planned period of an hourly run: its day, its reliability, and its outcome."""
    rows = result.tables[f"{agent}.enrolments"]
    power_kw = result.timeseries[f"{agent}.kw"].to_numpy()[rows.time_h.round().astype(int)]
    return pd.DataFrame(
        {
            "day": rows.time_h // 24,
            "reported": 100 * rows.reliability,
            "delivered": 100.0 * (np.abs(power_kw / rows.plan_kw - 1) <= EXACT),
        }
    )


def long_runs(days: int, logs: list[Path]) -> dict[str, pd.DataFrame]:
    """With no past and no margin. Forced charging and newcomers take part in these."""
    changes = {
        "time.days": days,
        "aggregators.*.policy.margin": 0,
        "aggregators.*.fleets.drivers.past.days": 0,
    }
    result = cosim.run("priority", seed=2, overrides=changes)
    found = {"dispatched days": pd.concat(periods_of(result, bus) for bus in ("bus2", "bus3"))}
    for log in logs:
        # The plan is what the site usually draws in each working hour when all charge at once.
        window = {"time.days": days}
        drawn = cosim.replay(log, step_minutes=60, overrides=window).timeseries
        usual_kw = drawn.ev_kw.groupby(np.arange(len(drawn)) % 24).mean()
        plan_kw = [kw if 9 <= hour < 17 else 0 for hour, kw in enumerate(usual_kw)]
        result = cosim.replay(
            log,
            policy={"name": "priority", "margin": 0},
            step_minutes=60,
            overrides=window | {"aggregators.site.plan_kw": plan_kw},
        )
        found[log.name.partition(".")[0]] = periods_of(result, "site")
    return found


def over_days(periods: pd.DataFrame) -> dict[str, float]:
    gap = (periods.reported - periods.delivered).groupby(periods.day).sum()
    return {
        "reported": periods.reported.mean(),
        "delivered": periods.delivered.mean(),
        "half_width": half_width(gap) * len(gap) / len(periods),
    }


def by_forecast(periods: pd.DataFrame) -> pd.DataFrame:
    groups = periods.groupby(pd.cut(periods.reported, [-1, 10, 50, 70, 85, 95, 100]), observed=True)
    return groups[["reported", "delivered"]].mean().assign(periods=groups.size())


def draw(output: Output, margins: pd.DataFrame, binned: dict[str, pd.DataFrame]) -> None:
    figure = Figure(figsize=(11, 5))
    left, right = figure.subplots(1, 2)
    for name, rows in margins.groupby("case", sort=False):
        marker = "o" if name in MAIN_CASES else "x"
        left.errorbar(
            rows.reported, rows.delivered, rows.half_width, fmt=marker, label=name, elinewidth=0.6
        )
    for name, rows in binned.items():
        rows = rows[rows.periods >= 20]
        right.plot(rows.reported, rows.delivered, "o-", label=name)
    for axes, title in ((left, "The morning peak, by margin"), (right, "Long runs, by forecast")):
        axes.fill_between([0, 100], [-5, 95], [5, 105], color="0.9", label="within 5 points")
        axes.set(xlabel="reported reliability, %", ylabel="periods delivered, %", title=title)
        axes.legend(fontsize="small", loc="upper left")
    lowest = min(margins.reported.min(), margins.delivered.min()) - 5
    left.set(xlim=(lowest, 101), ylim=(lowest, 101))
    output.figure("calibration", figure)


def _shown(row: Any) -> tuple[str, str, str]:
    gap = f"{row['reported'] - row['delivered']:+.1f} ± {row['half_width']:.1f}"
    return f"{row['reported']:.1f}", f"{row['delivered']:.1f}", gap


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument("--log", type=Path, action="append", default=[], help="replay this too")
    arguments = parser.parse_args()
    output = Output("priority_calibration", arguments)
    runs, days = (4, 2) if arguments.quick else (1000, 120)
    margins = pd.concat(
        [by_margin(MAIN_CASES, MARGINS, runs), by_margin(OTHER_CASES, MARGINS[:2], runs // 2)]
    )
    for _, row in margins.iterrows():
        output.compare(f"{row.case}, margin {row.margin:.0%}", *_shown(row))
    results = {"runs": runs, "margins": margins, "target": against_hindsight(output, margins, runs)}
    periods = long_runs(days, arguments.log)
    for name, each in periods.items():
        output.compare(f"{name}, {len(each):,} periods", *_shown(over_days(each)))
        hopeful = each[each.reported > 10]  # a hopeless period is easy to forecast
        output.compare(f"The {len(hopeful):,} of them above 10%", *_shown(over_days(hopeful)))
    binned = {name: by_forecast(each) for name, each in periods.items()}
    draw(output, margins, binned)
    header = ("Case", "Reported, %", "Delivered, %", "Difference")
    output.finish(results | {"by_forecast": binned}, header)
