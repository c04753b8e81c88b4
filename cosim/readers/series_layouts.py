"""Finds the times and values in a table: a row a time, a row a day, or a column a day."""

import re
from dataclasses import dataclass

import numpy as np

from cosim.errors import InputError
from cosim.limits import MAX_SERIES_STEPS
from cosim.readers.numbers import check_readable, read_numbers
from cosim.readers.options import column_setting
from cosim.readers.tables import Table, are_placeholders, words
from cosim.readers.times import Times, clock_ms, kind_of, read_times
from cosim.readers.zones import zone_in
from cosim.timeline import DAY_MS, HOUR_MS

FIELDS = ("time", "value")
_DATE_PARTS = ("yyyy|year|jahr|年", "mm|month|monat|月", "dd|day|tag|日")
_ENDS = re.compile(r"\b(end|ending|to|until|bis|he)\b|结束")
_STEP_NUMBER = re.compile(r"(hour|hr|he|stunde|小时|时刻)( ending| beginning| of day)?")
# A bare dash parts two times of day; after a date and time it starts an offset.
_INTERVAL = re.compile(
    r"\s+(?:-|\u2013|to)\s+(?=\d+[-./:]\d+[-./]|\d+:\d\d$)|~|"
    r"(?:(?<=^\d:\d\d)|(?<=^\d\d:\d\d))-"
)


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


def find_points(table: Table) -> Points:
    if unknown := set(table.reading.columns) - set(FIELDS):
        raise InputError(f"a series has no field {min(unknown)!r}. Its fields are time and value.")
    kinds = [kind_of(table.sample(number)) for number in range(len(table.headers))]
    dated = [n for n, header in enumerate(table.headers) if kind_of([header]) in ("date", "moment")]
    if dated and "clock" in kinds:
        return _column_a_day(table, kinds.index("clock"), dated)
    slots = _slots(table.headers)
    if len(slots) >= 12 and "value" not in table.reading.columns:
        return _row_a_day(table, kinds, slots)
    return _row_a_time(table, kinds)


def _slots(headers: list[str]) -> dict[int, float]:
    """The columns whose headers are times of day, or the numbers of a day's steps."""
    labels = [_INTERVAL.split(header.strip("\"'*AaBb "))[0] for header in headers]
    labels = [re.sub(r"^[Tt](\d\d)(\d\d)$", r"\1:\2", label) for label in labels]
    clocks = clock_ms(np.array(labels, dtype=object))
    if (~np.isnan(clocks)).any():
        return {n: ms for n, ms in enumerate(clocks.tolist()) if not np.isnan(ms)}
    numbered = {
        n: int(found[1])
        for n, header in enumerate(headers)
        if (found := re.fullmatch(r"(?:[a-z]{1,6} )?(\d{1,3})(?: 时)?", words(header)))
    }
    first = min(numbered.values(), default=0)
    if len(numbered) not in (24, 48, 96, 144, 288) or first > 1:
        return {}
    return {n: (slot - first) * DAY_MS / len(numbered) for n, slot in numbered.items()}


def _dates(table: Table, kinds: list[str]) -> tuple[list[int], np.ndarray] | None:
    """The column of dates, or those of year, month and day joined."""
    if "date" in kinds:
        return [kinds.index("date")], table.column(kinds.index("date"))
    parts = [
        n
        for names in _DATE_PARTS
        for n, header in enumerate(table.headers)
        if re.fullmatch(names, words(header))
    ]
    if len(parts) != 3:
        return None
    year, month, day = map(table.column, parts)
    return parts, year + "-" + month + "-" + day


def _row_a_day(table: Table, kinds: list[str], slots: dict[int, float]) -> Points:
    dates = _dates(table, ["date" if kind in ("moment", "count") else kind for kind in kinds[:3]])
    dates = dates or _dates(table, kinds)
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
    time_ms = _clock_column(table, clock)
    texts = np.concatenate([table.column(number) for number in dated])
    numbers = read_numbers(table, texts, "a value")
    times = _spread(
        days, np.repeat(np.arange(len(dated)), len(time_ms)), np.tile(time_ms, len(dated))
    )
    rows = np.tile(np.arange(len(time_ms)), len(dated))
    return Points("a column a day", numbers.values, rows, times, cell_unit=numbers.unit)


def _clock_column(table: Table, number: int) -> np.ndarray:
    """One day's times, of which a last 0:00 means 24:00."""
    texts = table.column(number)
    time_ms = clock_ms([_INTERVAL.split(text)[0] for text in texts])
    unreadable = np.isnan(time_ms) & ~are_placeholders(texts)
    check_readable(table, texts, unreadable, table.named([number]), "Write a time as 08:30")
    if len(time_ms) > 1 and time_ms[-1] == 0:
        time_ms[-1] = DAY_MS
    return time_ms


def _spread(days: Times, which: np.ndarray, time_ms: np.ndarray) -> Times:
    return Times(
        days.wall_ms[which] + time_ms,
        days.offset_ms[which],
        days.zones[which],
        days.unreadable[which],
    )


