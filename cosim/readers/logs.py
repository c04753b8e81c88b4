"""Charging logs, from any operator's export."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS, HOUR_MS
from cosim.base.wording import counted
from cosim.readers.log_amounts import IMPOSSIBLE_KW, IMPOSSIBLE_KWH, read_energy_kwh, read_rating_kw
from cosim.readers.log_columns import LogColumns
from cosim.readers.log_times import read_log_times
from cosim.readers.options import Reading
from cosim.readers.tables import Table, are_placeholders, read_table
from cosim.readers.zones import stamps

LONG_STAY_DAYS = 30


@dataclass(frozen=True)
class ChargingLog:
    """The usable stays of a log, in row order."""

    stays: pd.DataFrame
    """id, arrival, departure, energy_kwh, max_kw (NaN if unrated), driver ("" if unknown),
    and charge_point where the log has that column."""
    declarations: pd.DataFrame
    """stay (a position in `stays`), made_at, departure; in the order that they were made."""
    notes: list[str]
    """What a user should know of how the file was read."""
    rows: int = 0
    dropped_lines: dict[str, np.ndarray] = field(default_factory=dict)
    """By reason."""
    understood: dict[str, str] = field(default_factory=dict)
    """The file's form, and the header of each field."""

    @property
    def last_declared(self) -> pd.Series:
        """Each stay's last declared departure, or NaT."""
        last = self.declarations.drop_duplicates("stay", keep="last").set_index("stay")
        return last.departure.reindex(self.stays.index)


def read_log(path: Path, reading: Reading | None = None) -> ChargingLog:
    return log_in(read_table(path, reading or Reading()))


def log_in(table: Table) -> ChargingLog:
    if table.reading.series:
        raise InputError(f"{table.path} is read as a charging log, which has no series to choose.")
    columns = LogColumns(table)
    times = read_log_times(table, columns)
    energy = read_energy_kwh(table, columns)
    keep = np.ones(len(table.lines), bool)
    dropped = {}
    for reason, faulty in {
        "unreadable time": times.unreadable,
        "missing time": np.isnan(times.arrival_ms + times.departure_ms),
        "does not end after it starts": times.departure_ms <= times.arrival_ms,
        "unreadable energy": energy.unreadable,
        "missing energy": np.isnan(energy.values),
        "negative energy": energy.values < 0,
        "cancelled by a credit": _credited(table),
        "duplicate": _exact_duplicates(table, times.arrival_ms),
    }.items():
        if (rows := faulty & keep).any():
            dropped[reason] = table.lines[rows]
            table.note(f"dropped {counted(rows.sum(), 'row')}: {reason} ({table.places(rows)}).")
            keep &= ~rows
    if not keep.any():
        raise InputError(" ".join([f"{table.path} has no usable stay. Check it.", *table.notes]))

    mean_kw = (
        energy.values / np.where(keep, times.departure_ms - times.arrival_ms, np.nan) * HOUR_MS
    )
    rating_kw = read_rating_kw(table, columns, mean_kw)
    _warn(table, keep, times.arrival_ms, times.departure_ms, energy.values, rating_kw)
    ids = _names(table, columns.name("id"), keep_placeholders=True)
    ids[ids == ""] = [f"{table.place} {line}" for line in table.lines[ids == ""].tolist()]
    stays = {
        "id": ids[keep],
        "arrival": stamps(times.arrival_ms[keep], times.zone),
        "departure": stamps(times.departure_ms[keep], times.zone),
        "energy_kwh": energy.values[keep] + 0.0,
        "max_kw": rating_kw[keep],
        "driver": _names(table, columns.name("driver"))[keep],
    }
    if (charge_point := columns.name("charge_point")) is not None:
        stays["charge_point"] = _names(table, charge_point, keep_placeholders=True)[keep]
    made = keep[times.declaring_row] & ~np.isnan(times.made_ms + times.declared_ms)
    declarations = {
        "stay": (np.cumsum(keep) - 1)[times.declaring_row[made]],
        "made_at": stamps(times.made_ms[made], times.zone),
        "departure": stamps(times.declared_ms[made], times.zone),
    }
    headers = {
        name: " + ".join(table.headers[number] for number in numbers)
        for name, numbers in columns.used.items()
    }
    return ChargingLog(
        pd.DataFrame(stays),
        pd.DataFrame(declarations).sort_values("made_at", kind="stable"),
        table.notes,
        len(keep),
        dropped,
        {"form": table.form, **headers, "unit": str(energy.unit)},
    )


def _names(table: Table, number: int | None, keep_placeholders: bool = False) -> np.ndarray:
    """A driver called NA is nobody, but an id stays the text that it is."""
    if number is None:
        return np.full(len(table.lines), "", dtype=object)
    names = table.column(number)
    if not keep_placeholders:
        names[are_placeholders(names)] = ""
    return names


def _credited(table: Table) -> np.ndarray:
    """In OCPI a credit repeats the record that it cancels, energy and all."""
    cancelled = np.zeros(len(table.lines), bool)
    for number in table.called("credit reference id"):
        references = _names(table, number)
        cancelled |= references != ""
        for ids in map(table.column, table.called("id")):
            cancelled |= pd.Series(ids).isin(references[references != ""]).to_numpy()
    return cancelled


def _exact_duplicates(table: Table, arrival_ms: np.ndarray) -> np.ndarray:
    """Rows that repeat an earlier one in every cell. Only those that arrive together can."""
    repeats = pd.Series(arrival_ms).duplicated(keep=False).to_numpy().copy()
    joined = ["\0".join(map(str.strip, row)) for row in table.cells[repeats].tolist()]
    repeats[repeats] = pd.Series(joined, dtype=object).duplicated().to_numpy()
    return repeats


def _warn(
    table: Table,
    keep: np.ndarray,
    arrival_ms: np.ndarray,
    departure_ms: np.ndarray,
    energy_kwh: np.ndarray,
    rating_kw: np.ndarray,
) -> None:
    length_ms = np.where(keep, departure_ms - arrival_ms, np.nan)
    mean_kw = energy_kwh / length_ms * HOUR_MS
    low, high = np.quantile(arrival_ms[keep], [0.05, 0.95], method="nearest")
    reach_ms = max(high - low, 365 * DAY_MS)
    for suspicion, rows in {
        f"longer than {LONG_STAY_DAYS} days": length_ms > LONG_STAY_DAYS * DAY_MS,
        f"with a mean power above {IMPOSSIBLE_KW:,.0f} kW": mean_kw > IMPOSSIBLE_KW,
        f"with more than {IMPOSSIBLE_KWH:,.0f} kWh, as if in Wh": energy_kwh > IMPOSSIBLE_KWH,
        "with more energy than the rating can deliver": mean_kw > rating_kw * 1.01,
        "dated far from the others": (arrival_ms < low - reach_ms) | (arrival_ms > high + reach_ms),
    }.items():
        if count := int((rows & keep).sum()):
            stays = counted(count, "suspicious stay")
            table.note(f"kept {stays} {suspicion} ({table.places(rows & keep)}).")
    if 0 < energy_kwh[keep].max() < 0.2:
        table.note("no stay has as much as 0.2 kWh, which is suspicious. Check --unit.")
