"""The processor time of `hedge` over that of `mpc` minimising cost, on the same days."""

from typing import Any

from benchmarks.site import BILL, METER, processor_s, scenario, wiring


def worlds(policy: Any, days: int) -> dict[str, dict[str, Any]]:
    visitors = {"fleets": {"staff": {"pattern": "acn_workplace", "vehicles": 50}}}
    crowd = {"fleets": {"staff": {"pattern": "acn_workplace", "vehicles": 1000}}}
    discharging = policy | {"discharge": True}
    return {
        "no_limit": scenario(policy, days),
        "limit": scenario(policy, days, site_limit_kw=90),
        "visitors": scenario(policy, days, site_limit_kw=90, **visitors),
        "crowd": scenario(policy, min(days, 2), **crowd),
        "discharging": scenario(discharging, min(days, 3), site_limit_kw=90),
        "whole_site": scenario(policy, min(days, 3), 0.3, **METER, **wiring()),
    }


def measure(quick: bool) -> dict[str, float]:
    figures, days = {}, 1 if quick else 7
    for policy in ({"name": "hedge"}, BILL):  # to compile
        for name, world in worlds(policy, 1).items():
            if name != "crowd":
                processor_s(world)
    for (name, hedged), other in zip(
        worlds({"name": "hedge"}, days).items(), worlds(BILL, days).values(), strict=True
    ):
        seconds = figures[f"{name}_s"] = processor_s(hedged)
        figures[f"{name}_ratio"] = seconds / processor_s(other)
    ratios = [value for name, value in figures.items() if name.endswith("_ratio")]
    return figures | {"largest_time_ratio": max(ratios)}
