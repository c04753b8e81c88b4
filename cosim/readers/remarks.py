"""The prose above and below a table, which may say what its columns hold."""

import re
from collections.abc import Sequence

MOMENT = re.compile(r"\d:\d\d|\d[-/.年]\d\d?[-/.月]\d")
FIGURE = re.compile(r"[-+]?[\d.,\s]+(e[-+]?\d+)?", re.IGNORECASE)


def has_data(row: Sequence[str]) -> bool:
    return any(FIGURE.fullmatch(cell) or MOMENT.search(cell) for cell in row)


def without_comments(text: str) -> tuple[str, str]:
    """The text without its opening `#` lines, and those lines, unless they end in the header."""
    found = re.match(r'((?:"?#.*\n)+)\s*(.*)', text)
    if not found or has_data(re.split(r"[,;|\t ]+", found[2])):
        return text, ""
    last = found[1].splitlines()[-1]
    if any(0 < last.count(mark) == found[2].count(mark) for mark in ",;\t") and ":" not in last:
        return text, ""  # a row of units follows the header
    return "\n" * found[1].count("\n") + text[found.end(1) :], found[1]


def footer_length(last_rows: Sequence[Sequence[str]], lines: Sequence[int]) -> int:
    """Closing rows without data: sentences, or whatever stands after an empty line."""
    length = 0
    for count in range(1, len(last_rows)):
        row = [cell.strip() for cell in last_rows[-count]]
        filled = [cell for cell in row if cell]
        is_sentence = len(filled) == 1 and bool(re.match(r"[#*]|[^\W\d_].* [^\W\d_]{2}", row[0]))
        if has_data(row) and not (is_sentence and len(row) > 1 and _is_prose(row[0])):
            break
        if (is_sentence and length == count - 1) or lines[-count] - lines[-count - 1] > 1:
            length = count
    return length


def _is_prose(cell: str) -> bool:
    """`Exported on 2026-03-02`, and not `Mon, 02 Mar 2026 08:00`."""
    return len(re.findall(r"[^\W\d_]{2,}", re.split(r"\d", cell)[0])) > 1


def legend_in(headers: Sequence[str], title: str, footer: str) -> dict[str, str]:
    """From `P: power (W)` below a table, or `time in UTC, P in kW` above it."""
    legend = {}
    for header in filter(None, headers if title or footer else ()):
        name = re.escape(header)
        below = re.search(rf"^{name} ?[:=]\s(.+)", footer, re.MULTILINE | re.IGNORECASE)
        if found := below or re.search(rf"[:,;] {name} in ([^\s,;]+)", title):
            legend[header] = found[1]
    return legend
