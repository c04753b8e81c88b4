"""Charging logs: our own columns as CSV, and ACN-Data JSON."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.readers.text import read_text

REQUIRED = ("id", "arrival", "departure", "energy_kwh")
OPTIONAL = ("max_kw", "declared_departure", "driver")


@dataclass(frozen=True)
class ChargingLog:
    """The usable stays of a log, in row order."""

    stays: pd.DataFrame
    """id, arrival, departure, energy_kwh, max_kw (NaN if unrated), driver ("" if unknown)."""
    declarations: pd.DataFrame
    """stay (a position in `stays`), made_at, departure; in the order that they were made."""
    notes: list[str]
    """What a user should know of how the file was read."""


def read_log(path: Path) -> ChargingLog:
    text = read_text(path)
    read = _acn_data if text.lstrip().startswith(("{", "[")) else _own_columns
    stays, declarations = read(text, path)
    faults = {
        "lack a time": stays.arrival.isna() | stays.departure.isna(),
        "do not end after they start": stays.departure <= stays.arrival,
        "have missing or negative energy": ~(stays.energy_kwh >= 0),
        "repeat an earlier row": stays.duplicated(),
    }
    keep, notes = pd.Series(True, stays.index), []
    for reason, faulty in faults.items():
        dropped = stays.index[faulty & keep]
        if len(dropped):
            places = ", ".join(map(str, dropped[:5])) + (", ..." if len(dropped) > 5 else "")
            notes.append(f"{path.name}: dropped {len(dropped)} rows that {reason} (rows {places}).")
        keep &= ~faulty
    stays = stays[keep]
    if stays.empty:
        raise InputError(" ".join([f"{path} has no usable stay. Check its rows.", *notes]))
    declarations = declarations.assign(stay=stays.index.get_indexer(declarations.stay))
    declarations = (
        declarations[declarations.stay >= 0].dropna().sort_values("made_at", kind="stable")
    )
    return ChargingLog(stays.reset_index(drop=True), declarations, notes)


def _own_columns(text: str, path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    try:
        cells = pd.read_csv(
            io.StringIO(text), dtype=str, keep_default_na=False, skip_blank_lines=False
        )
    except ValueError as error:
        raise InputError(f"{path} is not a CSV table: {error}. Check its separators.") from None
    cells.columns = cells.columns.str.strip().str.lower()
    if missing := [name for name in REQUIRED if name not in cells]:
        raise InputError(
            f"{path} lacks the columns {', '.join(missing)}; it has {', '.join(cells.columns)}. "
            f"Name them {', '.join(REQUIRED)}, and optionally {', '.join(OPTIONAL)}."
        )
    cells = cells.reindex(columns=[*REQUIRED, *OPTIONAL]).fillna("").map(str.strip)
    cells.index = cells.index + 2
    cells = cells[(cells != "").any(axis=1)]

    def checked(name: str, values: pd.Series, remedy: str) -> pd.Series:
        bad = cells.index[values.isna() & (cells[name] != "")]
        if len(bad):
            raise InputError(f"{path}, line {bad[0]}: {name} is {cells[name][bad[0]]!r}. {remedy}")
        return values

    zoned = cells.arrival.str.contains(r":\d\d\S*\s?(?:Z|[+-]\d\d:?\d*)$").any()
    for name in ("arrival", "departure", "declared_departure"):
        times = pd.to_datetime(cells[name], format="ISO8601", errors="coerce", utc=zoned)
        cells[name] = checked(name, times, "Write times as 2026-03-02 08:30.")
    for name in ("energy_kwh", "max_kw"):
        numbers = pd.to_numeric(cells[name], errors="coerce").astype(float)
        usable = np.isfinite(numbers) & ((numbers > 0) | (name == "energy_kwh"))
        cells[name] = checked(name, numbers.where(usable), "Write a positive number such as 7.4.")
    declared = {
        "stay": cells.index,
        "made_at": cells.arrival,
        "departure": cells.declared_departure,
    }
    return cells.drop(columns="declared_departure"), pd.DataFrame(declared)


def _acn_data(text: str, path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    try:
        document = json.loads(text)
        items = document["_items"] if isinstance(document, dict) else document
        zone = items[0].get("timezone") or "UTC"

        def times(texts: list[Any]) -> pd.DatetimeIndex:
            return pd.to_datetime(texts, format="%a, %d %b %Y %H:%M:%S GMT", utc=True).tz_convert(
                zone
            )

        stays = pd.DataFrame(
            {
                "id": [str(item["sessionID"]) for item in items],
                "arrival": times([item["connectionTime"] for item in items]),
                "departure": times([item["disconnectTime"] for item in items]),
                "energy_kwh": np.array([item["kWhDelivered"] for item in items], dtype=float),
                "max_kw": np.nan,
                "driver": [str(item.get("userID") or "") for item in items],
            },
            index=range(1, len(items) + 1),
        )
        inputs = [
            (row, said)
            for row, item in enumerate(items, 1)
            for said in item.get("userInputs") or []
        ]
        declarations = {
            "stay": [row for row, _ in inputs],
            "made_at": times([said["modifiedAt"] for _, said in inputs]),
            "departure": times([said["requestedDeparture"] for _, said in inputs]),
        }
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).splitlines()[0]
        raise InputError(
            f"{path} is not an ACN-Data export ({cause}). "
            "Download it again, or use our CSV columns."
        ) from None
    return stays, pd.DataFrame(declarations)
