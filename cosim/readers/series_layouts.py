"""Finds the times and values in a table: a row a time, a row a day, or a column a day."""

import re
from dataclasses import dataclass

import numpy as np

from cosim.errors import InputError
from cosim.readers.headers import words
from cosim.readers.numbered_steps import HOUR, PERIOD, STEPS_A_DAY
from cosim.readers.numbers import read_numbers
from cosim.readers.options import column_setting
from cosim.readers.series_times import (
    DATE_PARTS,
    INTERVAL,
    clock_column,
    dates_of_rows,
    times_of_rows,
)
from cosim.readers.tables import Table
from cosim.readers.times import Times, clock_ms, kind_of, read_times
from cosim.timeline import DAY_MS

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
    names_ends: bool = False
    are_amounts: bool = False
    """Energy, which an interval shares among its steps."""
    are_readings: bool = False
    """Of a meter, whose rise in each step is the amount."""


def find_points(table: Table) -> Points:
    if unknown := set(table.reading.columns) - set(FIELDS):
        raise InputError(f"a series has no field {min(unknown)!r}. Its fields are time and value.")
    kinds = [kind_of(table.sample(number)) for number in range(len(table.headers))]
    dated = [n for n, header in enumerate(table.headers) if kind_of([header]) in ("date", "moment")]
    if dated and "clock" in kinds:
        return _column_a_day(table, kinds.index("clock"), dated)
    slots = _slots(table)
    if len(slots) >= 12 and "value" not in table.reading.columns:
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
    dates = dates_of_rows(
        table, ["date" if kind in ("moment", "count") else kind for kind in kinds[:3]]
    )
    dates = dates or dates_of_rows(table, kinds)
    if dates is None:
        raise InputError(f"{table.path} has a column a time of day, but no dates. Add a column.")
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
    return Points("a row a day", values, rows, times, cell_unit=numbers.unit, pads_with_zero=True)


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
    value = _value_column(table, [n for n in range(len(kinds)) if n not in found.columns], kinds)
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
    )


def _value_column(table: Table, free: list[int], kinds: list[str]) -> int:
    if "value" in table.reading.columns:
        return table.find(table.reading.columns["value"])
    spelt = [words(header) for header in table.headers]
    numeric = [number for number in free if kinds[number] in ("number", "count")]
    labels = table.called("|".join(("", "id", "index", "序号", HOUR, PERIOD, *DATE_PARTS)))
    choice = [number for number in numeric if number not in labels] or numeric
    measured = [n for n in choice if not re.search("forecast|prognos|预测", spelt[n])]
    if len(choice) > 1 and len(measured) == 1:
        table.note(f"read {table.named(measured)}, not a forecast. --column value=HEADER chooses.")
        return measured[0]
    if len(choice) == 1:
        return choice[0]
    cause = (
        f"several columns of numbers: {table.named(choice)}"
        if choice
        else f"no column of numbers among {table.named(range(len(kinds)))}"
    )
    raise InputError(f"{table.path} has {cause}. Choose with {column_setting('value')}.")
