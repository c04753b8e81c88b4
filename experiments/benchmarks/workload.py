"""The stays that benchmarks share, and how they are timed."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

PERIODS, STEP_H = 96, 0.25
SITE_LIMIT_KW_A_VEHICLE = 2


def stays(count: int) -> pd.DataFrame:
    """Arrival and departure in periods, energy and rating."""
    rng = np.random.default_rng(0)
    arrival = rng.normal(34, 8, count).round().clip(1, PERIODS - 4).astype(int)
    departure = np.minimum(
        arrival + rng.normal(32, 8, count).round().clip(2).astype(int), PERIODS - 1
    )
    energy_kwh, max_kw = rng.uniform(5, 35, count).round(3), rng.choice([7.4, 11], count)
    return pd.DataFrame(
        {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh, "max_kw": max_kw}
    )


def logged_day(count: int, policy: str, folder: Path) -> dict[str, Any]:
    """A scenario of the stays, whose log is written to `folder`. Only `llf` has a site limit."""
    table, path = stays(count), folder / f"{count}.csv"
    for column in ("arrival", "departure"):
        table[column] = pd.Timestamp("2026-03-02") + pd.to_timedelta(
            table[column] * STEP_H, unit="h"
        )
    table.to_csv(path, index_label="id")
    limit_kw = SITE_LIMIT_KW_A_VEHICLE * count if policy == "llf" else None
    site = {"policy": policy, "site_limit_kw": limit_kw, "log": {"file": str(path)}}
    return {"aggregators": {"site": site}}


def seconds(job: Callable[[], Any], repeats: int = 1) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def in_new_process(*command: object) -> dict[str, float]:
    """The JSON on a command's last line."""
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def ours(scenario: dict[str, Any], repeats: int) -> dict[str, float]:
    """Start-up, the median `timing.simulate_s`, peak memory and delivered energy of a scenario."""
    return in_new_process(
        sys.executable,
        Path(__file__).with_name("run_cosim.py"),
        json.dumps(scenario),
        repeats,
    )
