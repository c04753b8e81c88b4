"""The largest share of homes with a vehicle at which at most 5% of days break a limit.

A day runs from noon to noon. A policy can keep any grid safe by starving drivers, so it may also
leave at most 1% of their energy unmet. All shares meet the same first days. Those that do well
on them are tried from the top on fresh days, until one is shown to pass.
"""

import argparse
import math
from typing import Any

import numpy as np
import pandas as pd
from common import Output, draw_estimates, options
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import cosim

BAD_DAYS, UNMET_SHARE = 0.05, 0.01
DAYS, UNMET = "violation_day_probability", "avoidable_unmet_kwh"
SHARE = "aggregators.homes.fleets.residents.share"
NIGHT_FROM_H, NIGHT_TO_H = 23, 7


class NightTariff(cosim.AggregatorPolicy):
    """Every driver's timer starts the charge when the tariff does, or in time for the departure."""

    looks_ahead = False

    def decide(self, now: cosim.AggregatorObservation) -> np.ndarray:
        vehicles = now.vehicles
        is_night = not NIGHT_TO_H <= now.hour_of_day < NIGHT_FROM_H
        must_start_h = vehicles.declared_departure_h - vehicles.charge_time_h
        is_on = is_night | (must_start_h < now.time_h + now.step_h)
        return vehicles.max_charge_kw * (vehicles.needed_kwh > 0) * is_on

    def react(self, event: cosim.Event) -> dict[int, float] | None:
        is_urgent = event.time_h + event.charge_time_h + 1 > event.declared_departure_h
        return {event.id: event.max_charge_kw} if event.kind == "plug_in" and is_urgent else None


POLICIES: dict[str, Any] = {
    "uncontrolled": "uncontrolled",
    "night tariff": NightTariff,
    "llf": "llf",
    "mpc": "mpc",
}
AWARE = ("llf", "mpc")


def own_options() -> argparse.Namespace:
    parser = options(__doc__)
    parser.add_argument("--network", help="your own file, with its own loads and profiles")
    parser.add_argument("--start", help="a noon of the hardest season, like 2016-01-13T12:00")
    parser.add_argument("--peak-kw", type=float, help="the base load's, in place of the network's")
    parser.add_argument("--phases", type=int, choices=(1, 3), default=1)
    # The sum of the built-in 27 homes deviates by 15%, so this is four deviations.
    parser.add_argument("--load-margin", type=float, default=0.6, help="for llf and mpc")
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=list(POLICIES))
    parser.add_argument("--shares", type=float, nargs="+", help="vehicles for each home")
    parser.add_argument("--runs", type=int, help="fresh days for each try")
    parser.add_argument("--first-runs", type=int, help="days for every share before that")
    parser.add_argument("--workers", type=int)
    return parser.parse_args()


