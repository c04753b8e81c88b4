"""Priority dispatch: where ranking vehicles delivers more than taking them in random order.

Bus 2 of `priority` feeds in 100 kW for four hours a day, and draws 150 kW for seven at night.
The plan is fixed, so that every order moves the same energy, and whole days are compared after two
that let the batteries settle. Delivery is counted in the hours of feeding in.
"""

from typing import Any

import numpy as np
import pandas as pd
from common import Output, draw_estimates, options
from matplotlib.figure import Figure
from priority_calibration import POLICY, half_width, honesty

import cosim

SETTLING_DAYS = 2
PLAN_KW = dict.fromkeys((9, 10, 13, 14), -100) | dict.fromkeys((20, 21, 22, 23, 0, 1, 2), 150)
FIXED_PLAN = {
    "grid": None,
    "base_load": None,
    "dispatcher": None,
    "aggregators.bus3": None,
    "aggregators.bus2.plan_kw": [PLAN_KW.get(hour, 0) for hour in range(24)],
}
DRIVERS = {
    "alike": honesty(persistence=0),
    "built-in": {},
    "lasting": honesty(persistence=0.9),
    "lasting, often early": honesty(persistence=0.9, early_leave=0.5),
}
MARGINS = [0, 0.1]
FIGURES = {
    "delivered": "Periods delivered, %",
    "wear": "Wear, USD a day",
    "net_kwh": "Net kWh a day",
    "unmet_kwh": "Unmet kWh a day",
}


def steady_days(changes: dict[str, Any], run: int, days: int) -> dict[str, float]:
    span = {"time.days": SETTLING_DAYS + days}
    result = cosim.run("priority", run=run, overrides=FIXED_PLAN | span | changes)
    series = result.timeseries[24 * SETTLING_DAYS :]
    planned = series[series["bus2.plan_kw"] < 0]
    stays = result.sessions[result.sessions.departure >= series.time.iloc[0]]
    return {
        "delivered": 100 * np.mean(abs(planned["bus2.kw"] / planned["bus2.plan_kw"] - 1) <= 0.01),
        "wear": stays.wear_cost.sum() / days,
        "net_kwh": series["bus2.kw"].sum() / days,
        "unmet_kwh": stays.shortfall_kwh.sum() / days,
    }


def against_random(drivers: str, margin: float, runs: int, days: int) -> list[dict[str, Any]]:
    """Each order less random order, paired by run."""

    def under(order: str) -> pd.DataFrame:
        changes = DRIVERS[drivers] | {f"{POLICY}.margin": margin, f"{POLICY}.order": order}
        return pd.DataFrame(steady_days(changes, run, days) for run in range(runs))

    random = under("random")
    return [
        {"drivers": drivers, "margin": margin, "order": order, "figure": figure}
        | {"random": random[figure].mean(), "value": gain.mean(), "half_width": half_width(gain)}
        for order in ["priority"] + ["arrival"] * (drivers == "built-in")
        for figure, gain in (under(order) - random).items()
    ]


if __name__ == "__main__":
    arguments = options(__doc__).parse_args()
    output = Output("priority_ranking", arguments)
    runs, days = (2, 1) if arguments.quick else (20, 14)
    found = pd.DataFrame(
        row
        for drivers in DRIVERS
        for margin in MARGINS
        for row in against_random(drivers, margin, runs, days)
    )
    found["shown"] = [
        f"{row.random:.1f}; {row.value:+.1f} ± {row.half_width:.1f}" for row in found.itertuples()
    ]
    for (drivers, margin, order), rows in found.groupby(["drivers", "margin", "order"], sort=False):
        delivered, wear, *energies = rows.shown
        case = f"{order}, {drivers} drivers, margin {margin:.0%}"
        output.compare(case, delivered, wear, " and ".join(energies))

    figure = Figure(figsize=(11, 3.8))
    ranked = found.query("order == 'priority'").eval("low = value - half_width")
    ranked = ranked.eval("high = value + half_width")
    for axes, name in zip(figure.subplots(1, 2), FIGURES, strict=False):
        for margin, rows in ranked[ranked.figure == name].groupby("margin"):
            draw_estimates(axes, rows.drivers, rows, label=f"margin {margin:.0%}")
        axes.axhline(0, color="grey")
        axes.set(xlabel="drivers", ylabel="priority less random", title=FIGURES[name])
        axes.legend()
    output.figure("orders", figure)
    delivered, wear, *energies = FIGURES.values()
    output.finish(
        {"runs": runs, "days": days, "less_random": found.drop(columns="shown")},
        ("Random order's value; this order less that", delivered, wear, " and ".join(energies)),
    )
