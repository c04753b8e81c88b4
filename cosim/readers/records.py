"""JSON as rows of text."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from cosim.base import limits
from cosim.base.errors import InputError
from cosim.readers.conventions import is_ocpi
from cosim.readers.options import listed, setting

# Numbers stay as they were written, so that long ids keep their digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_TIME = re.compile(r"\d:\d\d|^\d{4}-\d\d-\d\d$|^1\d{9}(\d{3})?$")
_PAGE_CONTENT = re.compile(r"_?items|data|results?|records|sessions|cdrs|value|.*entries", re.I)
_OF_EVERY_RECORD = re.compile(r"units?|currency|time_?zone", re.I)
_TOTAL = re.compile(r"total(_?(count|items|records|results|elements))?|count", re.I)
_NEXT = re.compile(r"(has_?)?next(_?(page|link|url|cursor|page_?token))?|has_?more", re.I)

Record = dict[str, Any]


@dataclass
class Records:
    """The content of a file that names its fields itself."""

    form: str
    headers: list[str]
    rows: ArrayLike
    legend: dict[str, str] = field(default_factory=dict)
    keys: tuple[int, ...] = ()
    notes: list[str] = field(default_factory=list)


def json_records(text: str, path: Path, name: str | None) -> Records:
    """From a list of records at any depth, JSON lines, lists by column, pages, or one record."""
    notes: list[str] = []
    try:
        document = _document(text)
        pages = document if _are_pages(document) else [document]
        lists: dict[str, list[Record]] = {}
        for page in pages:
            for place, found in _lists(page).items():
                lists.setdefault(place, []).extend(found)
        if not lists and _is_lone_record(document):
            lists = {"": [document]}
        records = [_flat(record) for record in lists[_main_list(lists, path, name, notes)]]
        headers = list({header: None for record in records for header in record})
        legend = _legend(pages[0], set(headers))
        notes += _missing_pages(pages[-1], len(records))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Export it again.") from None
    cells = len(headers) * len(records)
    limits.check_limit(str(path), cells, limits.MAX_CELLS, "cells", "Split it.")
    rows = [[record.get(header, "") for header in headers] for record in records]
    return Records("JSON", headers, rows, legend, notes=notes)


def _document(text: str) -> Any:
    text = text.rstrip()
    documents, position = [], 0
    while position < len(text):
        while text[position].isspace():
            position += 1
        document, position = _DECODER.raw_decode(text, position)
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _are_pages(document: Any) -> bool:
    """Replies of a service, one after another. A stay may hold lists too, but it has two times."""

    def is_page(node: Any) -> bool:
        if not isinstance(node, dict):
            return isinstance(node, list)
        return _times_in(node) < 2 and any(
            _PAGE_CONTENT.fullmatch(key)
            and (value == [] or _are_records(value) or (isinstance(value, dict) and is_ocpi(value)))
            for key, value in node.items()
        )

    return isinstance(document, list) and bool(document) and all(map(is_page, document))


def _are_records(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(item, dict) for item in node)


def _is_lone_record(node: Any) -> bool:
    return isinstance(node, dict) and _times_in(node) > 0 and [] not in node.values()


def _times_in(record: Record) -> int:
    return sum(isinstance(value, str) and bool(_TIME.search(value)) for value in record.values())


def _lists(node: Any, name: str = "") -> dict[str, list[Record]]:
    """By their place. A unit, currency or zone that stands beside a list holds for its records."""
    if not isinstance(node, dict):
        return {name: node} if _are_records(node) else {}
    if is_ocpi(node):
        return {name: [node]}
    found: dict[str, list[Record]] = {}
    for key, value in node.items():
        if key not in ("schema", "_meta", "_links", "links"):
            found |= _lists(value, f"{name}.{key}".lstrip("."))
    columns = {key: value for key, value in node.items() if isinstance(value, list) and value}
    longest = max(map(len, columns.values()), default=0)
    # Beside hourly values there may be monthly ones.
    columns = {key: value for key, value in columns.items() if 10 * len(value) > longest}
    if not found and len({len(value) for value in columns.values()}) == 1:
        rows = zip(*columns.values(), strict=True)
        found = {name: [dict(zip(columns, row, strict=True)) for row in rows]}
    shared = {k: v for k, v in node.items() if isinstance(v, str) and _OF_EVERY_RECORD.fullmatch(k)}
    if not shared:
        return found
    return {place: [shared | record for record in records] for place, records in found.items()}


def _main_list(
    lists: dict[str, list[Record]], path: Path, name: str | None, notes: list[str]
) -> str:
    """Beside the records, a reply may hold short summaries of them."""
    if not lists:
        raise InputError(f"{path} holds no records. Export it again, or use CSV.")
    if len(lists) == 1 or name in lists:
        return name if name in lists else next(iter(lists))
    timed = [place for place, records in lists.items() if _times_in(_flat(records[0]))]
    timed.sort(key=lambda place: -len(lists[place]))
    if name is None and timed and all(2 * len(lists[p]) < len(lists[timed[0]]) for p in timed[1:]):
        others = listed([place for place in lists if place != timed[0]])
        notes.append(f"read the list {timed[0]!r}, and not {others}. --sheet NAME chooses.")
        return timed[0]
    raise InputError(
        f"{path} holds {len(lists)} lists of records: {listed(list(lists), 5)}. "
        f"Choose one with {setting('sheet', 'NAME')}."
    )


def _around(node: Any, parent: str = "") -> Iterator[tuple[str, str, Any]]:
    """Each entry outside the lists and records: its parent's key, its own, and its value."""
    for key, value in node.items() if isinstance(node, dict) and not is_ocpi(node) else ():
        yield parent, key, value
        yield from _around(value, key)


def _legend(page: Any, headers: set[str]) -> dict[str, str]:
    """From `"P": {"description": "Power", "units": "W"}`, or `"units": {"P": "W"}`."""
    legend = {}
    for parent, key, value in _around(page):
        if key in headers and isinstance(value, dict):
            parts = (value.get(part) for part in ("description", "unit", "units"))
            legend[key] = ", ".join(part for part in parts if isinstance(part, str))
        elif key in headers and isinstance(value, str) and parent.lower().endswith("units"):
            legend[key] = value
    return legend


def _missing_pages(last_page: Any, count: int) -> list[str]:
    entries = [(key, value) for _, key, value in _around(last_page)]
    totals = [
        int(value)
        for key, value in entries
        if _TOTAL.fullmatch(key) and isinstance(value, str) and re.fullmatch(r"\d{1,15}", value)
    ]
    goes_on = any(_NEXT.fullmatch(key) and value for key, value in entries)
    is_paged = goes_on or any("page" in key.lower() for key, _ in entries)
    if is_paged and max(totals, default=0) > count:
        part = f"{count:,} of {max(totals):,} records"
    elif goes_on:
        part = "a next page follows"
    else:
        return []
    return [f"it is only part of a paged reply ({part}). Put all its pages in one file."]


def _flat(record: Record, prefix: str = "") -> dict[str, str]:
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            cells[prefix + key] = value.replace("\0", "").encode(errors="replace").decode()
        elif value is not None:
            cells[prefix + key] = json.dumps(value)
    return cells
