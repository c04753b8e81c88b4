"""Whether a run kept one of its promises."""

from dataclasses import dataclass

import pandas as pd

from cosim.report.amounts import day, share
from cosim.results.record import RunRecord


@dataclass(frozen=True)
class Verdict:
    is_kept: bool
    claim: str
    """A clause that begins with no name, so that it can take a capital."""
    detail: str = ""
    """Sentences on where, when and why."""


def step_h(result: RunRecord) -> float:
    return result.summary["scenario"]["time"]["step_minutes"] / 60


def agent_settings(result: RunRecord) -> dict[str, dict]:
    scenario = result.summary["scenario"]
    return scenario["aggregators"] | scenario["stations"]


def where_most(result: RunRecord, names: pd.Series, weights: pd.Series) -> str:
    """Such as `62% of it was at depot. `, or nothing in a run with one agent."""
    if len(agent_settings(result)) < 2:
        return ""
    by_name = weights.groupby(names).sum()
    if len(by_name) == 1:
        return f"All of it was at {by_name.idxmax()}. "
    return (
        f"Of {len(by_name):,} agents affected, {by_name.idxmax()} had most "
        f"({share(by_name.max(), by_name.sum())}). "
    )


def when_most(result: RunRecord, times: pd.Series, weights: pd.Series) -> str:
    """The worst hour of a run of up to two days, and else the worst day, with its share."""
    is_short = result.summary["periods"] * step_h(result) <= 49
    by_time = weights.groupby(times.dt.tz_localize(None).dt.floor("h" if is_short else "D")).sum()
    worst = by_time.idxmax()
    when = f"hour was from {worst:%H:%M} on {day(worst)}" if is_short else f"day was {day(worst)}"
    return f"The worst {when} ({share(by_time.max(), by_time.sum())} of the total)."
