"""Writes a finished study to a folder."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.base.errors import InputError
from cosim.base.platforms import names_in, rename
from cosim.results.csv_files import write_table
from cosim.studies.journal import (
    DEFINITION,
    DRAFT_SUFFIX,
    JOURNAL,
    SUMMARY,
    claimed,
    replace_file,
    replaced,
)
from cosim.studies.record import StudyRecord

OPTIONAL_TABLES = ("confirmation", "buses", "branches")


def write_study(study: StudyRecord, folder: Path) -> None:
    """The summary goes last, so that it never describes tables that are not there."""
    from cosim.studies.report import study_report

    layouts = {}
    for name, table in study.tables.items():
        with replaced(folder / f"{name}.csv") as draft:
            layouts[name] = {"file": f"{name}.csv", "columns": write_table(table, draft)}
    replace_file(folder / "report.html", study_report(study))
    summary = json.dumps(
        study.summary | {"tables": layouts}, indent=2, ensure_ascii=False, allow_nan=False
    )
    replace_file(folder / SUMMARY, summary + "\n")


def save_study(
    study: StudyRecord, definition: dict[str, Any] | None, folder: Path, overwrite: bool
) -> None:
    """With its journal too, if it is known what the runs are runs of."""
    with claimed(folder):
        if DEFINITION in names_in(folder) and not overwrite:
            raise InputError(
                f"{folder} holds an earlier study. Choose another folder, or pass overwrite=True."
            )
        # All of it is written before anything of an earlier study goes.
        draft = folder / f"saving{DRAFT_SUFFIX}"
        shutil.rmtree(draft, ignore_errors=True)
        try:
            if definition is not None:
                replace_file(draft / DEFINITION, json.dumps(definition, indent=2))
                replace_file(draft / JOURNAL, "".join(_journal_lines(study)))
            write_study(study, draft)
            # The journal goes before the definition changes, so that it never passes for another's.
            for name in (
                SUMMARY,
                JOURNAL,
                *(f"{each}.csv" for each in OPTIONAL_TABLES),
                DEFINITION,
            ):
                (folder / name).unlink(missing_ok=True)
            for name in sorted(names_in(draft), key=lambda n: (n == SUMMARY) - (n == DEFINITION)):
                rename(draft / name, folder / name)
        except OSError as error:
            raise InputError(
                f"cannot write {folder}: {error.strerror}. Choose another folder."
            ) from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _journal_lines(study: StudyRecord) -> Iterator[str]:
    added = ["seed", *study.summary["variants"][0]]
    for table in (study.tables[name] for name in ("runs", "confirmation") if name in study.tables):
        for row in table.drop(columns=added).to_dict("records"):
            if row["status"] == "ok":
                del row["error"]
            plain = {
                key: None if pd.isna(value) or value == "" else value for key, value in row.items()
            }
            yield f"\n{json.dumps(plain)}"
