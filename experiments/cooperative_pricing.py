"""Cooperative pricing: the scenarios of Cheng et al. (2020) with real cash flows.

Figures are means over random days, the same days for every case. Money is yuan a vehicle and day.
"""

import numpy as np
import pandas as pd
from common import Output, options
from matplotlib.figure import Figure

import cosim

POLICY, FLEET = "aggregators.estate.policy", "aggregators.estate.fleets.residents"
ALONE = {f"{POLICY}.regime": "aggregator"}
PRICE_LED = {f"{POLICY}.control": "price_led"}
CASES = {
    "dynamic": {},
    "posted": {f"{POLICY}.tariff": "posted"},
    "aggregator_only": ALONE,
    "dynamic_300": {f"{FLEET}.vehicles": 300},
    "uncontrolled": {POLICY: "uncontrolled", "aggregators.estate.retail_per_kwh": 1.6},
    "price_led_posted": PRICE_LED | {f"{POLICY}.tariff": "posted"},
}
PUBLISHED_RATIOS = {
    "base": 49.5,
    "dynamic": 39.3,
    "posted": 42.5,
    "aggregator_only": 44.8,
    "dynamic_300": 33.3,
}
VEHICLES = 150


def days(changes: dict, count: int) -> list[cosim.Result]:
    return [cosim.run("pricing", seed=seed, overrides=changes) for seed in range(count)]


def mean(results: list[cosim.Result], metric: str) -> float:
    return float(np.mean([result.metrics[metric] for result in results]))


def draw_day(output: Output, runs: dict[str, list[cosim.Result]]) -> None:
    panels = {
        "load": (
            ["uncontrolled", "aggregator_only", "dynamic", "dynamic_300"],
            "total_load_kw",
            "total load, kW",
        ),
        "price_led_load": (
            ["price_led_posted", "price_led_searched", "dynamic"],
            "total_load_kw",
            "total load, kW",
        ),
        "tariffs": (
            ["posted", "dynamic", "price_led_searched"],
            "estate.retail_per_kwh",
            "retail price, yuan/kWh",
        ),
    }
    first = runs["dynamic"][0].timeseries
    for name, (cases, column, label) in panels.items():
        figure = Figure(figsize=(8.5, 3.6))
        axes = figure.subplots()
        reference = (
            ("price_per_kwh", "wholesale") if name == "tariffs" else ("base_load_kw", "base load")
        )
        axes.stairs(
            first[reference[0]], baseline=None, color="black", linestyle=":", label=reference[1]
        )
        for case in cases:
            axes.stairs(
                runs[case][0].timeseries[column],
                baseline=None,
                linewidth=1.5,
                label=case.replace("_", " "),
            )
        axes.set_xticks(range(0, 25, 3), [f"{(12 + hour) % 24:02}:00" for hour in range(0, 25, 3)])
        axes.set(ylabel=label, title="The first day", xlim=(0, 24))
        figure.legend(loc="outside right upper")
        output.figure(name, figure)


def daily_splits(cooperation: list[cosim.Result], alone: list[cosim.Result]) -> list[pd.DataFrame]:
    return [cosim.fair_split(*pair).players for pair in zip(cooperation, alone, strict=True)]


def mean_split(cooperation: list[cosim.Result], alone: list[cosim.Result]) -> pd.DataFrame:
    splits = daily_splits(cooperation, alone)
    return sum(splits[1:], splits[0]) / len(splits) / VEHICLES


