"""A site with a building, solar, a battery, circuits and a demand charge, in processor seconds."""

import time
from typing import Any

import numpy as np

import cosim

VEHICLES, CIRCUITS = 60, 10
BILL = {"name": "mpc", "objective": "cost"}
HOURS = np.arange(96) / 4
METER = {
    "building_kw": (35 + 45 * np.exp(-(((HOURS - 13) / 4.5) ** 2))).tolist(),
    "solar_kw": (130 * np.cos((HOURS - 12.5) * np.pi / 13).clip(min=0) ** 2).tolist(),
    "site_limit_kw": 170,
    "export_limit_kw": 30,
    "export_per_kwh": 0.05,
    "demand_charge_per_kw": 18,
    "battery": {"capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50},
}


def wiring() -> dict[str, Any]:
    """A main circuit and nine within it, each with points on one, two and three lines."""
    circuits: dict[str, Any] = {"main": {"limit_a": 200}}
    points = {}
    for row in range(CIRCUITS - 1):
        circuits[f"row{row}"] = {"limit_a": 40, "within": "main"}
        line, other = f"L{row % 3 + 1}", f"L{(row + 1) % 3 + 1}"
        for kind, phases, count in (("a", line, 2), ("b", f"{line}-{other}", 2), ("c", None, 3)):
            point = {"count": count, "phases": phases, "max_a": 16, "min_a": 6}
            points[f"row{row}{kind}"] = point | {"circuit": f"row{row}"}
    return {"circuits": circuits, "charge_points": points}


def scenario(policy: Any, days: int, reserve_soc: float = 0.0, **site: Any) -> dict[str, Any]:
    honesty = {"no_show": 0.05, "late_arrival": 0.1, "unannounced": 0.2}
    fleet = {"vehicles": VEHICLES, "pattern": "workplace", "honesty": honesty}
    fleets = {"staff": fleet | {"reserve_soc": reserve_soc}}
    return {
        "time": {"start": "2026-06-01T00:00", "days": days, "step_minutes": 15},
        "aggregators": {"site": {"policy": policy, "fleets": fleets, **site}},
    }


def feeder_day(policy: Any) -> dict[str, Any]:
    """The European test feeder's limits on 100 vehicles at its homes."""
    fleets = {"cars": {"buses": "loads", "vehicles": 100}}
    site = {"network_limits": True, "charge_points": {"box": {"max_kw": 7.4}}, "fleets": fleets}
    return {
        "time": {"start": "2026-03-02T12:00"},
        "grid": {"network": "ieee_european_lv_asymmetric", "phases": 3},
        "aggregators": {"homes": site | {"policy": policy}},
    }


def processor_s(world: dict[str, Any], repeats: int = 1) -> float:
    """The least of several whole runs, from the scenario to the audited result."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        cosim.run(world)
        times.append(time.process_time() - started)
    return min(times)


def measure(quick: bool) -> dict[str, float]:
    figures, repeats = {}, 2 if quick else 5
    for name, policy in (("llf", "llf"), ("mpc", BILL)):
        plain_s = processor_s(scenario(policy, 1, site_limit_kw=120), repeats)
        wired_s = processor_s(scenario(policy, 1, site_limit_kw=120, **wiring()), repeats)
        figures |= {f"{name}_circuits_s": wired_s, f"{name}_circuits_ratio": wired_s / plain_s}
    for name, policy in (("month", BILL), ("discharging_month", BILL | {"discharge": True})):
        world = scenario(policy, 2 if quick else 30, 0.3, **METER, **wiring())
        figures[f"{name}_s"] = processor_s(world)
    for name, policy in (("llf", "llf"), ("cost", BILL), ("flatten", "mpc")):
        figures[f"feeder_{name}_s"] = processor_s(feeder_day(policy), 2)
    return figures
