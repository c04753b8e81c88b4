"""Finds the first variant that meets a target, and confirms it on fresh days."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from cosim.base.errors import InputError, suggestion
from cosim.base.limits import MAX_RUNS
from cosim.studies.indices import INDICES, find_index
from cosim.studies.result import by_variant
from cosim.studies.run_table import Ledger


class Goal(NamedTuple):
    value: float
    is_least: bool
    """Whether the index must be at least the value, or at most."""


def read_goals(target: Mapping[str, float | str]) -> dict[str, Goal]:
    """A named index knows its good side. Any other needs it said, as in ">=0.95"."""
    goals = {}
    for name, given in target.items():
        index, text = INDICES.get(name.rpartition(".")[2]), str(given).strip()
        side = text[:2] if text[:2] in (">=", "<=") else ""
        try:
            value = float(text.removeprefix(side))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f'the target of {name} is {given!r}. Give a number, or ">=X" or "<=X".'
            )
        if index is None and not side:
            raise InputError(
                f"the target of {name} needs a side: --target '{name}>={value:g}' or <= "
                f'(in Python, ">={value:g}"). Only a named index has one. '
                f"{suggestion(name, INDICES)}"
            )
        if index and index.trials and not 0 < value < 1:
            raise InputError(
                f"the target of {name} is {value:g}. "
                "Give a probability between 0 and 1, such as 0.05."
            )
        goals[name] = Goal(value, side == ">=" if side or not index else index.is_good)
    return goals


def search(
    ledger: Ledger,
    tables: dict[str, pd.DataFrame],
    target: Mapping[str, Goal],
    count: int,
    confidence: float,
) -> dict[str, Any]:
    """Takes the variants in order. One that meets the target so far is tried on fresh days.

    Each further try has half the risk of the one before, so that all together keep the confidence.
    """
    variants, risk = ledger.definition.settings, 1 - confidence
    tries: list[pd.DataFrame] = []
    outcome: dict[str, Any] = {
        "asked": {name: goal.value for name, goal in target.items()},
        "at_least": [name for name, goal in target.items() if goal.is_least],
        "variant": None,
        "tries": [],
    }
    for settings, runs in by_variant(tables["runs"], variants):
        risk_now = risk / 2 ** (len(tries) + 1)
        if not _judge(runs, target, risk_now)[0]:
            continue
        first = (len(tries) + 1) * MAX_RUNS
        tries.append(ledger.table([settings["variant"]], range(first, first + count)))
        is_met, estimates = _judge(tries[-1], target, risk_now)
        outcome["tries"].append(
            {"variant": settings["variant"], "confirmed": is_met, "estimates": estimates}
        )
        if is_met:
            outcome["variant"] = settings["variant"]
            break
    if tries:
        tables["confirmation"] = pd.concat(tries, ignore_index=True)
    return outcome


def _judge(
    runs: pd.DataFrame, target: Mapping[str, Goal], risk: float
) -> tuple[bool, dict[str, Any]]:
    """Whether every index is on the right side of its target, with a one-sided risk."""
    finished = runs[runs.status == "ok"]
    if finished.empty:
        return False, {}
    is_met, estimates = len(finished) == len(runs), {}
    for name, goal in target.items():
        try:
            index = find_index(name, finished)
        except InputError:  # this variant has nothing to measure
            return False, {}
        estimate = index.estimate(finished, 1 - 2 * risk)
        is_met &= estimate.low >= goal.value if goal.is_least else estimate.high <= goal.value
        estimates[name] = estimate._asdict()
    return is_met, estimates
