"""A study of `priority` as a command, with start-up and report; and a worker's memory."""

import resource
import subprocess
import sys
import tempfile

import loky
from benchmarks import workload


def measure(quick: bool) -> dict[str, float]:
    runs = 10 if quick else 1000
    two_s, one_s = (_study_s(runs, workers) for workers in (2, 1))
    with loky.ProcessPoolExecutor(1) as pool:
        early_mb, late_mb = pool.submit(_worker_peaks_mb, runs).result()
    return {
        "runs": runs,
        "two_workers_s": two_s,
        "one_worker_s": one_s,
        "speed_ratio": one_s / two_s,
        "worker_peak_mb": early_mb,
        "worker_peak_after_tenfold_runs_mb": late_mb,
    }


def _study_s(runs: int, workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "cosim",
            "study",
            "priority",
            "--out",
            folder,
            f"--runs={runs}",
            f"--workers={workers}",
        ]
        return workload.seconds(lambda: subprocess.run(command, capture_output=True, check=True))


def _worker_peaks_mb(runs: int) -> list[float]:
    from cosim.studies.job import define
    from cosim.studies.runner import Runner

    runner, peaks = Runner(define("priority", {}, {}, 0.01, None).job), []
    for numbers in (range(runs), range(runs, 10 * runs)):
        for number in numbers:
            runner.run(0, number)
        peaks.append(
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            / (1e6 if sys.platform == "darwin" else 1e3)
        )
    return peaks
