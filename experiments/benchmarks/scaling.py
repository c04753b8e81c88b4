"""How time and memory grow with vehicles and days, and how long the command takes to start."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks import workload

import cosim


def measure(quick: bool) -> dict[str, float]:
    base = 500 if quick else 10_000
    small, large = _day(base, 5), _day(10 * base, 3)
    few_s, many_s = _days(base // 10)
    help_command = [sys.executable, "-m", "cosim", "--help"]
    figures = {
        "vehicles": base,
        "simulate_s": small["simulate_s"],
        "tenfold_vehicles_time_ratio": large["simulate_s"] / small["simulate_s"],
        "tenfold_vehicles_peak_mb": large["peak_mb"],
        "three_days_s": few_s,
        "tenfold_days_time_ratio": many_s / few_s,
        "help_s": workload.seconds(
            lambda: subprocess.run(help_command, capture_output=True, check=True), 5
        ),
    }
    return (
        figures
        if quick
        else figures | {f"million_{name}": value for name, value in _day(1_000_000, 1).items()}
    )


def _day(vehicles: int, repeats: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        log = workload.write_log(vehicles, Path(folder, "log.csv"))
        site = {
            "policy": "llf",
            "site_limit_kw": workload.SITE_LIMIT_KW_A_VEHICLE * vehicles,
            "log": {"file": str(log)},
        }
        return workload.ours({"aggregators": {"site": site}}, repeats)


def _days(vehicles: int) -> tuple[float, float]:
    """The medians for 3 and 30 days, taken in turn so that a slow spell slows both."""
    fleet = {"vehicles": vehicles, "honesty": {"early_leave": 0.2}}
    world = {
        "aggregators": {
            "site": {"policy": "llf", "site_limit_kw": vehicles, "fleets": {"cars": fleet}}
        }
    }
    times_s = [
        [
            cosim.run(world, overrides={"time.days": days}).summary["timing"]["simulate_s"]
            for days in (3, 30)
        ]
        for _ in range(7)
    ]
    few_s, many_s = np.median(times_s, axis=0)
    return float(few_s), float(many_s)
