"""What a run leaves behind, as plain tables and a summary."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

FORMAT = 1


@dataclass(frozen=True, repr=False)
class RunRecord:
    """Everything that `summary.json` and the CSV files hold."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @property
    def metrics(self) -> dict[str, Any]:
        return self.summary["metrics"]

    @property
    def timeseries(self) -> pd.DataFrame:
        """A row a period."""
        return self.tables["timeseries"]

    @property
    def sessions(self) -> pd.DataFrame:
        """A row a stay."""
        return self.tables["sessions"]
