"""Columns of dates and times, in the one order of day and month that fits the whole file."""

import functools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS, HOUR_MS, MINUTE_MS
from cosim.readers.headers import ID, OWNER, words
from cosim.readers.numbers import check_readable, is_number, unit_in
from cosim.readers.options import setting
from cosim.readers.shapes import Digits, by_shape, narrowed
from cosim.readers.swapped_dates import swapped_back
from cosim.readers.tables import PLACEHOLDERS, Table, are_placeholders
from cosim.readers.time_forms import DOUBTFUL_ZONES, TimeForm, known_offsets_h, time_form

TOTALS = re.compile(
    r"((grand|annual|monthly|daily|day|sub)[- ]?)?(totals?|sum|summe|gesamt|totaal|average|avg|"
    r"mean|min(imum)?|max(imum)?|合计|总计|小计|平均) ?:?",
    re.IGNORECASE,
)
_YEAR_MONTH_DAY = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SPREADSHEET_DAYS_TO_1970 = 25_569


@dataclass
class Times:
    """Milliseconds are floats, which hold them exactly, so that NaN can mean missing."""

    wall_ms: np.ndarray
    """What the clock showed, since 1970."""
    offset_ms: np.ndarray
    """Its lead over UTC, where the cell gives it."""
    zones: np.ndarray
    """The zone that the cell names, or an empty text."""
    unreadable: np.ndarray


def kind_of(cells: list[str]) -> str:
    """What most of these cells are: moment, date, clock, count, number, text or empty."""
    kinds = []
    for shape, rows in by_shape(narrowed(np.array(cells, dtype=object))):
        form = time_form(shape)
        if form and form.count:
            kind = "count"
        elif form and form.date:
            kind = "moment" if form.clock else "date"
            if set(shape) == {"0"} and not all(cells[row][:2] in ("19", "20") for row in rows):
                kind = "number"
        else:
            kind = "clock" if form else "number" if is_number(shape) else "text"
        kinds += [kind] * len(rows)
    # A spreadsheet shows midnight as a bare date, and some numbers look like counts of days.
    for rare, usual in (("date", "moment"), ("count", "number")):
        kinds = [usual if kind == rare else kind for kind in kinds] if usual in kinds else kinds
    return max(sorted(set(kinds)), key=kinds.count, default="empty")


def kind_of_column(table: Table, number: int) -> str:
    """As `kind_of`, but digits under the header of an id or an amount only look like a time."""
    sample, header = table.sample(number), words(table.headers[number])
    kind = kind_of(sample)
    is_id = re.fullmatch(f"{ID}|{OWNER}", header) and not re.search(
        r"\b(date|day|time(?! series)|timestamp)\b", header
    )
    is_figure = kind == "count" or are_digits(sample)
    return "number" if is_figure and (is_id or unit_in(table.headers[number])) else kind


def are_digits(cells: list[str]) -> bool:
    return bool(cells) and all(map(str.isdecimal, cells))


def clock_ms(texts: np.ndarray | list[str], *, dated: bool = False) -> np.ndarray:
    """Times of day, or NaN. Only with `dated` may they follow a date."""
    column = _Column(np.asarray(texts, dtype=object), "")
    return np.where((column.has_date != dated) | column.unreadable, np.nan, column.clock_ms)


def dates_with_clocks(dates: np.ndarray, clocks: np.ndarray) -> np.ndarray:
    """A moment's texts, which are empty where either part is."""
    codes, distinct = pd.factorize(dates)
    absent = are_placeholders(distinct)[codes] | are_placeholders(clocks)
    bare = np.array([_bare_date(date) + " " for date in distinct], object)
    return np.where(absent, "", bare[codes] + clocks)


def _bare_date(text: str) -> str:
    """Some exports give each date a time of midnight, and some a spreadsheet's count of days."""
    if found := re.fullmatch(r"([0-9]{5})([.,]0*)?", text):
        return str(np.datetime64(int(found[1]) - _SPREADSHEET_DAYS_TO_1970, "D"))
    return re.sub(r"[T ]+\d\d?:\d.*", "", text)


def read_times(
    table: Table, columns: dict[str, np.ndarray], *, consecutive: bool = False
) -> list[Times]:
    """Columns by header. `consecutive` says that their days follow one another, as a series' do."""
    parsed = [_Column(texts, header) for header, texts in columns.items()]
    order = table.reading.date_order or _date_order(table, parsed, consecutive)
    times = [column.times(table, order) for column in parsed]
    _mend_swapped(table, parsed, times, order)
    return times


