"""Cooperative pricing: the scenarios of Cheng et al. (2020) with real cash flows.

Figures are means over whole days in steady state, the same days for every case. Money is yuan a
vehicle and day.
"""

import numpy as np
import pandas as pd
from common import Output, options
from matplotlib.figure import Figure
from pricing_days import Days, estimate

import cosim

ESTATE = "aggregators.estate"
POLICY, FLEET = f"{ESTATE}.policy", f"{ESTATE}.fleets.residents"


def pricing(**parameters: object) -> dict:
    return {POLICY: {"name": "pricing", **parameters}}


MORE = {f"{FLEET}.vehicles": 300}
PLUG_IN = {POLICY: "uncontrolled"}
PRICE_LED_POSTED = pricing(control="price_led", tariff="posted")
CASES = {
    "dynamic": pricing(),
    "posted": pricing(tariff="posted"),
    "aggregator_only": pricing(regime="aggregator"),
    "dynamic_300": pricing() | MORE,
    "aggregator_only_300": pricing(regime="aggregator") | MORE,
    "uncontrolled": PLUG_IN | {f"{ESTATE}.retail_per_kwh": 1.6},
    "plug_in": PLUG_IN,
    "no_loss": pricing(split="no_loss"),
    "no_loss_minding_wear": pricing(split="no_loss", wear_cost_per_kwh=0.3),
    "no_loss_charging_only": pricing(split="no_loss", discharge=False),
}
# The paper's scenarios 1 to 4: valley, peak and ratio; then payoffs before and after the split.
PUBLISHED = {
    "dynamic": ("2904, 4786, 39.3%", [19.57, 3.83], [15.04, 8.36]),
    "posted": ("2820, 4905, 42.5%", [18.96, 3.52], [14.93, 7.55]),
    "aggregator_only": ("2600, 4712, 44.8%", [11.62, 0.94], None),
    "dynamic_300": ("3213, 4815, 33.3%", [20.22, 4.87], [16.12, 8.97]),
}
CASH = "The paper has drivers earn what they pay; ours is cash"


def draw_day(output: Output, name: str, cases: dict[str, Days], column: str, label: str) -> None:
    figure = Figure(figsize=(8.5, 3.6))
    axes = figure.subplots()
    beside = "base_load_kw" if column == "total_load_kw" else "price_per_kwh"
    named = "base load" if column == "total_load_kw" else "wholesale"
    first = next(iter(cases.values())).hours[:24]
    axes.stairs(first[beside], baseline=None, color="black", linestyle=":", label=named)
    for case, days in cases.items():
        values = days.hours[column][:24]
        axes.stairs(values, baseline=None, linewidth=1.5, label=case.replace("_", " "))
    axes.set_xticks(range(0, 25, 3), [f"{(12 + hour) % 24:02}:00" for hour in range(0, 25, 3)])
    axes.set(ylabel=label, title="The second day of the first run", xlim=(0, 24))
    figure.legend(loc="outside right upper")
    output.figure(name, figure)


def against_paper(output: Output, cases: dict[str, Days]) -> dict:
    """Tables 3 to 7. Tables 5 to 7 set rows of the first two side by side."""
    runs = {name: days.by_run() for name, days in cases.items()}
    means = pd.DataFrame({name: each.mean() for name, each in runs.items()}).T
    cash, splits = means[["aggregator", "cash"]], {}
    for name, (load, before, after) in PUBLISHED.items():
        own = means.loc[name]
        ours = f"{own.valley_kw:.0f}, {own.peak_kw:.0f}, {own.ratio:.1%}"
        reason = "The load curve and the drivers' times are not published"
        output.compare(f"Table 3, valley, peak and ratio: {name}", load, ours, reason)
        output.compare(f"Table 4, as paid: {name}", before, cash.loc[name].round(2).tolist(), CASH)
        if after:
            alone = cash.loc["aggregator_only_300" if "300" in name else "aggregator_only"]
            split = splits[name] = cosim.gately_point(alone, own.coalition)
            output.compare(f"Tables 4 to 7, split: {name}", after, split.round(2).tolist(), CASH)
    reason = "The drivers' distances are not published"
    output.compare("Table 4, uncontrolled", -5.19, f"{means.cash['uncontrolled']:.2f}", reason)
    by_equation = cosim.gately_point([11.62, 0.94], 23.40).round(2).tolist()
    reason = "Table 4 does not satisfy eq. 17"
    output.compare("Split of the published payoffs", [15.04, 8.36], by_equation, reason)

    more = runs["dynamic_300"] - runs["dynamic"]
    table_7 = {column: estimate(more[column]) for column in ("coalition", "ratio")}
    ours = f"{more.coalition.mean():+.2f}, {100 * more.ratio.mean():+.1f}"
    reason = "Each vehicle trades at fixed prices, so more of them earn no more each"
    output.compare("Table 7, 300 less 150: value, points of ratio", "+1.69, -6.0", ours, reason)
    base_kw = cases["dynamic"].hours.base_load_kw
    return {
        "peak_valley_ratio": {"base": np.ptp(base_kw) / base_kw.max()} | means.ratio.to_dict(),
        "payoff": {
            "disagreement": cash.loc["aggregator_only"],
            "split": splits["dynamic"],
            "split_300": splits["dynamic_300"],
            "coalition": means.coalition["dynamic"],
        },
        "change_with_300": table_7,
        "tariff_sd": {
            name: cases[name].hours["estate.retail_per_kwh"].std()
            for name in ("posted", "dynamic", "dynamic_300")
        },
    }


