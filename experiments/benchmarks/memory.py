"""A study worker's peak memory after 1,000 and 10,000 runs of two peak hours of `priority`."""

from benchmarks.memory_use import peak_mb

from cosim.studies.job import define
from cosim.studies.single_run import Runner

PEAK_HOURS = {"time.start": "2026-03-02T09:00", "time.days": 2 / 24, "time.horizon_h": 2}


def measure(quick: bool) -> dict[str, float]:
    runs = 10 if quick else 1000
    runner, peaks = Runner(define("priority", PEAK_HOURS, {}, 0.01, None).job), []
    runner.prepare(0, {})
    for numbers in (range(runs), range(runs, 10 * runs)):
        for number in numbers:
            runner.run(0, number)
        peaks.append(peak_mb())
    return {"peak_mb": peaks[0], "after_tenfold_runs_mb": peaks[1], "growth": peaks[1] / peaks[0]}
