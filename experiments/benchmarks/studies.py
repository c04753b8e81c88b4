"""A study of `priority` as a command, with its start-up and report."""

import subprocess
import sys
import tempfile

from benchmarks import workload


def measure(quick: bool) -> dict[str, float]:
    runs = 10 if quick else 1000
    two_s, one_s = (_study_s(runs, workers) for workers in (2, 1))
    return {
        "runs": runs,
        "two_workers_s": two_s,
        "one_worker_s": one_s,
        "speed_ratio": one_s / two_s,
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
