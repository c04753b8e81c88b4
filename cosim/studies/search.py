"""Finds the first variant that meets a target, and confirms it on fresh days."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cosim.errors import InputError
from cosim.limits import MAX_RUNS
from cosim.studies.indices import find_index
from cosim.studies.ledger import Ledger
from cosim.studies.result import by_variant


def search(
    ledger: Ledger,
    tables: dict[str, pd.DataFrame],
    target: Mapping[str, float],
    count: int,
    confidence: float,
) -> dict[str, Any]:
    """Takes the variants in order. One that meets the target so far is tried on fresh days.

    Each further try has half the risk of the one before, so that all together keep the confidence.
    """
    variants, risk = ledger.definition.settings, 1 - confidence
    tries: list[pd.DataFrame] = []
    outcome: dict[str, Any] = {"asked": dict(target), "variant": None, "tries": []}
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
    runs: pd.DataFrame, target: Mapping[str, float], risk: float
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
        is_met &= estimate.low >= goal if index.is_good else estimate.high <= goal
        estimates[name] = estimate._asdict()
    return is_met, estimates
