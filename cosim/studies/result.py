"""The result of a study, in memory and on disk."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.base.errors import InputError
from cosim.results.csv_files import read_table
from cosim.studies.indices import INDICES, SITE_INDICES, find_index
from cosim.studies.journal import DEFINITION, SUMMARY, read_versioned
from cosim.studies.record import StudyRecord, by_variant

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ESTIMATE_COLUMNS = ["value", "low", "high"]


@dataclass(frozen=True, repr=False)
class Study(StudyRecord):
    """Everything that a study's `summary.json` and CSV files hold."""

    def estimate(self, index: str) -> pd.DataFrame:
        """A row a variant for an index, one agent's (`AGENT.INDEX`), or any column's mean."""
        found, confidence = find_index(index, self.runs), self.summary["confidence"]
        if failed := int((self.runs.status != "ok").sum()):
            message = f"{failed} of {len(self.runs)} runs failed, and the estimate leaves them out"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        rows = [
            settings | found.estimate(runs, confidence)._asdict()
            for settings, runs in by_variant(self.runs, self.summary["variants"])
        ]
        return pd.DataFrame(rows)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Writes what `out` would have, so that the folder opens and the same study extends it."""
        from cosim.studies.saving import save_study

        save_study(self, self._definition, Path(folder), overwrite)
        return Path(folder)

    def figures(self) -> Mapping[str, "Figure"]:
        """The report's plots and a few more, by title. Each is drawn when it is first asked for."""
        from cosim.studies.report import Report

        return Report(self).figures()

    def _repr_html_(self) -> str:
        from cosim.studies.report import Report

        return Report(self).notebook()

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Study of {summary['scenario']['name']}: "
            f"{summary['runs']} runs, {len(summary['variants'])} variants>"
        )


def estimate_tables(
    runs: pd.DataFrame, variants: list[dict[str, Any]], confidence: float
) -> dict[str, pd.DataFrame]:
    groups = by_variant(runs, variants)
    indices, differences = [], []
    for settings, own in groups:
        for name, index in INDICES.items():
            if not index.applies_to(own) or (name in SITE_INDICES and "over_limit_h" not in runs):
                continue
            estimates = {"probability" if index.trials else "mean": index.estimate(own, confidence)}
            if not index.trials:
                estimates |= index.tails(own, confidence)
            indices += [
                [*settings.values(), name, statistic, *each]
                for statistic, each in estimates.items()
            ]
            if settings["variant"] and index.applies_to(groups[0][1]):
                differences.append(
                    [*settings.values(), name, *index.difference(own, groups[0][1], confidence)]
                )
    keys = list(groups[0][0])
    return {
        "indices": pd.DataFrame(indices, columns=[*keys, "index", "statistic", *ESTIMATE_COLUMNS]),
        "differences": pd.DataFrame(differences, columns=[*keys, "index", *ESTIMATE_COLUMNS]),
    }


def finished_runs(folder: Path) -> int:
    """How many runs a variant the tables in this folder cover."""
    return read_versioned(folder / SUMMARY)["runs"] if (folder / SUMMARY).exists() else 0


def load_study(folder: str | os.PathLike[str]) -> Study:
    """A finished study, from the folder that it was given."""
    summary = read_versioned(Path(folder) / SUMMARY)
    if summary.get("kind") != "study":
        raise InputError(f"{folder} holds a single run. Open it with cosim.load_result.")
    try:
        tables = {
            name: read_table(Path(folder), layout) for name, layout in summary.pop("tables").items()
        }
    except (OSError, ValueError) as error:
        raise InputError(f"{folder} is incomplete ({error}). Run the same study again.") from None
    definition = None
    with contextlib.suppress(InputError):
        definition = read_versioned(Path(folder) / DEFINITION)
    return Study(summary, tables, _definition=definition)
