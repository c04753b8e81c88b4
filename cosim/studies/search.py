"""Finds the first variant or largest value that meets a target, and confirms it on fresh days."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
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


def check_largest(vary: Mapping[str, Sequence[Any]], target: Mapping[str, Goal]) -> None:
    if not target:
        raise InputError(
            "largest needs a target. Give one, like --target violation_day_probability=0.05."
        )
    values = [value for each in vary.values() for value in each]
    if len(vary) != 1 or not all(
        isinstance(each, Real) and not isinstance(each, bool) for each in values
    ):
        raise InputError(
            "largest needs one varied key whose values are numbers, like "
            "--vary aggregators.homes.fleets.residents.share=0.2,0.4. Fix any other with --set."
        )


def search(
    ledger: Ledger,
    tables: dict[str, pd.DataFrame],
    target: Mapping[str, Goal],
    count: int,
    confidence: float,
    largest: bool = False,
) -> dict[str, Any]:
    """Takes the variants in order, or from the largest value down.

    One that meets the target so far is tried on fresh days. Each further try has half the risk of
    the one before, so that all together keep the confidence.
    """
    variants, risk = ledger.definition.settings, 1 - confidence
    tries: list[pd.DataFrame] = []
    outcome: dict[str, Any] = {
        "asked": {name: goal.value for name, goal in target.items()},
        "at_least": [name for name, goal in target.items() if goal.is_least],
        "variant": None,
        "tries": [],
    }
    groups = by_variant(tables["runs"], variants)
    if largest:
        groups.sort(key=lambda group: -list(group[0].values())[1])
        outcome["descending"] = [settings["variant"] for settings, _ in groups]
    outcome["missed"] = [
        each["variant"] for each, runs in groups if _misses(runs, target, risk / 2)
    ]
    outcome["least_runs"] = least_runs(target, risk / 2)
    for settings, runs in groups:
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


def least_runs(target: Mapping[str, Goal], risk: float) -> int:
    """With fewer, a probability cannot be shown to meet its target, even if no run fails."""
    chances = [
        goal.value if goal.is_least else 1 - goal.value
        for name, goal in target.items()
        if (index := INDICES.get(name.rpartition(".")[2])) and index.trials
    ]
    return max((math.ceil(math.log(risk) / math.log(each)) for each in chances), default=1)


def _misses(runs: pd.DataFrame, target: Mapping[str, Goal], risk: float) -> bool:
    """Whether some index is shown to be on the wrong side."""
    return any(
        _judge(runs, {name: Goal(goal.value, not goal.is_least)}, risk)[0]
        and not _judge(runs, {name: goal}, risk)[0]
        for name, goal in target.items()
    )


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
