"""The times of a series that has a row a time."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS
from cosim.readers.headers import END, START, words
from cosim.readers.numbered_steps import (
    HOUR,
    MINUTE,
    PERIOD,
    minutes_ms,
    numbered_wall_ms,
    undated_hours_ms,
)
from cosim.readers.numbers import check_readable
from cosim.readers.options import column_setting
from cosim.readers.tables import Table, are_placeholders
from cosim.readers.times import (
    Times,
    are_digits,
    clock_ms,
    dates_with_clocks,
    kind_of,
    kind_of_column,
    read_times,
)
from cosim.readers.zones import zone_in

DATE_PARTS = ("yyyy|year|jahr|年", "mm|month|monat|月", "dd|day|tag|日")
# A bare dash parts two times of day; after a date and time it starts an offset.
INTERVAL = re.compile(
    r"\s+(?:-|\u2013|to)\s+(?=\d+[-./:]\d+[-./]|\d+:\d\d$)|~|"
    r"(?:(?<=^\d:\d\d)|(?<=^\d\d:\d\d))-"
)
BOOKKEEPING = r"publi|creat|updat|modif|issue"
_SAYS_TIME = r"(?<!life)time|dat(e|um)|epoch|unix|^day$|时间|日期"


@dataclass
class RowTimes:
    columns: list[int] = field(default_factory=list)
    times: Times | None = None
    is_dated: bool = False
    length_ms: np.ndarray | None = None
    """Where the file gives each row's end too."""
    names_ends: bool | None = None


def times_of_rows(table: Table, kinds: list[str]) -> RowTimes:
    """From a moment, a date with a time or a numbered step, or a time of day alone."""
    clocks = [n for n, kind in enumerate(kinds) if kind == "clock"]
    hours = [n for n in table.called(HOUR) if kinds[n] in ("number", "text")]
    periods = [n for n in table.called(PERIOD) if kinds[n] == "number"]
    if clocks or hours or periods:
        kinds = [
            "date" if _is_all_midnight(table, n, kind) else kind for n, kind in enumerate(kinds)
        ]
    moments = [n for n, kind in enumerate(kinds) if kind in ("moment", "count")]
    dates, ends = dates_of_rows(table, kinds), moments
    if dates and (clocks or hours or periods):
        moments = [n for n in moments if not re.search(BOOKKEEPING, words(table.headers[n]))]
    if "time" in table.reading.columns:
        chosen = table.find(table.reading.columns["time"])
        parts, cells = clocks + hours + periods, table.column(chosen)
        if parts and kinds[chosen] == "date" and len(set(cells)) < len(cells):
            moments, dates = [], ([chosen], cells)
        else:
            moments, clocks = [chosen] * (chosen not in parts), [chosen] * (chosen in clocks)
            hours = [chosen] if chosen in hours else hours
    if moments:
        return _from_moments(table, _best(table, moments), None, ends)
    if dates and clocks:
        return _from_moments(table, _best(table, clocks), dates, [])
    if dates:
        # A row a date may well be a row a month, so its days need not follow one another.
        is_stepped = bool(hours or periods)
        (days,) = read_times(table, {table.named(dates[0]): dates[1]}, consecutive=is_stepped)
        minutes = table.called(MINUTE)[:1] if hours and not periods else []
        if is_stepped:
            days.wall_ms = numbered_wall_ms(table, days.wall_ms, hours, periods)
        if minutes:
            days.wall_ms += minutes_ms(table, minutes[0])
        return RowTimes(dates[0] + hours[:1] + periods[:1] + minutes, days, is_dated=True)
    if not clocks and not hours:
        return RowTimes()
    number = (clocks + hours)[0]
    time_ms = clock_column(table, number) if clocks else undated_hours_ms(table, number)
    times = Times(time_ms, time_ms * np.nan, np.full(len(time_ms), "", object), np.isnan(time_ms))
    return RowTimes([number], times, names_ends=_names_ends(table, number, []) if clocks else None)


