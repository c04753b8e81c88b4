"""How time and memory grow with vehicles and days, and how long the command takes to start."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import workload


def measure(quick: bool) -> dict[str, float]:
    base = 500 if quick else 10_000
    small, large = _day(base, 5), _day(10 * base, 3)
    few, many = (_days(count, base // 10) for count in (3, 30))
    help_command = [sys.executable, "-m", "cosim", "--help"]
    figures = {
        "vehicles": base,
        "simulate_s": small["simulate_s"],
        "tenfold_vehicles_time_ratio": large["simulate_s"] / small["simulate_s"],
        "tenfold_vehicles_peak_mb": large["peak_mb"],
        "three_days_s": few["simulate_s"],
        "tenfold_days_time_ratio": many["simulate_s"] / few["simulate_s"],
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


def _days(days: int, vehicles: int) -> dict[str, float]:
    fleet = {"vehicles": vehicles, "honesty": {"early_leave": 0.2}}
    site = {"policy": "llf", "site_limit_kw": vehicles, "fleets": {"cars": fleet}}
    return workload.ours({"time": {"days": days}, "aggregators": {"site": site}}, 3)
