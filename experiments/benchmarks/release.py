"""Small days and start-up, timed in turn with release cfffb39.

COSIM_RELEASE_PYTHON names the interpreter that has the release. `_s` is processor seconds and
`_wall_s` is the wall clock. A ratio is the release's median over today's.
"""

import contextlib
import math
import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.versions import Version, skipped, versions

COST = {"name": "mpc", "objective": "cost"}
TWO_CARS = """arrival,departure,energy_kwh,max_kw
2026-03-02 07:00,2026-03-02 18:00,50,10
2026-03-02 08:01,2026-03-02 08:59,8,10
"""


def measure(quick: bool) -> dict[str, Any]:
    both = versions()
    with contextlib.ExitStack() as stack:
        calls = {name: stack.enter_context(each.serving()) for name, each in both.items()}
        figures = _days(calls, quick) | _short_steps(calls, quick)
    return figures | _commands(both, quick) | skipped()


def car_park(policy: Any, vehicles: int = 60, aggregators: int = 1) -> dict[str, Any]:
    """That of docs/first-study.md."""
    honesty = {"early_leave": 0.3, "correlation": 0.2}
    staff = {"pattern": "workplace", "vehicles": vehicles, "honesty": honesty}
    office = {"policy": policy, "site_limit_kw": 60, "fleets": {"staff": staff}}
    names = ["office", *(f"office{number}" for number in range(1, aggregators))]
    return {"aggregators": dict.fromkeys(names, office)}


def _days(calls: dict[str, Any], quick: bool) -> dict[str, float]:
    figures = {}
    for row, function, world, days, turns in [
        ("llf", "study_run", car_park("llf"), 50, 7),
        ("mpc", "study_run", car_park(COST), 4, 3),
        ("discharging", "study_run", car_park(COST | {"discharge": True}), 4, 3),
        ("aggregators", "study_run", car_park("llf", 1, 3 if quick else 100), 2, 3),
        ("gym_step", "gym_step", car_park("llf"), 10, 5),
    ]:
        if function == "gym_step":  # to compile; a study leaves out its first run
            for call in calls.values():
                call(function, world, 1)
        request = function, world, 1 if quick else days
        figures |= _in_turn(row, calls, lambda call, r=request: call(*r), 1 if quick else turns)
    return figures


def _short_steps(calls: dict[str, Any], quick: bool) -> dict[str, float]:
    """Two cars under a limit. The exponent is that of time in the number of periods."""
    longer, shorter = (30, 15) if quick else (5, 2)
    with tempfile.TemporaryDirectory() as folder:
        (log := Path(folder, "log.csv")).write_text(TWO_CARS)

        def at(minutes: int) -> Callable[[Any], dict[str, float]]:
            options = {"policy": COST, "site_limit_kw": 10, "step_minutes": minutes}
            return lambda call: call("replay", str(log), options)

        _in_turn("warm_up", calls, at(60), 1)
        figures = _in_turn("longer_steps", calls, at(longer), 1)
        figures |= _in_turn("short_steps", calls, at(shorter), 1)
        # Today's two are short, so single times would make the exponent a matter of luck.
        growth = {
            "today": statistics.median(
                at(shorter)(calls["today"])["s"] / at(longer)(calls["today"])["s"]
                for _ in range(1 if quick else 3)
            )
        }
    if "release" in calls:
        growth["release"] = figures["short_steps_release_s"] / figures["longer_steps_release_s"]
    return figures | {
        f"short_steps_{name}_exponent": math.log(each, longer / shorter)
        for name, each in growth.items()
    }


def _commands(both: dict[str, Version], quick: bool) -> dict[str, float]:
    def small_study(version: Version) -> dict[str, float]:
        return version.command("study", "priority", "--runs=4")

    def first_run(version: Version) -> dict[str, float]:
        return version.command("run", *(["priority"] if quick else []), is_first=True)

    if not quick:
        for version in both.values():  # to compile
            version.command("run", "priority")
    figures = _in_turn("small_study", both, small_study, 1 if quick else 3)
    return figures | _in_turn("first_run", both, first_run, 1 if quick else 2)


def _in_turn(
    row: str, sides: dict[str, Any], job: Callable[[Any], dict[str, float]], turns: int
) -> dict[str, float]:
    """The sides take turns, so that a slow spell slows both."""
    samples = [{name: job(side) for name, side in sides.items()} for _ in range(turns)]
    figures = {}
    for unit in samples[0]["today"]:
        medians = {name: statistics.median(each[name][unit] for each in samples) for name in sides}
        figures |= {f"{row}_{name}_{unit}": value for name, value in medians.items()}
        if "release" in sides and unit != "kwh":
            figures[f"{row}_{unit[:-1]}ratio"] = medians["release"] / medians["today"]
    return figures
