"""What the priority policy reports."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.base.wording import counted
from cosim.policy.findings import Chart, Findings

FEW_STAYS = 100
"""With fewer ended stays to learn from, the reliability is little more than the prior."""

COLUMNS = [
    "time_h",
    "plan_kw",
    "candidates",
    "serving",
    "standby",
    "reliability",
    "urgency_weight",
    "honesty_weight",
    "wear_weight",
]


class PriorityRecord:
    """A row for each period with a plan, and optionally one for each candidate in it."""

    def __init__(self) -> None:
        self.periods: list[tuple[float, ...]] = []
        self.rankings: list[dict[str, object]] = []
        self.guessed = 0
        """The periods whose reliability rests on few stays."""
        self.joined: set[float] = set()
        """The ends of the periods in which a newcomer could not wait."""
        self.has_more_limits = False

    def findings(self, target: float | None, figures: dict[str, float]) -> Findings:
        if not self.periods:
            return Findings(metrics=figures)
        columns = dict(zip(COLUMNS, map(np.array, zip(*self.periods, strict=True)), strict=True))
        tables: dict[str, Any] = {"enrolments": columns}
        if self.rankings:
            tables["rankings"] = pd.concat(map(pd.DataFrame, self.rankings), ignore_index=True)
        reliability = columns["reliability"]
        figures = figures | {"mean_reliability": float(reliability.mean())}
        notes = []
        if self.guessed:
            notes.append(
                f"in {counted(self.guessed, 'period')} fewer than {FEW_STAYS} stays had ended, so "
                "the reliability rests largely on prior_honesty. past.days gives a fleet a record."
            )
        if len(self.joined) > len(self.periods) / 10:
            notes.append(
                f"in {counted(len(self.joined), 'period')} newcomers had to charge at once. The "
                "reliability knows them only from earlier periods of this run, so it is rough."
            )
        if self.has_more_limits:
            notes.append(
                "the reliability allows for the site's room at the start of each period, "
                "but not for circuits, charge points, or a room that shrinks within it."
            )
        if target is not None:
            missed = figures["periods_below_target"] = int((reliability < target - 1e-12).sum())
            if missed:
                notes.append(
                    f"in {counted(missed, 'period')} a reliability of {target:.2%} was out of "
                    f"reach of any enrolment (lowest {reliability.min():.2%})."
                )
        charts = [
            Chart(
                title=title,
                table="enrolments",
                x="time_h",
                y=shown,
                y_label=label,
                kind="scatter",
            )
            for title, shown, label in (
                ("enrolment", ["candidates", "serving", "standby"], "vehicles"),
                ("reliability as forecast", ["reliability"], "probability"),
            )
        ]
        return Findings(metrics=figures, tables=tables, charts=charts, notes=notes)
