"""Tables as CSV files that read back exactly, and whose text no spreadsheet runs."""

import csv
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.base.platforms import file_identity, portable_name

# The apostrophe is escaped too, so that reading can undo the escape without doubt.
_NEEDS_ESCAPE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> dict[str, Any]:
    """Returns each table's layout: its file, and the type of each column."""
    layouts: dict[str, Any] = {}
    taken: set[str] = set()
    for name, table in tables.items():
        stem = portable_name(name)
        while file_identity(stem) in taken:
            stem += "_"
        taken.add(file_identity(stem))
        layouts[name] = {
            "file": f"{stem}.csv",
            "columns": write_table(table, folder / f"{stem}.csv"),
        }
    return layouts


def write_table(table: pd.DataFrame, path: Path) -> dict[str, str]:
    kinds = {
        str(name): str(dtype) if dtype.kind in "biufM" else "text"
        for name, dtype in table.dtypes.items()
    }
    safe = table.set_axis(list(kinds), axis="columns")
    has_return = any("\r" in name for name in kinds)
    for name, kind in kinds.items():
        if kind == "text":
            safe[name] = safe[name].map(_escaped, na_action="ignore")
            has_return |= "\r" in "".join(safe[name].dropna())
    safe.to_csv(
        path,
        index=False,
        header=[_escaped(name) for name in kinds],
        lineterminator="\n",
        # The csv module may leave a carriage return unquoted, and readers end the row there.
        quoting=csv.QUOTE_ALL if has_return else csv.QUOTE_MINIMAL,
    )
    return kinds


def read_table(folder: Path, layout: dict[str, Any]) -> pd.DataFrame:
    kinds = layout["columns"]
    times = [name for name, kind in kinds.items() if kind.startswith("datetime")]
    texts = [name for name, kind in kinds.items() if kind == "text"]
    table = pd.read_csv(
        folder / Path(layout["file"]).name,
        header=0,
        names=list(kinds),
        dtype=kinds | dict.fromkeys(times + texts, object),
        keep_default_na=False,
        na_values={name: [""] for name in kinds if name not in texts},
        float_precision="round_trip",
    )
    for name in texts:
        table[name] = table[name].map(lambda text: text.removeprefix("'")).astype(object)
    for name in times:
        zoned = "," in kinds[name]
        table[name] = pd.to_datetime(table[name], format="ISO8601", utc=zoned).astype(kinds[name])
    return table


def _escaped(value: object) -> str:
    text = str(value)
    return f"'{text}" if text.lstrip(" ").startswith(_NEEDS_ESCAPE) else text