def dates_of_rows(table: Table, kinds: list[str]) -> tuple[list[int], np.ndarray] | None:
    """The column of dates, or those of year, month and day joined."""
    if "date" in kinds:
        return [kinds.index("date")], table.column(kinds.index("date"))
    parts = [number for names in DATE_PARTS for number in table.called(names)]
    if len(parts) != 3:
        return None
    year, month, day = (whole_numbers(table, number) for number in parts)
    return parts, year + "-" + month + "-" + day


def dates_of_days(table: Table, kinds: list[str]) -> tuple[list[int], np.ndarray] | None:
    """Where each row is a day. A date that is written out goes before a number that may be one."""
    if "time" in table.reading.columns:
        found = [table.find(table.reading.columns["time"])]
    else:
        found = [n for n, kind in enumerate(kinds) if kind in ("date", "moment", "count")]
        found.sort(
            key=lambda n: (
                bool(re.search(BOOKKEEPING, words(table.headers[n]))),
                len(set(table.sample(n))) == 1,
                kinds[n] == "count",
            )
        )
    if not found and (parts := dates_of_rows(table, kinds)):
        return parts
    found = found or [number for number in range(3) if _counts_days(table, number)]
    return (found[:1], table.column(found[0])) if found else None


def _counts_days(table: Table, number: int) -> bool:
    """Under a header that says nothing, a spreadsheet's days or Unix times, a day apart."""
    if kind_of_column(table, number) != "count":
        return False
    steps_ms = np.abs(np.diff(np.unique(clock_ms(table.column(number), dated=True))))
    return len(table.lines) == 1 or bool(np.sum(steps_ms == DAY_MS) >= max(len(steps_ms) / 2, 1))


def with_colons(table: Table) -> Table:
    """Times of day such as 0130 become 01:30, and the hour ending 0100 becomes hour 1."""
    for number in table.called(rf"{HOUR}|((start|end) )?time|(interval|period) ending|hhmm"):
        if not are_digits(sample := table.sample(number)) or max(map(len, sample)) > 4:
            continue
        cells = table.column(number)
        is_time = np.array([cell.isdecimal() and len(cell) <= 4 for cell in cells])
        hour, minute = np.divmod(cells[is_time].astype(int), 100)
        # Without their leading zeros they could be seconds, unless they start again daily.
        is_padded = all(len(cell) == 4 for cell in sample) and hour.min() < 10
        is_daily = hour.max() >= 23 and len(set(cells)) < len(cells)
        if minute.max() > 59 or hour.max() > 25 or not (is_padded or is_daily):
            continue
        is_numbered = number in table.called(HOUR) and _is_end(table, number)
        form = "{}" if is_numbered and hour.all() and not minute.any() else "{:02}:{:02}"
        table = replace(table, cells=table.cells.copy())
        table.cells[is_time, number] = [*map(form.format, hour.tolist(), minute.tolist())]
    return table


def whole_numbers(table: Table, number: int) -> np.ndarray:
    """A column's cells, without the `.0` that pandas adds beside an empty one."""
    return np.array([cell.removesuffix(".0") for cell in table.column(number)], dtype=object)


def clock_column(table: Table, number: int) -> np.ndarray:
    """One day's times, of which a last 0:00 means 24:00."""
    texts = table.column(number)
    time_ms = clock_ms([INTERVAL.split(text)[0] for text in texts])
    unreadable = np.isnan(time_ms) & ~are_placeholders(texts)
    check_readable(table, texts, unreadable, table.named([number]), "Write a time as 08:30")
    if len(time_ms) > 1 and time_ms[-1] == 0:
        time_ms[-1] = DAY_MS
    return time_ms


def kind_as_time(table: Table, number: int) -> str:
    """An interval counts as its start, and a long number as a time only if its header says so."""
    sample = table.sample(number)
    starts = [INTERVAL.split(cell)[0] for cell in sample]
    if starts != sample and kind_of(starts) in ("moment", "clock"):
        return kind_of(starts)
    kind = kind_of_column(table, number)
    if re.search(_SAYS_TIME, words(table.headers[number])):
        return kind
    # Digits such as 20120304 are a date only for want of one that is written out.
    gives_way = kind in ("date", "moment") and are_digits(sample) and _has_written_dates(table)
    return "number" if kind == "count" or gives_way else kind