def _row_a_time(table: Table, kinds: list[str]) -> Points:
    rows = np.arange(len(table.lines))
    spelt = [words(header) for header in table.headers]
    for number, header in enumerate(spelt):
        starts = [_INTERVAL.split(cell)[0] for cell in table.sample(number)]
        if starts != table.sample(number) and kind_of(starts) in ("moment", "clock"):
            kinds[number] = kind_of(starts)
        elif kinds[number] == "count" and not re.search("time|date|epoch|时间|日期", header):
            kinds[number] = "number"
    used, times, length_ms, is_dated = _time_of_rows(table, kinds, spelt)
    value = _value_column(table, [n for n, k in enumerate(kinds) if n not in used], kinds, spelt)
    numbers = read_numbers(table, table.column(value), table.named([value]))
    if numbers.unreadable.any():
        table.note(f"values that are no numbers are gaps ({table.places(numbers.unreadable)}).")
    return Points(
        "a row a time" if times else "values in order",
        numbers.values,
        rows,
        times,
        table.headers[value],
        " + ".join(table.headers[number] for number in used),
        numbers.unit,
        is_dated,
        length_ms,
        names_ends=bool(
            used and kinds[used[-1]] in ("moment", "clock") and _ENDS.search(spelt[used[-1]])
        ),
    )


def _time_of_rows(
    table: Table, kinds: list[str], spelt: list[str]
) -> tuple[list[int], Times | None, np.ndarray | None, bool]:
    """The columns used, each row's start, its length if given, and whether there are dates."""
    moments = [n for n, kind in enumerate(kinds) if kind in ("moment", "count")]
    clocks = [n for n, kind in enumerate(kinds) if kind == "clock"]
    hours = [n for n, header in enumerate(spelt) if _STEP_NUMBER.fullmatch(header)]
    dates = _dates(table, kinds)
    if "time" in table.reading.columns:
        chosen = [table.find(table.reading.columns["time"])]
        moments, clocks, hours = (
            (chosen, [], []) if chosen[0] not in clocks + hours else ([], chosen, chosen)
        )
        clocks = [number for number in clocks if kinds[number] == "clock"]
    if moments or (dates and clocks):
        # A start is better than an end, and a stated local zone better than UTC.
        number = min(
            moments or clocks,
            key=lambda n: (
                bool(_ENDS.search(spelt[n])),
                {None: 2, "UTC": 1}.get(zone_in(table.headers[n]), 0),
            ),
        )
        texts, header = table.column(number), table.named([number])
        columns = {header: texts}
        if any(_INTERVAL.search(cell) for cell in table.sample(number)):
            halves = np.array([[*_INTERVAL.split(text), ""][:2] for text in texts], dtype=object)
            columns = {header: halves[:, 0]}
            if kind_of([*halves[:50, 1]]) == "moment":
                columns[f"the end in {header}"] = halves[:, 1]
        if not moments and dates:
            columns = {name: dates[1] + " " + cells for name, cells in columns.items()}
        times, *ends = read_times(table, columns, consecutive=True)
        length_ms = ends[0].wall_ms - times.wall_ms if ends else None
        return [number] if moments or not dates else [*dates[0], number], times, length_ms, True
    if dates:
        (days,) = read_times(table, {table.named(dates[0]): dates[1]}, consecutive=True)
        if hours:
            days.wall_ms += _hour_starts_ms(table, hours[0], is_of_day=True)
        return dates[0] + hours[:1], days, None, True
    if not clocks and not hours:
        return [], None, None, False
    number = (clocks + hours)[0]
    time_ms = _clock_column(table, number) if clocks else _hour_starts_ms(table, number)
    zones = np.full(len(time_ms), "", dtype=object)
    return [number], Times(time_ms, time_ms * np.nan, zones, np.isnan(time_ms)), None, False


def _hour_starts_ms(table: Table, number: int, is_of_day: bool = False) -> np.ndarray:
    """Hours numbered from 0 name their start, and those from 1 their end."""
    hour = read_numbers(table, table.column(number), table.named([number])).values
    if (beyond := (hour < 0) | (hour > (24 if is_of_day else MAX_SERIES_STEPS))).any():
        raise InputError(
            f"{table.at(int(beyond.argmax()))}: hour {hour[beyond][0]:g} has no known time. "
            "Export the file with times, or in UTC."
        )
    first = 0 if (hour == 0).any() or "beginning" in words(table.headers[number]) else 1
    return (hour - first) * HOUR_MS


def _value_column(table: Table, free: list[int], kinds: list[str], spelt: list[str]) -> int:
    if "value" in table.reading.columns:
        return table.find(table.reading.columns["value"])
    numeric = [number for number in free if kinds[number] == "number"]
    choice = [number for number in numeric if spelt[number] not in ("", "id", "index", "序号")]
    choice = choice or numeric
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
