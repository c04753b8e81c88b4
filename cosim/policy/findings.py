"""What a policy adds to the result and the report."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Chart:
    """Columns `y` of one of the findings' tables, drawn against column `x`."""

    title: str
    table: str
    x: str
    y: list[str]
    y_label: str
    kind: Literal["line", "step", "scatter"] = "line"


@dataclass(frozen=True, kw_only=True)
class Findings:
    """A policy's own figures. The result lists them under its agent's name."""

    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    charts: list[Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences that the report shows among its caveats."""
