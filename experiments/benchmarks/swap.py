"""The built-in swap day: 10,000 vehicles and 24 plans, by each upper-level solver."""

import time

from benchmarks.memory_use import peak_mb

import cosim


def measure(quick: bool) -> dict[str, float]:
    """Processor seconds a day, and the process's peak memory. `quick` runs the first hour only."""
    figures = {}
    for solver in ("convex", "nsga2", "chaotic_nsga2"):
        choice = {"dispatcher.rolling.solver": solver}
        first_hour = {"time.days": 1 / 24, "dispatcher.rolling.iterations": 2}
        cosim.run("swap", overrides=choice | first_hour)  # loads and compiles
        started = time.process_time()
        cosim.run("swap", overrides=choice | (first_hour if quick else {}))
        figures[f"{solver}_s"] = time.process_time() - started
    return figures | {"peak_memory_mb": peak_mb()}
