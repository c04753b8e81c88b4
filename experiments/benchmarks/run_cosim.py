"""Runs a scenario in a process of its own: SCENARIO_JSON REPEATS."""

import json
import statistics
import sys
import time

from memory_use import peak_mb

started = time.perf_counter()
import cosim  # noqa: E402

cosim.run(
    {
        "time": {"days": 0.1},
        "aggregators": {"a": {"policy": "llf", "fleets": {"f": {"vehicles": 9}}}},
    }
)
start_up_s = time.perf_counter() - started

simulate_s, whole_s = [], []
for _ in range(int(sys.argv[2])):
    started = time.perf_counter()
    summary = cosim.run(json.loads(sys.argv[1])).summary
    whole_s.append(time.perf_counter() - started)
    simulate_s.append(summary["timing"]["simulate_s"])
    if summary["audit"]["violations"]:
        sys.exit("the audit failed")
figures = {
    "start_up_s": start_up_s,
    "simulate_s": statistics.median(simulate_s),
    "with_files_and_tables_s": statistics.median(whole_s),
    "peak_mb": peak_mb(),
    "delivered_kwh": summary["metrics"]["energy_delivered_kwh"],
}
print(json.dumps(figures))
