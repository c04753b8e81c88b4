"""Lengths of time: 1:30:00, 1h 30m, PT1H30M, 1小时30分, or a number in the header's unit."""

import re

import numpy as np

from cosim.base.errors import InputError
from cosim.readers.headers import words
from cosim.readers.numbers import check_readable, read_numbers
from cosim.readers.options import setting
from cosim.readers.shapes import LONGEST_CELL, Digits, by_shape
from cosim.readers.tables import PLACEHOLDERS, Table
from cosim.readers.times import kind_of

_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "s": 1}
_NAMES = {
    "d": "days?|d|天",
    "h": "hours?|hrs?|h|std|stunden|小时|时",
    "min": "minutes?|minuten|mins?|m|分钟|分",
    "s": "seconds?|secs?|s|秒",
}
_SPELT = re.compile(
    r"(-)?p?" + "".join(rf"t?(?:(0+)(?:[.,](0+))? ?(?:{names})[ ,]*)?" for names in _NAMES.values())
)
_CLOCK = re.compile(r"(-)?(?:(0+)(?: days?,? |[.:](?=0+:00:00)))?(0+):(00?)(?::(00?)(?:\.(0+))?)?")


def read_durations(table: Table, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Milliseconds, and which cells are unreadable."""
    texts, header, spelt = (
        table.column(number),
        table.named([number]),
        words(table.described([number])),
    )
    named = [unit for unit, names in _NAMES.items() if re.search(rf"(?<!\S)({names})(?!\S)", spelt)]
    unit = table.reading.duration_unit or (named[0] if len(named) == 1 else None)
    if kind_of(table.sample(number)) in ("number", "count"):
        if unit is None:
            raise InputError(
                f"{table.path}: the unit of {header} is unknown. "
                f"Give {setting('duration_unit', 'h')}, min or s."
            )
        numbers = read_numbers(table, texts, header)
        return np.rint(numbers.values * _SECONDS[unit] * 1000), numbers.unreadable
    seconds, unreadable = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    shapes = list(by_shape(texts))
    # Beside 1:02:03, a cell such as 45:10 is minutes and seconds, and so it is under mm:ss or min.
    has_seconds = any(shape.count(":") > 1 for shape, _ in shapes)
    is_minutes = has_seconds or unit == "min" or re.search(r"(?<!hh )mm ss", spelt)
    short_scale = 1 / 60 if is_minutes else 1
    starts_with_days = re.search(r"\bdd? hh mm(?! ss)", spelt)
    for shape, rows in shapes:
        lower = shape.lower()
        fits = "0" in shape and "0" * 10 not in shape and len(lower) == len(shape) <= LONGEST_CELL
        if fits and (match := _CLOCK.fullmatch(lower)):
            digits = Digits(texts[rows])
            total = digits.fraction(match.span(6)) + sum(
                digits.whole(match.span(group)) * size
                for group, size in enumerate(_SECONDS.values(), 2)
            )
            if starts_with_days and match[5] and not match[2]:
                total = np.array([86_400, 3600, 60]) @ [
                    digits.whole(match.span(group)) for group in (3, 4, 5)
                ]
            elif not match[5] and not starts_with_days:
                total = total * short_scale
        elif fits and (match := _SPELT.fullmatch(lower)):
            digits, total = Digits(texts[rows]), np.zeros(len(rows))
            for group, size in zip((2, 4, 6, 8), _SECONDS.values(), strict=True):
                total += size * digits.whole(match.span(group))
                total += size * digits.fraction(match.span(group + 1))
        else:
            unreadable[rows] = lower not in PLACEHOLDERS
            continue
        seconds[rows] = -total if match[1] else total
    check_readable(table, texts, unreadable, header, "Write a duration as 1:30:00")
    return np.rint(seconds * 1000), unreadable
