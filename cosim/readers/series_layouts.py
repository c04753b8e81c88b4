"""Finds the times and values in a table: a row a time, a row a day, or a column a day."""

import re
from dataclasses import dataclass

import numpy as np

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS
from cosim.readers.headers import words
from cosim.readers.numbered_steps import STEPS_A_DAY
from cosim.readers.numbers import read_numbers
from cosim.readers.options import column_setting
from cosim.readers.series_choice import chosen_rows, value_column
from cosim.readers.series_times import (
    INTERVAL,
    clock_column,
    dates_of_days,
    kind_as_time,
    times_of_rows,
    with_colons,
)
from cosim.readers.tables import Table
from cosim.readers.times import Times, clock_ms, kind_of, read_times

FIELDS = ("time", "value")


@dataclass
class Points:
    """Values in the file's order. Several may come from one row."""

    layout: str
    values: np.ndarray
    rows: np.ndarray
    times: Times | None
    value_header: str = ""
    time_header: str = ""
    cell_unit: str | None = None
    is_dated: bool = True
    length_ms: np.ndarray | None = None
    """Where the file gives intervals."""
    pads_with_zero: bool = False
    """Every day has the same cells, so that an hour which did not exist may hold 0."""
    names_ends: bool | None = None
    """None where the headers leave it open."""
    are_amounts: bool = False
    """Energy, which an interval shares among its steps."""
    are_readings: bool = False
    """Of a meter, whose rise in each step is the amount."""
    is_typical: bool = False
    value_description: str = ""
    time_description: str = ""


def find_points(table: Table) -> tuple[Table, Points]:
    """The rows of the one series that is meant, and their points."""
    if unknown := set(table.reading.columns) - set(FIELDS):
        raise InputError(f"a series has no field {min(unknown)!r}. Its fields are time and value.")
    table = with_colons(table)
    kinds = [kind_as_time(table, number) for number in range(len(table.headers))]
    table = chosen_rows(table, kinds)
    return table, _in_layout(table, kinds)


def _in_layout(table: Table, kinds: list[str]) -> Points:
    is_column_named = "value" in table.reading.columns or table.reading.series
    dated = [n for n, header in enumerate(table.headers) if kind_of([header]) in ("date", "moment")]
    if "date" in kinds or "moment" in kinds:
        # The rows have their dates, so a header such as 20120304 is a meter's number.
        dated = [number for number in dated if not table.headers[number].isdecimal()]
    if dated and "clock" in kinds and not table.reading.series:
        chosen = table.reading.columns.get("time")
        return _column_a_day(table, table.find(chosen) if chosen else kinds.index("clock"), dated)
    slots = _slots(table)
    if len(slots) >= 12 and not is_column_named:
        return _row_a_day(table, kinds, slots)
    return _row_a_time(table, kinds)


def _slots(table: Table) -> dict[int, float]:
    """The columns whose headers are times of day, or the numbers of a day's steps."""
    headers = table.headers
    labels = [INTERVAL.split(header.strip("\"'*AaBb "))[0] for header in headers]
    labels = [re.sub(r"^[Tt](\d\d)(\d\d)$", r"\1:\2", label) for label in labels]
    clocks = clock_ms(np.array(labels, dtype=object))
    if (~np.isnan(clocks)).any():
        return {n: ms for n, ms in enumerate(clocks.tolist()) if not np.isnan(ms)}
    numbered = {
        n: int(found[1])
        for n, header in enumerate(headers)
        if (found := re.fullmatch(r"(?:[a-z]{1,6} )?(\d{1,3})(?: [时ab])?", words(header)))
    }
    # A 25th hour is spare if it is empty. 3A and 3B are the hour that comes twice.
    numbered = {
        n: slot
        for n, slot in numbered.items()
        if slot != 25 or 26 in numbered.values() or table.sample(n)
    }
    first, count = min(numbered.values(), default=0), len(set(numbered.values()))
    if count not in STEPS_A_DAY or first > 1:
        return {}
    return {n: (slot - first) * DAY_MS / count for n, slot in numbered.items()}


def _row_a_day(table: Table, kinds: list[str], slots: dict[int, float]) -> Points:
    dates = dates_of_days(table, ["number" if n in slots else k for n, k in enumerate(kinds)])
    if dates is None:
        raise InputError(
            f"{table.path} has a column a time of day, but no dates. Add them, or name their "
            f"column with {column_setting('time')}."
        )
    (days,) = read_times(table, {table.named(dates[0]): dates[1]}, consecutive=True)
    texts = np.concatenate([table.column(number) for number in slots])
    numbers = read_numbers(table, texts, "a value")
    slot_ms = np.array(list(slots.values()))
    slot_ms[1:][slot_ms[1:] == 0] = DAY_MS
    if slot_ms.max() == DAY_MS and slot_ms.min() > 0:
        slot_ms -= slot_ms.min()  # the headers name each step's end
    rows = np.repeat(np.arange(len(table.lines)), len(slots))
    times = _spread(days, rows, np.tile(slot_ms, len(table.lines)))
    values = numbers.values.reshape(len(slots), -1).T.ravel()
    return Points(
        "a row a day",
        values,
        rows,
        times,
        time_header=" + ".join(table.headers[number] for number in dates[0]),
        cell_unit=numbers.unit,
        pads_with_zero=True,
    )


def _column_a_day(table: Table, clock: int, dated: list[int]) -> Points:
    headers = np.array([table.headers[number] for number in dated], dtype=object)
    (days,) = read_times(table, {"a header": headers}, consecutive=True)
    time_ms = clock_column(table, clock)
    texts = np.concatenate([table.column(number) for number in dated])
    numbers = read_numbers(table, texts, "a value")
    times = _spread(
        days, np.repeat(np.arange(len(dated)), len(time_ms)), np.tile(time_ms, len(dated))
    )
    rows = np.tile(np.arange(len(time_ms)), len(dated))
    return Points("a column a day", numbers.values, rows, times, cell_unit=numbers.unit)


def _spread(days: Times, which: np.ndarray, time_ms: np.ndarray) -> Times:
    return Times(
        days.wall_ms[which] + time_ms,
        days.offset_ms[which],
        days.zones[which],
        days.unreadable[which],
    )


def _row_a_time(table: Table, kinds: list[str]) -> Points:
    found = times_of_rows(table, kinds)
    value = value_column(table, [n for n in range(len(kinds)) if n not in found.columns], kinds)
    numbers = read_numbers(table, table.column(value), table.named([value]))
    if numbers.unreadable.any():
        table.note(f"values that are no numbers are gaps ({table.places(numbers.unreadable)}).")
    return Points(
        "a row a time" if found.times else "values in order",
        numbers.values,
        np.arange(len(table.lines)),
        found.times,
        table.headers[value],
        " + ".join(table.headers[number] for number in found.columns),
        numbers.unit,
        found.is_dated,
        found.length_ms,
        names_ends=found.names_ends,
        value_description=table.described([value]),
        time_description=table.described(found.columns),
    )
