"""Any tabular file as headers and cells of text, with each row's place in the file."""

import csv
import io
import re
import statistics
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.base import limits
from cosim.base.errors import InputError, suggestion
from cosim.readers.conventions import unsaid
from cosim.readers.green_button import green_button_records
from cosim.readers.headers import words
from cosim.readers.options import Reading, listed, setting
from cosim.readers.parquet import is_parquet, parquet_records
from cosim.readers.records import Records, json_records
from cosim.readers.remarks import (
    FIGURE,
    MOMENT,
    footer_length,
    has_data,
    legend_in,
    without_comments,
)
from cosim.readers.text import decode, read_bytes
from cosim.readers.workbooks import is_workbook, sheet_rows

PLACEHOLDERS = frozenset(
    (
        *("", "-", "--", "---", "\u2013", "\u2014", "/", "?", ".", "\\n", "无", "空"),
        *("na", "n/a", "#n/a", "n.a.", "n/e", "nan", "nat", "null", "(null)", "none", "<na>"),
        *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
    )
)
HEAD_ROWS = 60
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_UNIT_CELL = re.compile(r"[\[(]?((\S+/)?[kmg]?wh?|h|min|s|utc|度)[\])]?", re.IGNORECASE)


@dataclass
class Table:
    path: Path
    reading: Reading
    headers: list[str]
    cells: np.ndarray
    """Text, by row and column."""
    lines: np.ndarray
    place: str = "line"
    """What `lines` counts: lines, rows or records."""
    title: str = ""
    form: str = ""
    """How the file is stored, in words."""
    notes: list[str] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)
    """What the file, or its format, says elsewhere of a header: its meaning, unit or zone."""
    keys: tuple[int, ...] = ()
    """The columns that are known to tell series apart."""

    def only(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def described(self, numbers: Sequence[int]) -> str:
        """These headers, each with its legend."""
        headers = (self.headers[number] for number in numbers)
        return ", ".join(f"{header} {self.legend.get(header, '')}".strip() for header in headers)

    def column(self, number: int) -> np.ndarray:
        return np.fromiter(map(str.strip, self.cells[:, number]), object, len(self.cells))

    def sample(self, number: int) -> list[str]:
        """Some filled cells from all over a column."""
        cells = self.cells[:, number]
        if are_placeholders(cells[:: len(cells) // 100 + 1]).mean() > 0.5:
            cells = cells[~are_placeholders(cells)]
        spread = (cell.strip() for cell in cells[:: len(cells) // 100 + 1])
        return [cell for cell in spread if cell.lower() not in PLACEHOLDERS]

    def find(self, header: str) -> int:
        """The column that a user named, in any case and spacing."""
        for spelling in (str, words):
            found = [n for n, own in enumerate(self.headers) if spelling(own) == spelling(header)]
            if len(found) > 1:
                raise InputError(f"{self.path} has {len(found)} columns {header!r}. Rename one.")
            if found:
                return found[0]
        raise InputError(
            f"{self.path} has no column {header!r}. {suggestion(header, self.headers)}"
        )

    def called(self, pattern: str) -> list[int]:
        """The columns whose `words` match."""
        return [n for n, header in enumerate(self.headers) if re.fullmatch(pattern, words(header))]

    def named(self, numbers: Sequence[int]) -> str:
        return listed([self.headers[number] for number in numbers], 30)

    def at(self, row: int) -> str:
        return f"{self.path}, {self.place} {self.lines[row]}"

    def places(self, rows: np.ndarray) -> str:
        """The first few of the rows that a mask selects."""
        lines = self.lines[rows]
        shown = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
        return f"{self.place}{'s' * (len(lines) > 1)} {shown}"

    def note(self, text: str) -> None:
        if (line := f"{self.path.name}: {text}") not in self.notes:
            self.notes.append(line)


def are_placeholders(texts: np.ndarray) -> np.ndarray:
    spellings = {case(text) for text in PLACEHOLDERS for case in (str, str.upper, str.title)}
    return pd.Series(texts, dtype=object, copy=False).isin(spellings | {"NaN", "NaT"}).to_numpy()


def read_table(path: Path, reading: Reading, content: bytes | None = None) -> Table:
    table = _stored(read_bytes(path) if content is None else content, path, reading)
    publisher, implied = unsaid(table.headers, table.cells[len(table.cells) // 2])
    if publisher:
        table.form, table.legend = f"{table.form}, of {publisher}", implied | table.legend
    return table


def _stored(content: bytes, path: Path, reading: Reading) -> Table:
    if is_workbook(content):
        rows = sheet_rows(content, path, reading.sheet)
        cells = np.array(rows or [[""]], dtype=object)
        table = Table(path, reading, [], cells, np.arange(len(cells)) + 1, "row", form="workbook")
        return _with_header(table)
    if is_parquet(content):
        return _of_records(parquet_records(content, path), path, reading)
    text, code_page = decode(content, path, reading.encoding)
    if ".json" in path.suffixes or re.match(r'\s*(\{|\[\s*[\[{\]"])', text):
        table = _of_records(json_records(text, path, reading.sheet), path, reading)
    elif re.match(r"\s*<[?!a-zA-Z]", text):
        table = _of_records(green_button_records(text, path), path, reading)
    else:
        table = _with_header(_delimited(text, path, reading))
    if code_page:
        table.note(
            f"it is not clean UTF-8, and was read as {code_page}. If names look wrong, give "
            f"{setting('encoding', 'NAME')}."
        )
    return table


def _of_records(records: Records, path: Path, reading: Reading) -> Table:
    cells = np.asarray(records.rows, dtype=object)
    if not cells.size:
        raise InputError(f"{path} is empty. Export it again.")
    table = Table(path, reading, records.headers, cells, np.arange(len(cells)) + 1, "record")
    table.form, table.legend, table.keys = records.form, records.legend, records.keys
    for note in records.notes:
        table.note(note)
    return table


def _delimited(text: str, path: Path, reading: Reading) -> Table:
    text, comments = without_comments(text)
    head = [line[:100_000] for line in text[:1_000_000].split("\n") if line.strip()][:HEAD_ROWS]
    if not head:
        raise InputError(f"{path} is empty. Export it again.")
    splits = {
        mark: [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in head]
        for mark in _SEPARATORS
    }
    separator = max(splits, key=lambda mark: _fitness(splits[mark], mark))
    width = max(map(len, splits[separator])) + 1
    line_count = text.count("\n") + (not text.endswith("\n"))
    limits.check_limit(str(path), width * line_count, limits.MAX_CELLS, "cells", "Split it.")
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(
                # A full first row fixes the width, whatever titles follow.
                io.BytesIO((separator.join("x" * width) + "\n" + text).encode(errors="replace")),
                sep=separator,
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            ).to_numpy()
    except (ValueError, pd.errors.ParserWarning) as error:
        if found := re.search(r"in line (\d+)", str(error)):
            cause = f", line {int(found[1]) - 1}: it has more cells than the header"
        elif found := re.search(r"starting at row (\d+)", str(error)):
            cause = f", line {found[1]}: a quotation mark is never closed"
        else:
            cause = f" is not a table ({str(error).strip()})"
        raise InputError(f"{path}{cause}. Check its separators and quotes.") from None
    lines = np.arange(len(cells)) + 1
    if len(cells) < line_count:
        rows = ["".join(row) for row in cells.tolist()]
        breaks = np.array([row.count("\n") for row in rows])
        lines += np.cumsum(breaks) - breaks
        for row in np.flatnonzero(breaks):
            if any(_holds_rows(cell, separator, width - 1) for cell in cells[row]):
                raise InputError(
                    f"{path}, line {lines[row]}: a quotation mark swallows the rows after it. "
                    "Close it, or remove it."
                )
    form = f"text with {_SEPARATORS[separator]}"
    return Table(path, reading, [], cells, lines, title=comments, form=form)


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return "\n" in cell and cell.count(separator) >= width - 1 and bool(MOMENT.search(cell))


def _fitness(rows: list[list[str]], separator: str) -> tuple[bool, bool, int]:
    """The right separator splits the last rows alike, and the header at least as finely."""
    body = [row for row in rows if MOMENT.search(separator.join(row))]
    body = body if len(body) > len(rows) / 4 else rows  # without the prose of a short file
    width = max(statistics.multimode(len(row) for row in body[len(body) // 2 :]))
    header = max(rows, key=_likeness_to_header)
    splits = min(width, len(header)) > 1 and len(header) >= width - 1
    if separator == " ":
        return splits and len(header) == width, False, -1
    return splits, splits and not has_data(header), width * splits


def _likeness_to_header(row: Sequence[str]) -> float:
    def weight(cell: str) -> float:
        if len(cell) < 100 and MOMENT.search(cell):
            return 0.6
        if cell.lower() in PLACEHOLDERS or FIGURE.fullmatch(cell):
            return 0.001 * bool(cell)
        return 1

    return sum(weight(cell.strip()) for cell in row)


def _with_header(table: Table) -> Table:
    """Takes the header out of the cells, and drops titles, empty rows and repeated headers."""
    filled = table.cells != ""
    rows, columns = np.flatnonzero(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
    if not len(rows):
        raise InputError(f"{table.path} is empty. Export it again.")
    cells = table.cells
    head = [[cell.strip() for cell in cells[row, columns]] for row in rows[:HEAD_ROWS]]
    scores = [_likeness_to_header(row) for row in head]
    top = scores.index(max(scores))
    # Of equally wordy rows before the data, the last is the header.
    while top + 2 < len(head) and scores[top + 1] == scores[top] and not has_data(head[top + 1]):
        top += 1
    headers, first = head[top], top + 1
    if has_data(headers) and scores[top] < 1.2 * statistics.median(scores[top:][1:] or [0]) < 2:
        headers, first = [f"column {n + 1}" for n in range(len(headers))], 0
    elif first + 1 < len(head) and not has_data(head[first]) and has_data(head[first + 1]):
        units = [cell if _UNIT_CELL.fullmatch(cell) else "" for cell in head[first]]
        headers = [f"{a} {b}".strip() for a, b in zip(headers, units, strict=True)]
        first += not PLACEHOLDERS.issuperset(map(str.lower, head[first]))
    table.title += " ".join(cell for row in head[: top if first else 0] for cell in row if cell)
    header_row, rows = rows[top], rows[first:]
    if first:
        # The first cell is left out, since a joined file's byte-order mark sticks to it.
        again = rows
        for column in columns[1:] if len(columns) > 1 else columns:
            again = again[cells[again, column] == cells[header_row, column]]
        rows = rows[~np.isin(rows, again)]
    table.headers = [" ".join(header.lstrip("#").split()) for header in headers]
    last = rows[-HEAD_ROWS:]
    end = len(rows) - footer_length(
        cells[np.ix_(last, columns)].tolist(), table.lines[last].tolist()
    )
    footer = "\n".join(", ".join(filter(None, cells[row])) for row in rows[end:])
    table.legend = legend_in(table.headers, table.title, footer)
    if footer and not table.legend:
        table.note(f"the text below the data is ignored ({table.places(rows[end:])}).")
    rows = rows[:end]
    table.cells, table.lines = cells.T[np.ix_(columns, rows)].T, table.lines[rows]
    if not len(table.cells):
        raise InputError(f"{table.path} has a header and no rows. Export it again.")
    if not headers[-1] and table.place == "line":
        beyond = np.flatnonzero([bool(cell.strip()) for cell in table.cells[:, -1]])
        if len(beyond):
            raise InputError(
                f"{table.at(beyond[0])}: it has more cells than the header. "
                "Quote cells that hold the separator, or name the last column."
            )
    return table
