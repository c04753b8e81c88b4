"""The result of a run, in memory and on disk."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.base.errors import InputError
from cosim.results.csv_files import read_table, write_tables
from cosim.results.folder import atomic_folder
from cosim.results.record import FORMAT, RunRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cosim.world.simulation import Simulation


@dataclass(frozen=True, repr=False)
class Result(RunRecord):
    """Everything that `summary.json` and the CSV files hold."""

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Writes the summary, tables and report: all of them, or none."""
        from cosim.report.page import run_report

        with atomic_folder(Path(folder), overwrite) as draft:
            summary = self.summary | {"tables": write_tables(self.tables, draft)}
            text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
            (draft / "summary.json").write_text(text + "\n", encoding="utf-8")
            (draft / "report.html").write_text(run_report(self), encoding="utf-8")
        return Path(folder)

    def figures(self) -> "Mapping[str, Figure]":
        """The report's plots by title, as matplotlib figures. Each is drawn when asked for."""
        from cosim.report.parts import Figures
        from cosim.report.run_sections import run_plots

        return Figures(run_plots(self))

    def _repr_html_(self) -> str:
        from cosim.report.page import notebook_html
        from cosim.report.run_tables import agent_tables, detail_tables, fault_tables
        from cosim.report.run_text import run_opening

        tables = [*fault_tables(self), *agent_tables(self), *detail_tables(self)]
        return notebook_html(run_opening(self), tables)

    def __repr__(self) -> str:
        return f"<Result of {self.summary['scenario']['name']}: tables {', '.join(self.tables)}>"


def result_of(simulation: "Simulation", checks: dict[str, int], simulate_s: float) -> Result:
    from cosim.results.summary import record_of  # reading a stored result needs no simulator

    record = record_of(simulation, checks, simulate_s)
    return Result(record.summary, record.tables)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """A result that `Result.save` or the command line wrote."""
    path = Path(folder) / "summary.json"
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        stored_format = summary["format"]
        if stored_format == FORMAT and summary["kind"] == "run":
            layouts = summary.pop("tables")
            return Result(
                summary, {name: read_table(Path(folder), each) for name, each in layouts.items()}
            )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} holds no complete result ({error}). Give the folder of a run."
        ) from None
    if stored_format == FORMAT:
        raise InputError(f"{folder} holds a study. Open it with cosim.load_study.")
    raise InputError(
        f"{path} has format {stored_format}, and this version reads {FORMAT}. Upgrade v2g-cosim."
    )
