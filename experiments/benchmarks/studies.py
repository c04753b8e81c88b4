"""A study of `priority` as a command, with its start-up and report.

Each version runs its own built-in scenario. Several processes work, so wall time is judged.
"""

from benchmarks.versions import skipped, versions


def measure(quick: bool) -> dict[str, float | str]:
    runs, both = 10 if quick else 1000, versions()
    if not quick:
        for version in both.values():  # to compile
            version.command("run", "priority")
    figures: dict[str, float] = {"runs": runs}
    for name, side, workers in [
        ("release", "release", 2),
        ("two_workers", "today", 2),
        ("one_worker", "today", 1),
    ]:
        if side in both:
            times = both[side].command("study", "priority", "--runs", runs, "--workers", workers)
            figures |= {f"{name}_s": times["wall_s"], f"{name}_processor_s": times["s"]}
    figures["speed_ratio"] = figures["one_worker_s"] / figures["two_workers_s"]
    if "release" in both:
        for unit, ratio in (("s", "release_ratio"), ("processor_s", "release_processor_ratio")):
            figures[ratio] = figures[f"release_{unit}"] / figures[f"two_workers_{unit}"]
    return figures | skipped()
