"""Cost against unmet energy for each policy, when drivers leave before or after they said."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
from common import Output, options
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cosim

TARIFFS = {
    "A": [0.30] * 7 + [0.40] * 3 + [0.10] * 5 + [0.30] * 2 + [0.45] * 4 + [0.30] * 3,
    "B": [0.06] * 8 + [0.09] * 4 + [0.27] * 6 + [0.09] * 5 + [0.06],
}
MPC = {"name": "mpc", "objective": "cost"}
OTHERS = {name: name for name in ("uncontrolled", "fcfs", "edf", "llf", "priority")} | {"mpc": MPC}
UNMET_COSTS = (0.5, 1.0, 2.0, 5.0)
BOUND = "mpc with foresight"
FINDINGS = ("chance_error", "guess_error_h", "declared_error_h")
HEADER = ("Case", "Best other, and with foresight", "hedge, and the way closed", "Its findings")


def logged(log: str, start: str, days: str, limit: str, tariff: str) -> tuple[str, dict[str, Any]]:
    """A log without declarations declares nothing, so that no policy is told the truth."""
    limit_kw = None if limit == "none" else float(limit)
    site: dict[str, Any] = {"policy": "llf", "site_limit_kw": limit_kw, "log": {"file": log}}
    scenario = {
        "time": {"start": f"{start}T00:00", "days": int(days), "step_minutes": 15},
        "prices": {"per_kwh": TARIFFS[tariff]},
        "aggregators": {"site": site},
    }
    if cosim.run(scenario).summary["foresight"] != "none":
        site["log"]["declarations"] = "none"
    shown_limit = "no limit" if limit_kw is None else f"{limit_kw:g} kW"
    name = Path(log).name.partition(".")[0]
    return f"{name}, {days} days from {start}, {shown_limit}, {tariff}", scenario


def generated(days: int, vehicles: int) -> tuple[str, dict[str, Any]]:
    honesty = {"early_leave": 0.3, "correlation": 0.2}
    staff = {"pattern": "workplace", "vehicles": vehicles, "honesty": honesty}
    scenario = {
        "time": {"days": days, "step_minutes": 30},
        "prices": {"per_kwh": TARIFFS["A"]},
        "aggregators": {"site": {"site_limit_kw": 2 * vehicles, "fleets": {"staff": staff}}},
    }
    return f"{vehicles} generated drivers, {days} days, {2 * vehicles} kW, A", scenario


def outcome(scenario: dict[str, Any], policy: Any, **more: Any) -> dict[str, float]:
    site = scenario["aggregators"]["site"] | {"policy": policy}
    summary = cosim.run(scenario | {"aggregators": {"site": site}} | more).summary
    metrics, own = summary["metrics"], summary["agents"]["site"]
    return {
        "cost": metrics["energy_cost"],
        "unmet_kwh": metrics["energy_unmet_kwh"],
        "pending_kwh": metrics["energy_pending_kwh"],
        "short_share": metrics["stays_short"] / max(metrics["stays_ended"], 1),
        "score": metrics["energy_cost"] + metrics["energy_unmet_kwh"],
    } | {name: own[name] for name in FINDINGS if name in own}


def compare(scenario: dict[str, Any]) -> dict[str, dict[str, float]]:
    rows = {name: outcome(scenario, policy) for name, policy in OTHERS.items()}
    rows[BOUND] = outcome(scenario, MPC, forecast={"name": "perfect"})
    for cost in UNMET_COSTS:
        rows[f"hedge {cost:g}"] = outcome(scenario, {"name": "hedge", "unmet_cost_per_kwh": cost})
    return rows


def draw(axes: Axes, title: str, rows: pd.DataFrame) -> None:
    for name, marker in zip([*OTHERS, BOUND], "sv^<>D*", strict=True):
        size = 160 if name == BOUND else 45
        axes.scatter(rows.unmet_kwh[name], rows.cost[name], size, marker=marker, label=name)
    curve = rows.loc[[f"hedge {cost:g}" for cost in UNMET_COSTS]]
    axes.plot(curve.unmet_kwh, curve.cost, "ko-", markersize=4, label="hedge, by unmet cost")
    for cost, point in zip(UNMET_COSTS, zip(curve.unmet_kwh, curve.cost, strict=True), strict=True):
        axes.annotate(f"{cost:g}", point, xytext=(4, 4), textcoords="offset points", fontsize=8)
    axes.set_title(title.replace(", ", "\n", 1), fontsize=10, parse_math=False)
    axes.set(xlabel="unmet energy, kWh", ylabel="energy cost")


def main(arguments: argparse.Namespace) -> None:
    output = Output("broken_promises", arguments)
    cases = dict(logged(*case) for case in arguments.log or [])
    cases = cases or dict([generated(6, 15) if arguments.quick else generated(28, 60)])
    columns = min(len(cases), 3 if len(cases) < 7 else 4)
    lines = -(-len(cases) // columns)
    figure, results = Figure(figsize=(max(4 * columns, 7), 3.6 * lines + 0.8)), {}
    for number, (title, scenario) in enumerate(cases.items(), 1):
        rows = compare(scenario)
        best, own = min(OTHERS, key=lambda name: rows[name]["score"]), rows["hedge 1"]
        other, bound = rows[best]["score"], rows[BOUND]["score"]
        closed = (other - own["score"]) / (other - bound) if other > bound + 1e-6 else None
        results[title] = {"best_other": best, "closed": closed, "policies": rows}
        output.compare(title, *table_cells(best, closed, rows))
        draw(figure.add_subplot(lines, columns, number), title, pd.DataFrame(rows).T)
        print(f"Ran {number} of {len(cases)}", flush=True)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    output.figure("cost_and_unmet", figure)
    output.finish({"cases": results}, HEADER)


def table_cells(best: str, closed: float | None, rows: dict) -> tuple[str, str, str]:
    own, findings = rows["hedge 1"], "chances off by {:.1%}, guess by {:.1f} h, word by {:.1f} h"
    return (
        f"{rows[best]['score']:,.0f} ({best}), {rows[BOUND]['score']:,.0f}",
        f"{own['score']:,.0f}" + ("" if closed is None else f", {closed:.0%}"),
        findings.format(*map(own.get, FINDINGS)) if FINDINGS[0] in own else "no stay ended",
    )


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument(
        "--log",
        nargs=5,
        action="append",
        metavar=("FILE", "FROM", "DAYS", "KW|none", "A|B"),
        help="a log, its first day, the days, the site limit and the tariff; once for each case. "
        "Without any, drivers are generated",
    )
    given = parser.parse_args()
    for _, _, days, limit, tariff in given.log or []:
        if not (days.isdigit() and tariff in TARIFFS):
            parser.error(f"--log needs whole days and the tariff A or B, not {days} and {tariff}")
        if limit != "none" and not limit.replace(".", "", 1).isdigit():
            parser.error(f"--log needs a limit in kW, or none, not {limit}")
    try:
        main(given)
    except cosim.InputError as error:
        parser.error(str(error))
