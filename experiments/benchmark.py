"""Measures v2g-cosim beside its peers and references. Run it on an otherwise idle machine."""

import importlib
import json
import os
import platform
import sys
import time
import traceback
from collections.abc import Iterator
from pathlib import Path

import loky
import psutil
from common import Output, options

PARTS = [
    "peers",
    "solvers",
    "release",
    "studies",
    "scaling",
    "priority",
    "swap",
    "regulation",
    "pricing",
    "site",
    "hedge",
    "feeder",
    "adequacy",
    "memory",
    "readers",
]
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# The part, its figure, and the least or the most that the figure should be.
TARGETS = [
    ("peers", "acnsim_speed_ratio", "at least", 150),
    ("peers", "ev2gym_speed_ratio", "at least", 50),
    ("solvers", "charging_speed_ratio", "at least", 100),
    ("solvers", "charging_objective_difference", "at most", 1e-4),
    ("solvers", "discharging_speed_ratio", "at least", 20),
    ("solvers", "discharging_objective_difference", "at most", 5e-3),
    ("solvers", "flow_speed_ratio", "at least", 100),
    ("scaling", "tenfold_vehicles_time_ratio", "at most", 13),
    ("scaling", "tenfold_vehicles_peak_mb", "at most", 1000),
    ("scaling", "tenfold_days_time_ratio", "at most", 11),
    ("scaling", "help_s", "at most", 0.5),
    ("priority", "rank_100000_ms", "at most", 50),
    ("swap", "convex_s", "at most", 20),
    ("swap", "nsga2_s", "at most", 300),
    ("swap", "chaotic_nsga2_s", "at most", 300),
    ("swap", "peak_memory_mb", "at most", 1000),
    ("regulation", "plan_s", "at most", 60),
    ("regulation", "proven_gap_percent", "at most", 0.5),
    ("regulation", "peak_memory_mb", "at most", 2000),
    ("readers", "read_log_s", "at most", 15),
    ("pricing", "direct_300_s", "at most", 10),
    ("pricing", "swarm_300_s", "at most", 60),
    ("pricing", "continuous_10000_s", "at most", 60),
    ("site", "llf_circuits_ratio", "at most", 3),
    ("site", "mpc_circuits_ratio", "at most", 3),
    ("site", "month_s", "at most", 30),
    ("site", "discharging_month_s", "at most", 30),
    ("feeder", "uncontrolled_s", "at most", 0.15),
    ("feeder", "mpc_s", "at most", 2),
    ("feeder", "speed_ratio", "at least", 25),
    ("feeder", "tenfold_buses_time_ratio", "at most", 15),
    ("feeder", "simbench_voltage_pu", "at most", 1e-5),
    ("feeder", "simbench_loading_points", "at most", 0.05),
    ("feeder", "european_voltage_pu", "at most", 0.002),
    ("hedge", "largest_time_ratio", "at most", 2),
    ("studies", "two_workers_s", "at most", 60),
    ("studies", "speed_ratio", "at least", 1.7),
    ("studies", "release_ratio", "at least", 2),
    ("release", "llf_ratio", "at least", 3),
    ("release", "mpc_ratio", "at least", 5),
    ("release", "discharging_ratio", "at least", 5),
    ("release", "short_steps_ratio", "at least", 10),
    ("release", "short_steps_today_exponent", "at most", 2),
    ("release", "aggregators_ratio", "at least", 5),
    ("release", "small_study_wall_ratio", "at least", 2),
    ("release", "first_run_ratio", "at least", 2),
    ("release", "gym_step_ratio", "at least", 3),
    ("adequacy", "thousand_years_s", "at most", 60),
    ("adequacy", "credit_s", "at most", 600),
    ("adequacy", "credit_half_width_percent", "at most", 5),
    ("memory", "growth", "at most", 1.02),
]


def measure(part: str, quick: bool) -> dict:
    return importlib.import_module(f"benchmarks.{part}").measure(quick)


def measure_apart(part: str, quick: bool) -> dict:
    """In a process of its own, so that no part's memory, caches or failure reach another."""
    started, stolen_before_s = time.perf_counter(), stolen_s()
    try:
        with loky.ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
            figures = pool.submit(measure, part, quick).result()
    except Exception as error:
        traceback.print_exc()
        figures = {"failed": f"{type(error).__name__}: {error}"}
    return figures | {
        "part_took_s": round(time.perf_counter() - started, 1),
        "part_stolen_s": round(stolen_s() - stolen_before_s, 1),
    }


def stolen_s() -> float:
    """Processor time that a virtual machine's host has given to others. Only Linux tells."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def verdicts(results: dict, quick: bool) -> Iterator[tuple[str, str, str, str]]:
    """A row for each target of the parts that ran."""
    for part, figure, side, target in TARGETS:
        if part not in results:
            continue
        if (value := results[part].get(figure)) is None:
            shown, verdict = "", "Failed" if "failed" in results[part] else "Skipped"
        else:
            is_met = value >= target if side == "at least" else value <= target
            shown, verdict = f"{value:.4g}", "Met" if is_met else "Missed"
            verdict = "Not the full size" if quick else verdict
        yield f"{part}: {figure}", f"{side} {target:g}", shown, verdict


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return (
        f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python "
        f"{platform.python_version()}"
    )


if __name__ == "__main__":
    parser = options(__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, help="by default all; with --quick, the first two"
    )
    arguments = parser.parse_args()
    output, results = Output("benchmark", arguments), {"hardware": hardware()}
    so_far = output.folder / "so_far.json"
    for part in arguments.only or (PARTS[:2] if arguments.quick else PARTS):
        results[part] = measure_apart(part, arguments.quick)
        print(f"{part} took {results[part]['part_took_s']} s:", results[part], flush=True)
        so_far.write_text(json.dumps(results, indent=2, default=float), encoding="utf-8")
    for row in verdicts(results, arguments.quick):
        output.compare(*row)
    output.finish(results, ("Figure", "Target", "Measured", "Verdict"))
    so_far.unlink()
    if failed := [part for part in PARTS if "failed" in results.get(part, {})]:
        sys.exit(f"These parts failed: {', '.join(failed)}")
