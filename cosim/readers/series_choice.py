"""One of a table's several series: a column, the rows that share a label, or both."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.readers.headers import ID, OWNER, words
from cosim.readers.money import price_unit_in
from cosim.readers.numbered_steps import HOUR, MINUTE, PERIOD
from cosim.readers.numbers import unit_in
from cosim.readers.options import column_setting, listed, setting
from cosim.readers.series_times import BOOKKEEPING, DATE_PARTS
from cosim.readers.tables import Table
from cosim.readers.time_forms import OFFSETS_H

JOINT = " / "
"""Between the parts of a name, where a series needs several."""
_BLANK = "(blank)"
_TIME_PARTS = "|".join((HOUR, MINUTE, PERIOD, *DATE_PARTS))
_WHOLE = re.compile(r"\d+(\.0)?|\d{1,3}([\s,.]\d{3})+")
_CLOCK_FLAG = r"time ?zone|\b(tz|dst|offset)\b|repeated|daylight"
_COMPONENT = r"\bloss|congestion"
_CIRCUMSTANCE = (
    r"temp(erat|\b)|radia|speed|humid|pressure|sun height|albedo|\bw m 2|\b[gd][hn]i\b|cost|"
    r"duration|kosten|volt|\bamp|\b[km]?va(rh?|h)?\b|reactive|power factor|"
    r"frequency|flag|quality|status"
)


class SeveralSeries(InputError):
    """The user has to choose among `names`."""

    names: list[str]


def chosen_rows(table: Table, kinds: list[str]) -> Table:
    """The rows of one series. What is left in `reading.series` is the name of a column."""
    stamps = _time_columns(table, kinds)
    labels = [n for n in range(len(kinds)) if stamps and n not in stamps]
    labels = [n for n in labels if _is_label(table, n, kinds[n])]
    whole, wanted = table, table.reading.series or ""
    for number in labels:
        if wanted and not _columns_headed(table, wanted):
            cells = _labels(table, number)
            label, wanted = _label_in(wanted, pd.unique(cells).tolist())
            if label:
                table = replace(table.only(cells == label), keys=(*table.keys, number))
    if wanted and not _columns_called(table, wanted):
        names = _names_of_rows(whole, stamps, labels)
        free = [number for number in range(len(kinds)) if number not in stamps]
        names += _names(table, _measures(table, free, kinds))
        raise InputError(
            f"{table.path} has no series {table.reading.series!r}."
            + f" Choose from {listed(names, 30)}." * bool(names)
        )
    if len(names := _names_of_rows(table, stamps, labels)) > 1:
        raise _several(table, names)
    for number in set(table.called(OWNER)).intersection(labels):
        if len(owners := pd.unique(_labels(table, number)).tolist()) > 1:
            table.note(f"the rows of {listed(owners, 3)} were joined. --series NAME takes one.")
    return replace(table, reading=replace(table.reading, series=wanted or None))


def value_column(table: Table, free: list[int], kinds: list[str]) -> int:
    """The one that the user named, or else the one that the others only accompany."""
    named = _columns_called(table, table.reading.series) if table.reading.series else []
    if "value" in table.reading.columns:
        number = table.find(table.reading.columns["value"])
        if named and number not in named:
            raise InputError(f"{table.path}: series and columns.value differ. Give one of them.")
        return number
    if len(named) > 1:
        raise InputError(
            f"{table.path}: the series {table.reading.series!r} may be {table.named(named)}. "
            "Give the whole header, or rename one."
        )
    choice = measures = named or _measures(table, free, kinds)
    if not choice:
        raise InputError(
            f"{table.path} has no column of numbers among {table.named(range(len(kinds)))}. "
            f"Choose with {column_setting('value')}."
        )
    spelt = {number: words(table.described([number])) for number in choice}
    choice = [n for n in choice if not is_circumstance(table.described([n]))] or choice
    has_ac = any(re.search(r"\bac\b", spelt[number]) for number in choice)
    for lesser in (_COMPONENT, "forecast|prognos|预测", *[r"\bdc\b"] * has_ac):
        choice = [number for number in choice if not re.search(lesser, spelt[number])] or choice
    if len(choice) > 1:
        raise _several(table, _names(table, choice + [n for n in measures if n not in choice]))
    if others := [number for number in measures if number not in choice]:
        names = listed(_names(table, others), 3)
        table.note(f"read {table.named(choice)}, and not {names}. --series NAME chooses.")
    return choice[0]


def is_circumstance(header: str) -> bool:
    """Weather, a sum of money or the like, which stands beside a power or a price."""
    has_unit = unit_in(header) or price_unit_in(header)
    return not has_unit and bool(re.search(_CIRCUMSTANCE, words(header)))


def _several(table: Table, names: list[str]) -> SeveralSeries:
    error = SeveralSeries(
        f"{table.path} holds {len(names):,} series: {listed(names, 30)}. "
        f"Choose one with {setting('series', 'NAME')}."
    )
    error.names = names
    return error


def _measures(table: Table, free: list[int], kinds: list[str]) -> list[int]:
    numeric = [n for n in free if kinds[n] == "number" and n not in table.keys]
    counters = table.called(f"|id|index|序号|{_TIME_PARTS}")
    counters += [number for number in table.called(ID) if _is_whole(table, number)]
    return [number for number in numeric if number not in counters] or numeric


def _short_name(header: str) -> str:
    """Without the unit and what follows it, or without the path of a nested field."""
    return re.sub(r"^(\w{2,}\.)+(?=[^\W\d])| \[.*| \([^(]*\)$", "", header)


def _names(table: Table, numbers: list[int]) -> list[str]:
    short = [_short_name(header) for header in table.headers]
    return [short[n] if short.count(short[n]) == 1 else table.headers[n] for n in numbers]


def _columns_called(table: Table, name: str) -> list[int]:
    """Also where the unit follows without brackets, as one from a row of units does."""
    return _columns_headed(table, name) or [
        number
        for number, header in enumerate(table.headers)
        if (found := re.fullmatch(r"(.+?)(?: in)?[ _]([^ _]+)", header))
        if words(found[1]) == words(name) and (unit_in(found[2]) or price_unit_in(found[2]))
    ]


def _columns_headed(table: Table, name: str) -> list[int]:
    for spelling in (str, _short_name, words, lambda header: words(_short_name(header))):
        asked = name if spelling in (str, _short_name) else words(name)
        if found := [n for n, own in enumerate(table.headers) if asked and spelling(own) == asked]:
            return found
    return []


def _time_columns(table: Table, kinds: list[str]) -> list[int]:
    timed = [n for n, kind in enumerate(kinds) if kind in ("moment", "date", "clock", "count")]
    timed = [n for n in timed if not re.search(BOOKKEEPING, words(table.headers[n]))] or timed
    return [*timed, *table.called(_TIME_PARTS)]


def _is_whole(table: Table, number: int) -> bool:
    return all(map(_WHOLE.fullmatch, table.sample(number)))


def _is_label(table: Table, number: int, kind: str) -> bool:
    header = words(table.headers[number])
    if re.search(_CLOCK_FLAG, header):
        return False
    if kind == "text":
        # EAST and WEST are areas, and CET and CEST the two passes of an hour.
        return not {cell.lower() for cell in table.sample(number)} <= OFFSETS_H.keys() - {"west"}
    return bool(re.fullmatch(f"{ID}|{OWNER}", header)) and _is_whole(table, number)


def _labels(table: Table, number: int) -> np.ndarray:
    cells = table.column(number)
    cells[cells == ""] = _BLANK
    return cells


def _label_in(wanted: str, labels: list[str]) -> tuple[str | None, str]:
    """The label that is a part of the name, and the other parts."""
    padded = JOINT + wanted + JOINT
    for spelling in (str, str.lower):
        for label in sorted(labels, key=len, reverse=True):
            if (start := spelling(padded).find(spelling(JOINT + label + JOINT))) >= 0:
                rest = padded[:start] + padded[start + len(JOINT + label) :]
                return label, rest[len(JOINT) : -len(JOINT)]
    return None, wanted


def _names_of_rows(table: Table, stamps: list[int], labels: list[int]) -> list[str]:
    """Labels name series where they tell apart the rows of one time."""
    codes = {number: pd.factorize(table.cells[:, number])[0] for number in labels}
    codes = {number: each for number, each in codes.items() if each.max() > 0}
    keys = [number for number in table.keys if number in codes]
    if not codes:
        return []
    groups = np.zeros(len(table.lines), np.int64)
    for number in (*stamps, *keys):
        groups = _split(groups, pd.factorize(table.cells[:, number])[0])
    sizes = np.bincount(groups)
    # A clock change repeats an hour's times, and no more.
    if np.sum(sizes > 1) > min(12, len(sizes) / 4):
        free = [n for n, each in codes.items() if each.max() < len(groups) / 2]
        repeats, found = len(groups) - len(sizes), list[int]()
        while free:
            best = max(
                free, key=lambda n: (_split(groups, codes[n]).max(), not _is_whole(table, n))
            )
            finer = _split(groups, codes[best])
            if finer.max() - groups.max() <= repeats / 20:
                break
            groups, found = finer, [*found, best]
        keys += found if len(groups) - groups.max() - 1 <= repeats / 2 else []
    counts = Counter(zip(*(_labels(table, number) for number in sorted(keys)), strict=True))
    # A misspelt label has one row, and should not be the first that is shown.
    return [JOINT.join(parts) for parts in sorted(counts, key=lambda parts: counts[parts] == 1)]


def _split(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return pd.factorize(groups * (codes.max() + 1) + codes)[0]