def _has_written_dates(table: Table) -> bool:
    return any(
        kind_of(sample := table.sample(number)) in ("date", "moment") and not are_digits(sample)
        for number in table.called(f"(?!.*({BOOKKEEPING})).*")
    )


def _is_all_midnight(table: Table, number: int, kind: str) -> bool:
    # The sample's stride may be a whole day, so the first rows count too.
    cells = [*table.sample(number), *table.column(number)[:3]]
    return (
        kind in ("moment", "count")
        and not _has_intervals(table, number)
        and not (clock_ms(cells, dated=True) % DAY_MS > 0).any()
    )


def _has_intervals(table: Table, number: int) -> bool:
    return any(INTERVAL.search(cell) for cell in table.sample(number))


def _is_end(table: Table, number: int) -> bool:
    header = words(table.headers[number])
    says_end = re.search(rf"{END}|\bhe\b", header) and not re.search(START, header)
    return bool(says_end) and not _has_intervals(table, number)


def _names_ends(table: Table, number: int, others: list[int]) -> bool | None:
    """Not if the header says start, or the same rows start at midnight on another clock."""
    if _is_end(table, number):
        return True
    firsts = clock_ms([table.sample(n)[0] for n in others if n != number], dated=True) % DAY_MS
    says_start = re.search(START, words(table.headers[number])) or _has_intervals(table, number)
    return False if says_start or np.any(firsts == 0) else None


def _best(table: Table, candidates: list[int]) -> int:
    """A start is better than an end. A stated zone goes before UTC, and that before local time."""

    def rank(number: int) -> tuple[bool, bool, int, bool]:
        header = table.described([number])
        unstated = 2 if re.search("local|lokal|ortszeit", words(header)) else 3
        return (
            bool(re.search(BOOKKEEPING, words(header))),
            _is_end(table, number),
            {None: unstated, "UTC": 1}.get(zone_in(header), 0),
            not re.search(START, words(header)),
        )

    best = min(map(rank, candidates))
    first, *equals = (n for n in candidates if rank(n) == best)
    if any((table.cells[:, number] != table.cells[:, first]).any() for number in equals):
        raise InputError(
            f"{table.path}: the column of time is ambiguous: {table.named([first, *equals])}. "
            f"Choose with {column_setting('time')}."
        )
    return first


def _from_moments(
    table: Table, number: int, dates: tuple[list[int], np.ndarray] | None, others: list[int]
) -> RowTimes:
    """`number` holds whole moments, or the times of day that go with `dates`."""
    texts, header, is_end = table.column(number), table.named([number]), _is_end(table, number)
    columns, used = {header: texts}, [*(dates[0] if dates else ()), number]
    if _has_intervals(table, number):
        halves = np.array([[*INTERVAL.split(text), ""][:2] for text in texts], dtype=object)
        columns = {header: halves[:, 0]}
        if kind_of([*halves[:50, 1]]) == "moment":
            columns[f"the end in {header}"] = halves[:, 1]
    elif not is_end:
        # Ends that are mostly the next rows' starts give lengths. One such as 00:59 would not.
        for cells in (table.column(each) for each in others if _is_end(table, each)):
            if pd.Series(cells).isin(texts).mean() > 0.5:
                columns[f"the end of {header}"] = cells
    if dates:
        columns = {header: dates_with_clocks(dates[1], columns[header])}
    times, *ends = read_times(table, columns, consecutive=True)
    _close_days(times.wall_ms)
    length_ms = ends[0].wall_ms - times.wall_ms if ends else None
    return RowTimes(used, times, True, length_ms, _names_ends(table, number, others))


def _close_days(wall_ms: np.ndarray) -> None:
    """In a file that runs forwards, a 0:00 that is the last row of its date means 24:00."""
    steps_ms, day = np.diff(wall_ms, prepend=np.nan), wall_ms // DAY_MS
    if np.sum(steps_ms > 0) > np.sum(steps_ms < 0):
        is_last = (np.diff(day, prepend=np.nan) == 0) & (np.diff(day, append=np.inf) != 0)
        wall_ms[is_last & (steps_ms < 0) & (wall_ms % DAY_MS == 0)] += DAY_MS
