"""What a policy adds to the result and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosim.base.errors import suggestion

ChartKind = Literal["line", "step", "scatter"]


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Columns `y` of one of the findings' tables, drawn against column `x`."""

    title: str
    table: str
    x: str
    y: list[str]
    y_label: str
    kind: ChartKind = "line"


@dataclass(frozen=True, kw_only=True)
class Findings:
    """A policy's own figures. The result lists them under its agent's name."""

    metrics: dict[str, float] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, ArrayLike] | pd.DataFrame] = field(default_factory=dict)
    """Each a data frame, or a dictionary of columns."""
    charts: list[Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences that the report shows among its caveats."""

    def __post_init__(self) -> None:
        """A slip is raised here, at the policy's own line, and not when the report is drawn."""
        for name, value in self.metrics.items():
            if not isinstance(value, Real | np.bool_ | None):
                raise TypeError(f"the metric {name!r} is {value!r:.40}. Give one number")
        for name, table in self.tables.items():
            if isinstance(table, pd.DataFrame):
                continue
            shapes = [*map(np.shape, table.values())] if isinstance(table, Mapping) else []
            if len(set(shapes)) != 1 or len(shapes[0]) != 1:
                raise TypeError(
                    f"the table {name!r} needs a data frame, or equally long columns by name"
                )
        if isinstance(self.notes, str):
            raise TypeError("notes is one text. Give a list of sentences")
        for chart in self.charts:
            self._check(chart)

    def _check(self, chart: Chart) -> None:
        if isinstance(chart.y, str):
            raise TypeError(f"the chart {chart.title!r} needs a list for y, such as [{chart.y!r}]")
        wanted = [
            ("kind", chart.kind, get_args(ChartKind)),
            ("table", chart.table, tuple(self.tables)),
        ]
        columns = tuple(map(str, self.tables.get(chart.table, ())))
        wanted += [("column", name, columns) for name in (chart.x, *chart.y)]
        for what, name, known in wanted:
            if name not in known:
                raise ValueError(
                    f"the chart {chart.title!r} names no known {what}: {name!r}. "
                    f"{suggestion(str(name), known)}"
                )