def changes(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {"time.start": arguments.start, "grid.network": arguments.network}
    found = {key: value for key, value in given.items() if value}
    found["grid.phases"] = arguments.phases
    if arguments.network or arguments.peak_kw:
        found["base_load.peak_kw"] = arguments.peak_kw
    if arguments.phases == 3:
        found["aggregators.homes.charge_points"] = {"wall": {"max_a": 32}}
    return found | ({"time.step_minutes": 60} if arguments.quick else {})


def hosting_capacity(
    scenario: Any, shares: list[float], runs: tuple[int, int], bad_days: float, workers: int | None
) -> dict[str, Any]:
    """`runs` are the first days of every share, and the fresh days of a try."""
    first = cosim.study(scenario, runs=runs[0], vary={SHARE: shares}, workers=workers)
    curve = first.estimate(DAYS).rename(columns={SHARE: "share"}).drop(columns="variant")
    curve["requested_kwh"] = first.estimate("energy_requested_kwh").value
    curve["unmet_share"] = (first.estimate(UNMET).value / curve.requested_kwh).fillna(0)
    curve["pending_kwh"] = first.estimate("energy_pending_kwh").value
    found = {"share": None, "curve": curve, "tried": [], "notes": first.summary["notes"]}
    likely = curve[(curve.value <= bad_days / 2) & (curve.unmet_share <= UNMET_SHARE)]
    for tries, share in enumerate(likely.share[::-1], start=1):
        # Each further try has half the risk of the one before, and enough days to pass.
        risk = 0.05 / 2**tries
        count = max(runs[1], math.ceil(math.log(risk) / math.log(1 - bad_days)))
        fresh = cosim.study(
            scenario,
            runs=count,
            seed=scenario.seed + tries,
            overrides={SHARE: share},
            confidence=1 - 2 * risk,
            workers=workers,
        )
        days, unmet = (fresh.estimate(name).iloc[0] for name in (DAYS, UNMET))
        requested_kwh = fresh.estimate("energy_requested_kwh").value[0] or 1.0
        found["tried"].append(
            {"share": share, "runs": count, "unmet_share": unmet.value / requested_kwh}
            | days[["value", "low", "high"]].to_dict()
        )
        is_met = days.high <= bad_days and unmet.high <= UNMET_SHARE * requested_kwh
        if is_met and not fresh.summary["runs_failed"]:
            return found | {"share": share}
    return found


def best_known(found: dict[str, Any]) -> pd.DataFrame:
    """Each share's estimates, from all its runs if it had more than the first few."""
    curve = found["curve"].set_index("share")
    for each in found["tried"]:
        columns = ["value", "low", "high", "unmet_share"]
        curve.loc[each["share"], columns] = [each[name] for name in columns]
    return curve


def verdict(found: dict[str, Any], bad_days: float) -> tuple[str, str]:
    """The capacity, and what is known of the next share."""
    curve, share = best_known(found), found["share"]
    above = curve if share is None else curve[curve.index > share]
    if above.empty:
        return f"at least {share:.0%}", "none was tried"
    row = above.iloc[0]
    is_missed = row.low > bad_days or row.unmet_share > UNMET_SHARE
    return "none shown" if share is None else f"{share:.0%}", (
        f"{row.name:.0%}: {row.value:.1%} of days ({row.low:.1%} to {row.high:.1%}), "
        f"{row.unmet_share:.1%} unmet{'' if is_missed else '; undecided'}"
    )


def picture(results: dict[str, Any], bad_days: float) -> Figure:
    figure = Figure(figsize=(11, 4.2))
    left, right = figure.subplots(1, 2, sharex=True)
    for name, found in results.items():
        curve = best_known(found)
        label = f"{name}: {verdict(found, bad_days)[0]}"
        draw_estimates(left, 100 * curve.index, curve, 100, label)
        right.plot(100 * curve.index, 100 * curve.unmet_share, "o-")
    for axes, target in ((left, bad_days), (right, UNMET_SHARE)):
        axes.axhline(100 * target, color="grey", linestyle=":", label="target")
        axes.set(xlabel="vehicles for 100 homes", xscale="log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    left.set(ylabel="days that break a limit, %, with intervals")
    right.set(ylabel="energy that the policy leaves unmet, %")
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


if __name__ == "__main__":
    arguments = own_options()
    output, quick = Output("hosting_capacity", arguments), arguments.quick
    # A few days can show no more than that most of them are safe.
    bad_days = 0.5 if quick else BAD_DAYS
    results = {}
    for name in arguments.policies:
        is_aware = name in AWARE
        own = {"aggregators.homes.policy": POLICIES[name]}
        own["aggregators.homes.network_limits"] = is_aware
        own["grid.load_margin"] = arguments.load_margin * is_aware
        scenario = cosim.load_scenario("feeder", changes(arguments) | own)
        shares = [1, 2, 3, 4, 5] if is_aware else [each / 20 for each in range(2, 15)]
        first, fresh = (5, 72) if is_aware else (40, 240)
        if quick:
            shares, first, fresh = [1] if is_aware else [0.1, 1], 2, 6
        runs = arguments.first_runs or first, arguments.runs or fresh
        workers = 1 if quick else arguments.workers
        found = hosting_capacity(
            scenario, sorted(arguments.shares or shares), runs, bad_days, workers
        )
        results[name], (capacity, beyond) = found, verdict(found, bad_days)
        on_fresh_days = ""
        if found["share"] is not None:
            last = found["tried"][-1]
            on_fresh_days = (
                f"{last['value']:.1%} of {last['runs']} days, {last['unmet_share']:.1%} unmet"
            )
        output.compare(name, capacity, on_fresh_days, beyond)
        print(f"{name}: {capacity}; {on_fresh_days}; next {beyond}", flush=True)
    for note in dict.fromkeys(note for found in results.values() for note in found["notes"]):
        print(f"Note: {note}")
    output.figure("capacity", picture(results, bad_days))
    output.finish(
        {"bad_days": bad_days, "unmet_share": UNMET_SHARE, "policies": results},
        header=("Policy", f"Share with at most {bad_days:.0%} bad days", "Fresh days", "The next"),
    )