def net_payoffs(output: Output, cases: dict[str, Days]) -> dict:
    """Each case beside drivers who set timers for the posted tariff's cheapest hours."""
    reference = cases["no_loss"]
    alone, rows = reference.by_run(), {}
    for name in ("plug_in", "aggregator_only", "dynamic", *filter(lambda n: "loss" in n, cases)):
        own = cases[name].by_run()
        surplus = own.coalition_net - alone.alone - alone.aggregator_alone
        rows[name] = own[["aggregator", "cash", "wear_cost", "net", "gained_kwh"]].mean().to_dict()
        rows[name]["surplus"] = estimate(surplus)
        rows[name]["share_below_alone"] = cases[name].share_below(reference.stays.alone)
    rows["dynamic"]["share_below_disagreement"] = cases["dynamic"].share_below(
        cases["aggregator_only"].stays.net
    )
    rows["timers"] = {"aggregator": alone.aggregator_alone.mean(), "net": alone.alone.mean()}

    figure = Figure(figsize=(7.5, 4))
    axes = figure.subplots()
    for name, label in (
        ("plug_in", "plug in"),
        ("dynamic", "the paper's split"),
        ("no_loss", "no loss"),
    ):
        own, timer = (
            each.groupby(["run", reference.stays.driver]).mean()
            for each in (cases[name].stays.net, reference.stays.alone)
        )
        axes.scatter(timer, own, s=5, label=label)
    axes.axline((0, 0), slope=1, color="black", linestyle=":", label="as well off as alone")
    axes.set(xlabel="alone, with a timer", ylabel="net of wear", title="Each driver's yuan a day")
    figure.legend(loc="outside right upper", markerscale=2)
    output.figure("net_payoffs", figure)
    return rows


def early_leavers(size: tuple[int, int], rates: tuple[float, ...]) -> list[dict]:
    """What is left of the surplus once the energy that early leavers lack is paid for."""
    rows = []
    for rate in rates:
        changes = {f"{FLEET}.honesty": {"early_leave": rate, "early_h": 4}}
        days = Days.of(CASES["no_loss"] | changes, *size)
        own, plug_in = days.by_run(), Days.of(PLUG_IN | changes, *size).by_run()
        rows.append(
            {
                "early_leave": rate,
                "unmet_kwh": own.shortfall_kwh.mean(),
                "unmet_kwh_plugging_in": plug_in.shortfall_kwh.mean(),
                "drivers_gain": estimate(own.net - own.alone),
                "aggregator_gain": estimate(own.aggregator - own.aggregator_alone),
                "share_below_alone": days.share_below(days.stays.alone),
            }
        )
    return rows


def under_a_limit(size: tuple[int, int]) -> dict:
    """30 vehicles, whose ratings add up to 90 kW."""
    rows = {}
    policies = {"llf": {POLICY: "llf"}, "direct": CASES["posted"], "price_led": PRICE_LED_POSTED}
    for limit_kw in (20, 30, 60, None):
        site = {f"{FLEET}.vehicles": 30, f"{ESTATE}.site_limit_kw": limit_kw}
        for name, policy in policies.items():
            own = Days.of(site | policy, *size).by_run().mean()
            rows[f"{name}, {limit_kw}"] = own[["coalition_net", "shortfall_kwh"]].to_dict()
    return rows


def swarm(output: Output, size: tuple[int, int]) -> dict:
    """The swarm beside its seeds, and beside as many tariffs drawn at random as it tries."""
    searches = {"seeds": (4, 1), "random": (24 * 30, 1), "swarm": (24, 30)}
    policies = {"plug_in": PLUG_IN, "posted": PRICE_LED_POSTED, "direct": CASES["posted"]} | {
        name: pricing(control="price_led", particles=count, generations=steps)
        for name, (count, steps) in searches.items()
    }
    found = {}
    for place, peak_kw in (("paper", 4891), ("crowded", 489.1)):
        cases = {
            name: Days.of(policy | {"base_load.peak_kw": peak_kw}, *size)
            for name, policy in policies.items()
            if name != "random" or place == "crowded"
        }
        runs = {name: days.by_run() for name, days in cases.items()}
        columns = ["coalition", "coalition_net", "range_kw", "peak_kw", "gained_kwh"]
        found[place] = {name: each[columns].mean().to_dict() for name, each in runs.items()} | {
            f"swarm_less_{name}": {
                column: estimate((runs["swarm"] - runs[name])[column]) for column in columns[:3]
            }
            for name in sorted({"seeds", "random", "plug_in"} & runs.keys())
        }
    shown = {name: cases[name] for name in ("plug_in", "posted", "swarm", "direct")}
    draw_day(output, "crowded_load", shown, "total_load_kw", "total load, kW")
    return found


if __name__ == "__main__":
    arguments = options(__doc__).parse_args()
    output, quick = Output("cooperative_pricing", arguments), arguments.quick
    size = (2, 1) if quick else (6, 5)
    cases = {name: Days.of(changes, *size) for name, changes in CASES.items()}
    loads = {
        name: cases[name] for name in ("uncontrolled", "aggregator_only", "dynamic", "dynamic_300")
    }
    draw_day(output, "load", loads, "total_load_kw", "total load, kW")
    tariffs = {name: cases[name] for name in ("posted", "dynamic", "dynamic_300", "no_loss")}
    draw_day(output, "tariffs", tariffs, "estate.retail_per_kwh", "retail price, yuan/kWh")
    output.finish(
        {"runs": size[0], "days_a_run": size[1]}
        | against_paper(output, cases)
        | {
            "net": net_payoffs(output, cases),
            "early_leavers": early_leavers(size, (0.3,) if quick else (0, 0.1, 0.3, 0.6)),
            "site_limit": {} if quick else under_a_limit(size),
            "swarm": {} if quick else swarm(output, (6, 1)),
        }
    )
