"""Finds the parts of a date and time in a cell's shape, where every digit is 0."""

import functools
import re
from dataclasses import dataclass

from cosim.readers.options import is_zone
from cosim.readers.shapes import LONGEST_CELL

Span = tuple[int, int]
NOWHERE = (0, 0)

OFFSETS_H = {
    **dict.fromkeys(("z", "utc", "gmt", "ut", "wet"), 0),
    **dict.fromkeys(("bst", "cet", "mez", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "hkt": 8, "sgt": 8, "awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "edt": -4, "est": -5, "cdt": -5},
    **{"mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hst": -10},
}
DOUBTFUL_ZONES = ("cst", "ist", "ast")
_MONTHS = (
    *("january januar janvier", "february februar fevrier", "march märz mrz mars", "april avril"),
    *("may mai", "june juni juin", "july juli juillet", "august", "september"),
    *("october oktober", "november", "december dezember"),
)
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|at|of|uhr|[年月日号]?((星期|周).)?"
)
_CLOCK = re.compile(
    r"(?<!0)(00?)[:时点](00?)分?(?::?(00?)(?:[.,](0+))?秒?)?(?!0)"
    r"|(?<=0[t ])(00)(00)(00)(?:[.,](0+))?(?!0)"
    r"|(?<=0000 )(00?)\.(00)(?:\.(00))?()$"
    r"|(?<= )(00?)()()()(?= ?[ap]m\b)"
)
_HALF_DAY = re.compile(r"(?<![a-z])([ap])\.?m\b\.?|([上下])午")
_OFFSET = re.compile(r" *(?:gmt|utc)? ?([+-])(00?)(?::?(00))?(?![0./-])(?: [a-z]{3,4}$)?")
_ZONE_NAME = re.compile(r"\[?\b([A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+)+)\]?")


@dataclass
class TimeForm:
    """Where each part stands. `date` is year, month and day, unless `needs_order`."""

    date: tuple[Span, Span, Span] | None = None
    needs_order: bool = False
    is_dotted: bool = False
    month: int = 0
    """Where it is written as a word."""
    clock: tuple[Span, Span, Span, Span] | None = None
    """Hour, minute, second and its fraction."""
    half_day: str = ""
    offset: tuple[int, Span, Span] | None = None
    zone: str = ""
    """A name such as Europe/Oslo, or an abbreviation in lower case."""
    count: tuple[Span, Span] | None = None
    """A whole number and its fraction: a spreadsheet's days, or Unix time."""


@functools.lru_cache(maxsize=4096)
def time_form(shape: str) -> TimeForm | None:
    if len(shape) > LONGEST_CELL or len(shape.lower()) != len(shape):
        return None
    form, rest = TimeForm(), shape.lower()

    def take(match: re.Match[str]) -> None:
        nonlocal rest
        rest = rest[: match.start()] + " " * len(match[0]) + rest[match.end() :]

    if match := re.fullmatch(r"(0{5}|0{10}|0{13})(?:[.,](0+))?", shape):
        return TimeForm(count=(match.span(1), match.span(2)))
    if re.fullmatch(r"0{12}(00)?", shape):
        clock = ((8, 10), (10, 12), (12, len(shape)), NOWHERE)
        return TimeForm(date=((0, 4), (4, 6), (6, 8)), clock=clock)
    if shape == "00000000:0000":
        return TimeForm(date=((0, 4), (4, 6), (6, 8)), clock=((9, 11), (11, 13), NOWHERE, NOWHERE))
    if (match := _ZONE_NAME.search(shape)) and is_zone(match[1]):
        form.zone = match[1]
        take(match)
    remark = re.search(r"\((.*)\)", rest)
    if remark:
        take(remark)
    if match := _CLOCK.search(rest):
        first = next(group for group in (1, 5, 9, 13) if match[group])
        hour, minute, second, fraction = (match.span(first + part) for part in range(4))
        form.clock, after = (hour, minute, second, fraction), match.end()
        take(match)
        if match := _HALF_DAY.search(rest):
            form.half_day = "am" if (match[1] or match[2]) in "a上" else "pm"
            take(match)
        if match := _OFFSET.match(rest, after):
            form.offset = (-1 if match[1] == "-" else 1, match.span(2), match.span(3))
            take(match)
    for word in re.findall(r"[^\W0_]+", rest):
        months = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
        if form.clock and (word in OFFSETS_H or word in DOUBTFUL_ZONES):
            form.zone = form.zone or word
        elif len(word) >= 3 and len(months) == 1 and not form.month:
            form.month = months[0]
        elif not _FILLER.fullmatch(word):
            return None
    if remark and not form.zone and remark[1] in OFFSETS_H:
        form.zone = remark[1]
    return form if _place_date(form, rest) else None


def known_offsets_h(beside_cdt: bool) -> dict[str, float]:
    """By abbreviation. Beside CDT, CST is the American one."""
    return OFFSETS_H | ({"cst": -6} if beside_cdt else {})


def _place_date(form: TimeForm, rest: str) -> bool:
    spans = [match.span() for match in re.finditer("0+", rest)]
    sizes = "".join(str(min(end - start, 9)) for start, end in spans).replace("1", "2")
    if form.month:
        if sizes not in ("24", "42", "22"):
            return False
        year, day = spans if sizes == "42" else spans[::-1]
        form.date = (year, NOWHERE, day)
    elif sizes == "8":
        start = spans[0][0]
        form.date = ((start, start + 4), (start + 4, start + 6), (start + 6, start + 8))
    elif sizes in ("422", "224", "222"):
        form.date = (spans[0], spans[1], spans[2])
        form.needs_order = sizes != "422" and "年" not in rest
        form.is_dotted = rest[spans[0][1]] == "."
    else:
        return not sizes and form.clock is not None and not rest.strip(" z").startswith("-")
    return True
