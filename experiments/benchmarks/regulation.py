"""The two-stage commitment at full size: ten units, 5,000 vehicles, 20 scenarios of 288 steps."""

import time

from benchmarks.memory_use import peak_mb

import cosim


def measure(quick: bool) -> dict[str, float]:
    """The plan comes first, and the day then finds it solved. Memory is the process's peak."""
    size = {"dispatcher.day_ahead.scenarios": 4, "time.horizon_h": 6} if quick else {}
    warm_up = {"time.days": 1 / 96, "time.horizon_h": 1, "dispatcher.day_ahead.scenarios": 1}
    cosim.run("regulation", overrides=warm_up)
    started = time.process_time()
    planned = cosim.run("regulation", overrides=size | {"time.days": 1 / 96})
    between = time.process_time()
    cosim.run("regulation", overrides=size | {"time.days": 0.25 if quick else 1})
    return {
        "plan_s": between - started,
        "proven_gap_percent": 100 * planned.summary["agents"]["day_ahead"]["gap"],
        "day_with_known_plan_s": time.process_time() - between,
        "peak_memory_mb": peak_mb(),
    }
