"""JSON as rows of text."""

import json
from pathlib import Path
from typing import Any

from cosim import limits
from cosim.errors import InputError

# Numbers stay as they were written, so that long ids keep their digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def json_rows(text: str, path: Path) -> tuple[list[str], list[list[str]]]:
    """Headers and rows from a list of records at any depth, JSON lines, or lists by column."""
    try:
        tables = _tables(_document(text))
        if len(tables) != 1:
            raise InputError(
                f"{path} holds {len(tables) or 'no'} lists of records"
                f"{' (' + ', '.join(tables) + ')' if tables else ''}. Export one, or use CSV."
            )
        records = [_flat(record) for record in tables.popitem()[1]]
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Export it again.") from None
    headers = list({name: None for record in records for name in record})
    cells = len(headers) * len(records)
    limits.check_limit(str(path), cells, limits.MAX_CELLS, "cells", "Split it.")
    return headers, [[record.get(name, "") for name in headers] for record in records]


def _document(text: str) -> Any:
    text = text.rstrip()
    documents, position = [], 0
    while position < len(text):
        while text[position].isspace():
            position += 1
        document, position = _DECODER.raw_decode(text, position)
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _tables(node: Any, name: str = "") -> dict[str, list[dict[str, Any]]]:
    if isinstance(node, list):
        return {name: node} if node and all(isinstance(item, dict) for item in node) else {}
    if not isinstance(node, dict):
        return {}
    found: dict[str, list[dict[str, Any]]] = {}
    for key, value in node.items():
        if key not in ("schema", "_meta", "_links", "links"):
            found |= _tables(value, f"{name}.{key}".lstrip("."))
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    if not found and len({len(value) for value in lists.values()}) == 1:
        rows = zip(*lists.values(), strict=True)
        return {name: [dict(zip(lists, row, strict=True)) for row in rows]}
    return found


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            cells |= _flat(value, f"{prefix}{key}.")
        elif isinstance(value, str):
            cells[prefix + key] = value.replace("\0", "").encode(errors="replace").decode()
        elif value is not None:
            cells[prefix + key] = json.dumps(value)
    return cells
