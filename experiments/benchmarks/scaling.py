"""How time and memory grow with vehicles and days, and how long the command takes to start."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks import workload

import cosim

PAIRS = 9


def measure(quick: bool) -> dict[str, float]:
    base = 500 if quick else 10_000
    help_command = [sys.executable, "-m", "cosim", "--help"]
    with tempfile.TemporaryDirectory() as folder:
        small, large = (workload.logged_day(n, "llf", Path(folder)) for n in (base, 10 * base))
        figures = {
            "vehicles": base,
            **_in_turn("tenfold_vehicles", small, large),
            "tenfold_vehicles_peak_mb": workload.ours(large, 1)["peak_mb"],
            **_in_turn("tenfold_days", _days(base // 10, 3), _days(base // 10, 30)),
            "help_s": workload.seconds(
                lambda: subprocess.run(help_command, capture_output=True, check=True), 5
            ),
        }
        if not quick:
            million = workload.ours(workload.logged_day(1_000_000, "llf", Path(folder)), 1)
            figures |= {f"million_{name}": value for name, value in million.items()}
    return figures


def _days(vehicles: int, days: int) -> dict[str, Any]:
    fleet = {"vehicles": vehicles, "honesty": {"early_leave": 0.2}}
    site = {"policy": "llf", "site_limit_kw": vehicles, "fleets": {"cars": fleet}}
    return {"time": {"days": days}, "aggregators": {"site": site}}


def _in_turn(name: str, small: dict[str, Any], large: dict[str, Any]) -> dict[str, float]:
    """The two are timed in turn, so that a slow spell slows both."""
    times_s = np.array(
        [
            [cosim.run(world).summary["timing"]["simulate_s"] for world in (small, large)]
            for _ in range(PAIRS)
        ]
    )
    small_s, large_s = np.median(times_s, axis=0).tolist()
    ratios = times_s[:, 1] / times_s[:, 0]
    return {
        f"{name}_base_s": small_s,
        f"{name}_time_ratio": large_s / small_s,
        f"{name}_lowest_ratio": float(ratios.min()),
        f"{name}_highest_ratio": float(ratios.max()),
    }
