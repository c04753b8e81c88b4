"""Numbers, with either decimal mark, and their units."""

import re
from dataclasses import dataclass

import numpy as np

from cosim.base.errors import InputError
from cosim.readers.headers import words
from cosim.readers.options import setting
from cosim.readers.shapes import LONGEST_CELL, by_shape, narrowed
from cosim.readers.tables import PLACEHOLDERS, Table

KWH = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3, "GWh": 1e6, "万kWh": 1e4, "亿kWh": 1e8}
KW = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6, "万kW": 1e4}
UNREADABLE_SHARE = 0.02
"""More unreadable cells than this show a misunderstood column, not a few faulty rows."""

PER_AREA = re.compile(r"\b[kM]?Wh? ?/ ?(m\^?[2²]|kWp\b)", re.IGNORECASE)
"""Sunlight, or the yield of a kW of panels."""

_SPELLINGS = {unit.lower(): unit for unit in (*KWH, *KW)} | {
    "千瓦时": "kWh",
    "兆瓦时": "MWh",
    "瓦时": "Wh",
    "度": "kWh",
    "度数": "kWh",
    "充电度数": "kWh",
    "千瓦": "kW",
    "兆瓦": "MW",
    "万千瓦": "万kW",
    "万千瓦时": "万kWh",
    "万度": "万kWh",
    "watt hours": "Wh",
    "watts": "W",
    "mwhr": "MWh",
}
_MULTIPLIER = re.compile(
    r"(万|亿|千|百|\b(?:1?000|10 [369]|thousands?|millions?|tsd|mio)) (?:of )?[kmg]?wh?\b"
)
_NUMBER = re.compile(
    r"['$€£¥]? ?(?P<number>[-+]?(?:0[0.,' \u2019]*0|0[.,]?|[.,]0+)(?:[eE][-+]?0+)?)"
    r" ?(?P<unit>(?i:[kmg]?wh?)|度|千瓦时)?[$€£¥]?"
)
_WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(?:0*|0{{1,3}}(?:[{other}' \u2019]000)+)(?:[{mark}]0*)?(?:[eE].*)?")
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}\u2212", ".-", f"{other}' \u2019\u00a0\u202f\u2009")
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    """NaN where missing or unreadable."""
    unreadable: np.ndarray
    unit: str | None
    """The one that the cells themselves carry."""


def is_number(text: str) -> bool:
    return any(map(_match, (shape for shape, _ in by_shape(np.array([text], dtype=object)))))


def unit_in(text: str) -> str | None:
    """The unit of energy or power that a header or title names, if it names just one."""
    spaced = words(PER_AREA.sub("", text))
    found = {
        unit
        for spelling, unit in _SPELLINGS.items()
        if re.search(rf"(?<!\S){spelling}(?!\S)|(?<=[a-z]{{3}}){spelling}$(?<=[km]wh)", spaced)
    }
    found = found or ({"kWh"} if re.search(r"(?<!\S)kwh[a-z]", spaced) else set())
    if len(found) != 1:
        return None
    multiplier = _MULTIPLIER.search(spaced)
    unit = (multiplier[1] if multiplier else "") + found.pop()
    return unit if unit in KWH or unit in KW else None


def read_numbers(table: Table, texts: np.ndarray, header: str) -> Numbers:
    """The cells of one column, or of several laid end to end."""
    values, unreadable = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    texts, groups = narrowed(texts), []
    for shape, rows in by_shape(texts):
        if match := _match(shape):
            marks = {mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(match[1])}
            groups.append((match, rows, marks))
        else:
            unreadable[rows] = shape.lower() not in PLACEHOLDERS
    mark = table.reading.decimal if table.place == "line" else None
    mark = mark or _decimal_mark(table, texts, groups, header)
    units = [_SPELLINGS[match["unit"].lower()] for match, _, _ in groups if match["unit"]]
    scales = KWH if units and units[0] in KWH else KW
    for match, rows, marks in groups:
        own = _SPELLINGS[match["unit"].lower()] if match["unit"] else None
        # A workbook's true numbers have a point, whatever its cells of text have.
        written = "." if table.place != "line" and marks == {"."} else mark
        if written not in marks or (own and own not in scales):
            unreadable[rows] = True
            continue
        start, end = match.span(1)
        joined = "\0".join([text[start:end] for text in texts[rows].tolist()])
        parts = joined.translate(_TO_PYTHON[written]).split("\0")
        values[rows] = np.fromiter(map(float, parts), float, len(rows))
        if own:
            values[rows] *= scales[own] / scales[units[0]]
    unreadable |= np.abs(values) > 1e15
    values[unreadable] = np.nan
    check_readable(table, texts, unreadable, header, "Write a number such as 7.4")
    return Numbers(values, unreadable, units[0] if units else None)


def check_readable(
    table: Table, texts: np.ndarray, unreadable: np.ndarray, header: str, remedy: str
) -> None:
    if unreadable.sum() > UNREADABLE_SHARE * len(texts):
        first = int(unreadable.argmax())
        others = f", like {unreadable.sum() - 1:,} more cells" if unreadable.sum() > 1 else ""
        raise InputError(
            f"{table.at(first % len(table.lines))}: {header} is {texts[first][:60]!r}, which "
            f"cannot be read{others}. {remedy}, or choose another column with --column."
        )


def _match(shape: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(shape) if len(shape) <= LONGEST_CELL else None


def _decimal_mark(
    table: Table,
    texts: np.ndarray,
    groups: list[tuple[re.Match[str], np.ndarray, set[str]]],
    header: str,
) -> str:
    """Cells such as 7,4 or 0.125 settle what 1,234 or 1.234 means."""
    votes = {".": 0, ",": 0}
    doubtful = {}
    for match, rows, marks in groups:
        if len(marks) == 1:
            votes[min(marks)] += len(rows)
        elif marks and (found := re.search("[.,]", match[1])):
            if any(text.lstrip("+-'$€£¥ \u2212").startswith("0") for text in texts[rows]):
                votes[found[0]] += len(rows)
            else:
                doubtful[found[0]] = int(rows[0])
    if table.place != "line":
        votes["."] *= "," not in doubtful
        votes[table.reading.decimal or "."] += len(texts) * bool(table.reading.decimal)
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if not doubtful or (set(doubtful) == {"."} and not _may_group_by_points(table, groups)):
        return "."
    elsewhere = {
        found[1]
        for cell in table.cells[:200].ravel().tolist()
        if (found := re.fullmatch(r"-?\d+([.,])(\d\d?|\d{4,})", cell))
    }
    if len(elsewhere) == 1 and elsewhere == set(doubtful):
        return elsewhere.pop()
    row = min(doubtful.values())
    raise InputError(
        f"{table.at(row % len(table.lines))}: in {header}, the mark in {texts[row]!r} may be a "
        f"decimal mark or may group thousands. Give the decimal mark: {setting('decimal', ',')}, "
        "or a point."
    )


def _may_group_by_points(
    table: Table, groups: list[tuple[re.Match[str], np.ndarray, set[str]]]
) -> bool:
    """Semicolons and dates with points go with that habit, and so does 950 beside 1.050."""
    if table.place != "line":
        return False
    has_dotted_dates = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in table.cells[0])
    has_hundreds = any(match[1].lstrip("+-") == "000" for match, _, _ in groups)
    return (
        "semicolons" in table.form
        or has_hundreds
        or (has_dotted_dates and "commas" not in table.form)
    )