def _mend_swapped(table: Table, parsed: list["_Column"], times: list[Times], order: str) -> None:
    """A spreadsheet writes no offset, and a date in the order that the user gave is left alone."""
    given = table.reading.date_order
    is_open = np.array([~each.needs_order | (given is None) for each in parsed]) & (given != "ymd")
    is_open &= np.isnan([each.offset_ms for each in parsed])
    mended = swapped_back(np.array([each.wall_ms for each in times]), is_open)
    if mended is None:
        return
    row = int(np.argmax(np.abs(mended[0] - times[0].wall_ms) > 0))
    day = np.datetime64(int(np.nan_to_num(mended[0, row])), "ms").astype("M8[D]")
    table.note(
        "day and month are swapped where both are 12 or less, as a spreadsheet leaves them. They "
        f"were swapped back, so {parsed[0].texts[row]!r} is on {day}. To keep them as written, "
        f"give {setting('date_order', order if parsed[0].needs_order[row] else 'ymd')}."
    )
    for each, wall_ms in zip(times, mended, strict=True):
        each.wall_ms = wall_ms


class _Column:
    def __init__(self, texts: np.ndarray, header: str) -> None:
        self.texts = texts = narrowed(texts)
        self.header = header
        self.parts = np.zeros((3, len(texts)), np.int32)
        self.clock_ms, self.offset_ms = np.full((2, len(texts)), np.nan)
        self.zones = np.full(len(texts), "", dtype=object)
        flags = np.zeros((4, len(texts)), bool)
        self.has_date, self.needs_order, self.is_dotted, self.unreadable = flags
        self.abbreviations: dict[str, list[np.ndarray]] = {}
        for shape, rows in by_shape(texts):
            if form := time_form(shape):
                self._fill(form, rows, Digits(texts[rows]))
            else:
                self.unreadable[rows] = not (
                    shape.lower() in PLACEHOLDERS or TOTALS.fullmatch(shape)
                )

    def _fill(self, form: TimeForm, rows: np.ndarray, digits: Digits) -> None:
        self.clock_ms[rows] = 0
        if form.count:
            count = digits.whole(form.count[0]) + digits.fraction(form.count[1])
            if (size := form.count[0][1]) == 5:
                self.clock_ms[rows] = np.rint((count - _SPREADSHEET_DAYS_TO_1970) * 86_400) * 1000
            else:
                self.clock_ms[rows] = np.rint(count * (1000 if size == 10 else 1))
                self.offset_ms[rows] = 0
            self.parts[:, rows], self.has_date[rows] = [[1970], [1], [1]], True
        if form.date:
            self.parts[:, rows] = [digits.whole(span) for span in form.date]
            self.parts[1, rows] += form.month
            self.has_date[rows], self.needs_order[rows] = True, form.needs_order
            self.is_dotted[rows] = form.is_dotted
        if form.clock:
            hour, minute, second = (digits.whole(span) for span in form.clock[:3])
            if form.half_day:
                self.unreadable[rows] = (hour > 12) & (form.half_day == "am")
                hour = hour % 12 + 12 * (form.half_day == "pm")
            seconds = (hour * 60 + minute) * 60 + second + digits.fraction(form.clock[3])
            self.clock_ms[rows] = np.rint(seconds * 1000)
            self.unreadable[rows] |= (minute > 59) | (second > 60) | (seconds > 86_400)
        if form.offset:
            sign, hours, minutes = form.offset
            lead_ms = digits.whole(hours) * HOUR_MS + digits.whole(minutes) * MINUTE_MS
            self.offset_ms[rows] = sign * lead_ms
            self.unreadable[rows] |= lead_ms > 14 * HOUR_MS
        if "/" in form.zone:
            self.zones[rows] = form.zone
        elif form.zone and not form.offset:
            self.abbreviations.setdefault(form.zone, []).append(rows)

    def days(self, order: str) -> np.ndarray:
        """Days since 1970 if read in this order, or NaN where there is no such date."""
        codes, rows = self._distinct_dates
        parts = self.parts[:, rows].astype(np.int64)
        ordered = parts[list(_YEAR_MONTH_DAY[order])]
        year, month, day = np.where(self.needs_order[rows], ordered, parts)
        year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
        months = (year - 1970) * 12 + month - 1
        first, after = (
            (months + step).astype("M8[M]").astype("M8[D]").astype(np.int64) for step in (0, 1)
        )
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
        return np.where(exists & (year > 1900) & (year < 2200), first + day - 1, np.nan)[codes]

    @functools.cached_property
    def _distinct_dates(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's number among the distinct dates, and a row that has each."""
        codes, distinct = pd.factorize(np.array([10**9, 10**5, 10]) @ self.parts + self.needs_order)
        rows = np.zeros(len(distinct), int)
        rows[codes] = np.arange(len(codes))
        return codes, rows

    def times(self, table: Table, order: str) -> Times:
        wall_ms = self.days(order) * DAY_MS + self.clock_ms
        # What databases write for no date.
        is_null = self.has_date & (
            np.isin(self.parts, (1899, 1900, 9999)).any(axis=0) | (self.parts.max(axis=0) <= 1)
        )
        is_null &= ~self.needs_order | np.isnan(wall_ms)
        unreadable = self.unreadable | (np.isnan(wall_ms) & ~np.isnan(self.clock_ms) & ~is_null)
        unreadable |= wall_ms > 84_000 * DAY_MS
        wall_ms[unreadable | is_null] = np.nan
        remedy = "Write times as 2026-03-02 08:30"
        if (unreadable & self.needs_order).any():
            remedy = f"It was read {_ORDER_WORDS[order]}: mend it, change --date-order"
        check_readable(table, self.texts, unreadable, self.header, remedy)
        offsets_h = known_offsets_h(beside_cdt="cdt" in self.abbreviations)
        for name, groups in self.abbreviations.items():
            rows = np.concatenate(groups)
            if name in offsets_h:
                self.offset_ms[rows] = offsets_h[name] * HOUR_MS
            elif name in DOUBTFUL_ZONES and not table.reading.time_zone:
                raise InputError(
                    f"{table.at(rows[0] % len(table.lines))}: several time zones are called "
                    f"{name.upper()}. Give {setting('time_zone', 'Area/City')}."
                )
        return Times(wall_ms, self.offset_ms, self.zones, unreadable)


def _date_order(table: Table, columns: list[_Column], consecutive: bool) -> str:
    columns = [column for column in columns if column.needs_order.any()]
    if not columns:
        return "ymd"
    days = {
        order: np.concatenate([column.days(order)[column.needs_order] for column in columns])
        for order in _YEAR_MONTH_DAY
    }
    rows = np.concatenate([np.flatnonzero(column.needs_order) for column in columns])
    texts = np.concatenate([column.texts[column.needs_order] for column in columns])
    fits = {order: ~np.isnan(read) for order, read in days.items()}
    if not (possible := fits["dmy"] | fits["mdy"] | fits["ymd"]).any():
        return "dmy"
    orders = [order for order in days if fits[order][possible].all()]

    def example(position: int) -> str:
        line = table.lines[rows[position] % len(table.lines)]
        return f"{texts[position]!r} ({table.place} {line})"

    def span(order: str) -> float:
        return float(np.ptp(days[order][possible]))

    remedy = f"Give {setting('date_order', 'dmy')} for day first, or mdy for month first."
    if not orders:
        day_first, month_first = (int((possible & ~fits[o]).argmax()) for o in ("mdy", "dmy"))
        raise InputError(
            f"{table.path} mixes date orders: {example(day_first)} is not month first, and "
            f"{example(month_first)} is not day first. Write all dates alike. {remedy}"
        )
    # 25/03/19 could be 19 March 2025, but not if that scatters the file over more years.
    if "ymd" in orders[1:] and span("ymd") > min(map(span, orders[:-1])):
        orders.remove("ymd")
    if all(np.array_equal(days[orders[0]], days[order], equal_nan=True) for order in orders[1:]):
        return orders[0]
    unbroken = [o for o in orders if span(o) + 1 == len(np.unique(days[o][possible]))]
    if consecutive and len(unbroken) == 1:
        order, reason = unbroken[0], "only then do the days follow one another"
    elif "dmy" in orders and all(c.is_dotted[c.needs_order].all() for c in columns):
        order, reason = "dmy", "they are written with points"
    else:
        differs = int((possible & (days[orders[0]] != days[orders[-1]])).argmax())
        raise InputError(
            f"{table.path}: the date order is ambiguous. {example(differs)} may be "
            f"{' or '.join(_ORDER_WORDS[order] for order in orders)}, and no date settles it. "
            f"{remedy}{' Year first is ymd.' * ('ymd' in orders)}"
        )
    table.note(f"dates were read {_ORDER_WORDS[order]}, since {reason}. --date-order changes it.")
    return order
