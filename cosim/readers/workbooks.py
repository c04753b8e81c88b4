"""Spreadsheets as rows of text."""

import datetime
import io
import struct
from pathlib import Path
from typing import Any

from cosim.base import limits
from cosim.base.errors import InputError, suggestion
from cosim.readers.options import setting

_EXCEL_2 = b"\x09\x00\x04\x00"


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", _EXCEL_2))


def sheet_rows(content: bytes, path: Path, name: str | None) -> list[list[str]]:
    """The rows of the named sheet, or of the only one that holds a table."""
    try:
        sheets = {"1": _excel_2(content)} if content.startswith(_EXCEL_2) else _sheets(content)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InputError(f"{path} is not a readable workbook ({error}). Save it as CSV.") from None
    if name is not None:
        if name not in sheets:
            raise InputError(f"{path} has no sheet {name!r}. {suggestion(name, sheets)}")
        sheets = {name: sheets[name]}
    used = {title: rows for title, rows in sheets.items() if rows}
    tables = {title: rows for title, rows in used.items() if _holds_data(rows)} or used
    if len(tables) > 1:
        raise InputError(
            f"{path} has data in the sheets {', '.join(map(repr, tables))}. "
            f"Choose one with {setting('sheet', 'NAME')}."
        )
    rows = next(iter(tables.values()), [])
    clocks = {n for row in rows[:1000] for n, cell in enumerate(row) if type(cell) is datetime.time}
    for row in rows:
        for number in clocks:
            row[number] = _past_a_day(row[number])
    return [[_text(cell) for cell in row] for row in rows]


def _past_a_day(cell: Any) -> Any:
    """Among times of day, one of 24:00 or more comes as a date in January 1900."""
    if isinstance(cell, datetime.date) and cell.year == 1900:
        return datetime.datetime.fromisoformat(str(cell)) - datetime.datetime(1899, 12, 31)
    return cell


def _holds_data(rows: list[list[Any]]) -> bool:
    """A cover sheet has no two rows with figures side by side."""
    figures = (sum(any(map(str.isdigit, str(cell))) for cell in row) for row in rows[:100])
    return sum(count > 1 for count in figures) > 1


def _sheets(content: bytes) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        rows, columns = sheet.end or (0, 0)
        limits.check_limit(f"sheet {name!r}", rows * columns, limits.MAX_CELLS, "cells", "Trim it.")
        sheets[name] = sheet.to_python(skip_empty_area=False)
    return sheets


def _excel_2(content: bytes) -> list[list[Any]]:
    """The bare records of Excel 2, which calamine does not read and Elia publishes."""
    cells: dict[tuple[int, int], Any] = {}
    position = 0
    while (header := struct.unpack_from("<HH", content, position))[0] != 0x0A:
        kind, length = header
        body = content[position + 4 : position + 4 + length]
        position += 4 + length
        if kind in (2, 3):
            value = struct.unpack_from("<H" if kind == 2 else "<d", body, 7)[0]
        elif kind == 4:
            value = body[8 : 8 + body[7]].decode("cp1252", errors="replace")
        elif kind == 6:
            raise ValueError("it holds formulas of Excel 2")
        else:
            continue
        cells[struct.unpack_from("<HB", body)] = value
    height, width = (max(place[axis] for place in cells) + 1 for axis in (0, 1))
    return [[cells.get((row, column), "") for column in range(width)] for row in range(height)]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(abs(cell.total_seconds())), 60)
        sign = "-" if cell.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(cell).replace("\0", "")
