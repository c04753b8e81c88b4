"""What a study holds. Its findings and files come from this alone."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True, repr=False)
class StudyRecord:
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    _definition: dict[str, Any] | None = field(default=None, compare=False, kw_only=True)
    """What `study.json` holds, without which a saved study cannot be resumed."""

    @property
    def runs(self) -> pd.DataFrame:
        """A row a run and variant, failed ones included."""
        return self.tables["runs"]

    @property
    def indices(self) -> pd.DataFrame:
        """A row a variant, index and statistic, with its interval."""
        return self.tables["indices"]

    @property
    def differences(self) -> pd.DataFrame:
        """Each later variant less the first, paired on the same random days."""
        return self.tables["differences"]


def by_variant(
    runs: pd.DataFrame, variants: list[dict[str, Any]]
) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """Each variant's number and settings, and its runs that finished."""
    finished = runs[runs.status == "ok"]
    return [
        ({"variant": number, **settings}, finished[finished.variant == number])
        for number, settings in enumerate(variants)
    ]
