"""Time and memory to read a charging log, at two sizes."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import cosim


def write_export(path: Path, rows: int) -> None:
    """An awkward export: day first, date and time apart, semicolons and decimal commas."""
    random = np.random.default_rng(0)
    start_s = random.integers(0, 730 * 86_400, rows)
    columns = {"Session ID": np.arange(rows), "User ID": random.integers(0, 5000, rows)}
    days = pd.date_range("2024-01-01", periods=732).strftime("%d/%m/%Y").to_numpy()
    clocks = pd.date_range("2024-01-01", periods=86_400, freq="s").strftime("%H:%M:%S").to_numpy()
    for name, time_s in (
        ("Start", start_s),
        ("End", start_s + random.integers(3600, 50_000, rows)),
    ):
        columns |= {f"{name} Date": days[time_s // 86_400], f"{name} Time": clocks[time_s % 86_400]}
    columns["Energy (kWh)"] = random.uniform(1, 60, rows).round(2)
    pd.DataFrame(columns).to_csv(path, sep=";", decimal=",", index=False)


def measure(quick: bool) -> dict[str, float]:
    rows = 50_000 if quick else 1_000_000
    seconds, peak_mb = [], []
    inspect = cosim.inspect  # imports the readers before the clock starts
    with tempfile.TemporaryDirectory() as folder:
        for count in (rows // 10, rows):
            write_export(path := Path(folder, "log.csv"), count)
            started = time.process_time()
            assert inspect(path, time_zone="Europe/Oslo")["rows"] == count
            seconds.append(time.process_time() - started)
            tracemalloc.start()
            inspect(path, time_zone="Europe/Oslo")
            peak_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
    return {
        "log_rows": rows,
        "read_log_s": seconds[1],
        "read_log_peak_mb": peak_mb[1],
        "time_ratio_for_10_times_the_rows": seconds[1] / seconds[0],
        "memory_ratio_for_10_times_the_rows": peak_mb[1] / peak_mb[0],
    }