def early_leavers(output: Output, count: int) -> list[dict]:
    """How often each side's payoff, as really paid, beats what not cooperating would have given."""
    rows = []
    for rate in (0, 0.3, 0.6, 0.9):
        changes = {f"{FLEET}.honesty": {"early_leave": rate, "early_h": 4}}
        cooperation, alone = days(changes, count), days(changes | ALONE, count)
        splits = daily_splits(cooperation, alone)
        gains = pd.DataFrame([each.cooperation - each.disagreement for each in splits]) / VEHICLES
        rows.append(
            {
                "early_leave": rate,
                "share_of_days_above": (gains > 0).mean().to_dict(),
                "mean_gain": gains.mean().to_dict(),
                "unmet_kwh_a_vehicle": {
                    name: mean(each, "energy_unmet_kwh") / VEHICLES
                    for name, each in (("cooperation", cooperation), ("disagreement", alone))
                },
            }
        )
    figure = Figure(figsize=(9, 3.4))
    for axes, key, label in zip(
        figure.subplots(1, 2),
        ("mean_gain", "unmet_kwh_a_vehicle"),
        ("cash gain, yuan a vehicle", "unmet energy, kWh a vehicle"),
        strict=True,
    ):
        for side in rows[0][key]:
            axes.plot(
                [100 * row["early_leave"] for row in rows],
                [row[key][side] for row in rows],
                marker="o",
                label=side,
            )
        axes.set(xlabel="drivers who leave early, %", ylabel=label, ylim=(0, None))
        axes.legend()
    output.figure("early_leavers", figure)
    return rows


if __name__ == "__main__":
    arguments = options(__doc__).parse_args()
    output, quick = Output("cooperative_pricing", arguments), arguments.quick
    count, swarm_days = (5, 1) if quick else (30, 3)
    runs = {name: days(changes, count) for name, changes in CASES.items()}
    runs["price_led_searched"] = days(
        PRICE_LED | ({f"{POLICY}.generations": 8} if quick else {}), swarm_days
    )
    draw_day(output, runs)

    ratios = {"base": mean(runs["dynamic"], "base_peak_valley_ratio")}
    ratios |= {name: mean(each, "peak_valley_ratio") for name, each in runs.items()}
    reasons = {
        "base": "Our curve has the published peak and valley",
        "posted": "Under direct control a tariff changes no schedule",
    }
    for name, published in PUBLISHED_RATIOS.items():
        reason = reasons.get(name, "The load curve and the drivers' times are not published")
        output.compare(
            f"Peak-to-valley ratio, {name}", f"{published}%", f"{ratios[name]:.1%}", reason
        )

    split = mean_split(runs["dynamic"], runs["aggregator_only"])
    cash = "The paper has drivers earn what they pay; ours is cash"
    output.compare(
        "Disagreement payoffs", [11.62, 0.94], split.disagreement.round(2).tolist(), cash
    )
    output.compare(
        "Coalition's value",
        23.40,
        f"{split.cooperation.sum():.2f}",
        "Retail prices cancel, and only arbitrage is left",
    )
    output.compare(
        "Before the split",
        [19.57, 3.83],
        split.cooperation.round(2).tolist(),
        "Our dynamic tariff aims at the split",
    )
    output.compare("After the split", [15.04, 8.36], split.split.round(2).tolist(), cash)
    output.compare(
        "Split of the published payoffs",
        [15.04, 8.36],
        cosim.gately_point([11.62, 0.94], 23.40).round(2).tolist(),
        "Table 4 does not satisfy eq. 17",
    )
    flatter = [
        more.metrics["peak_valley_ratio"] < fewer.metrics["peak_valley_ratio"]
        for more, fewer in zip(runs["dynamic_300"], runs["dynamic"], strict=True)
    ]
    output.finish(
        {
            "days": count,
            "peak_valley_ratio": ratios,
            "days_flatter_with_300": sum(flatter),
            "payoff": {
                "disagreement": split.disagreement,
                "before_split": split.cooperation,
                "before_split_posted": mean_split(
                    runs["posted"], runs["aggregator_only"]
                ).cooperation,
                "split": split.split,
                "coalition": split.cooperation.sum(),
                "uncontrolled": [
                    mean(runs["uncontrolled"], f"{side}_payoff") / VEHICLES
                    for side in ("aggregator", "drivers")
                ],
            },
            "price_led_days": swarm_days,
            "price_led_coalition": {
                name: -mean(runs[name][:swarm_days], "energy_cost") / VEHICLES
                for name in ("price_led_posted", "price_led_searched", "dynamic")
            },
            "early_leavers": early_leavers(output, 2 if quick else count),
        }
    )
