"""Time zones and clock changes."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS, HOUR_MS
from cosim.readers.clock_changes import CHANGING_ZONES, standard_offset
from cosim.readers.headers import words
from cosim.readers.options import is_zone, setting
from cosim.readers.tables import PLACEHOLDERS, Table
from cosim.readers.time_forms import known_offsets_h
from cosim.readers.times import Times

_IN_HEADERS = {
    "cet cest": "Europe/Brussels",
    "eet eest": "Europe/Helsinki",
    "wet west": "Europe/Lisbon",
    "gmt bst": "Europe/London",
    "est edt": "America/New_York",
    "cst cdt": "America/Chicago",
    "mst mdt": "America/Denver",
    "pst pdt": "America/Los_Angeles",
    "ept": "America/New_York",
    "utc": "UTC",
    "gmt": "UTC",
}
_CLOCK = "hours of the day"
_STATED_ZONE = r"(?i:time ?zone|zeitzone)|\b(UTC|GMT)\b"
_ANY_OFFSET = re.compile(r"(UTC|GMT) ?[-+\u2212] ?\d", re.I)
# UTC+1, GMT-03:30, UTC+0545 or UTC+5.5
_OFFSET = re.compile(
    r"(?:UTC|GMT) ?([-+\u2212\u2013]) ?(\d\d??)(?:[:.h]?([0134][05])|[.,](5|75))?(?![\d:]|[.,]\d)",
    re.I,
)


def zone_in(header: str) -> str | None:
    """The zone or the fixed offset that a header names."""
    if found := _OFFSET.search(header):
        minutes = int(found[3] or 0) or round(60 * float(f"0.{found[4] or 0}"))
        if int(found[2]) > 14 or minutes > 59:
            return None
        return f"UTC{'+' if found[1] == '+' else '-'}{int(found[2]):02}:{minutes:02}"
    if (found := re.search(r"[A-Z][a-z]+(/[A-Z][A-Za-z_-]+)+", header)) and is_zone(found[0]):
        return found[0]
    if _ANY_OFFSET.search(header):
        return None
    spaced = f" {words(header)} "
    return next((zone for name, zone in _IN_HEADERS.items() if f" {name} " in spaced), None)


def add_zones(
    table: Table, times: Times, header: str, rows: np.ndarray | slice = slice(None), side: str = ""
) -> None:
    """A zone may stand in the header, or in a column. A cell's own offset outranks both.

    `rows` are those that the times come from. A column for their `side`, start or end, goes first.
    """
    bare = np.isnan(times.offset_ms) & ~np.isnan(times.wall_ms) & (times.zones == "")
    if stated := zone_in(header):
        if stated == "UTC":
            times.offset_ms[bare] = 0
        else:
            times.zones[bare] = stated
        bare[:] = False
    elif _ANY_OFFSET.search(header) and not table.reading.time_zone:
        table.note(f"the offset in {header!r} is unknown: times stay as written.")
    if bare.any() and not table.reading.time_zone and re.search(_STATED_ZONE, table.title):
        remedy = f"To apply it, give {setting('time_zone', 'Area/City')}."
        table.note(f"its title names a time zone, but times stay as written. {remedy}")
    own = table.called(f"{side} (time ?zone|tz)")
    for number in (own or table.called(r"(\w+ )?(time ?zone|tz)|时区"))[:1]:
        cells = table.column(number)[rows]
        labels = {label for label in set(cells) if label.lower() not in PLACEHOLDERS}
        offsets_h = known_offsets_h(beside_cdt="CDT" in labels)
        for label in labels if len(labels) < 50 else ():
            if (fixed := zone_in(re.sub("^(?=[-+])", "UTC", label)) or "").startswith("UTC"):
                offsets_h[label.lower()] = standard_offset(fixed).total_seconds() / 3600
        if all("/" in label and is_zone(label) for label in labels):
            for label in labels:
                times.zones[(cells == label) & (times.zones == "")] = label
        elif not bare.any():
            continue
        elif all(label.lower() in offsets_h for label in labels):
            for label in labels:
                times.offset_ms[bare & (cells == label)] = offsets_h[label.lower()] * HOUR_MS
        elif not table.reading.time_zone:
            table.note(f"the zones in {table.named([number])} are unknown: times stay as written.")


def stamps(ms: np.ndarray, zone: datetime.tzinfo | str | None = None) -> pd.DatetimeIndex:
    """Milliseconds since 1970, of UTC if there is a zone, as timestamps."""
    whole = np.where(np.isnan(ms), np.iinfo(np.int64).min, np.nan_to_num(ms).astype(np.int64))
    index = pd.DatetimeIndex(whole.astype("M8[ms]")).as_unit("ns")
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def to_epoch_ms(times: pd.DatetimeIndex) -> np.ndarray:
    return np.where(times.isna(), np.nan, times.as_unit("ms").asi8)


def offsets_ms(utc_ms: np.ndarray, zone: datetime.tzinfo | str) -> np.ndarray:
    return to_epoch_ms(stamps(utc_ms, zone).tz_localize(None)) - utc_ms


def instants(wall_ms: np.ndarray, zone: datetime.tzinfo | str) -> tuple[np.ndarray, np.ndarray]:
    """UTC by the offset before a clock change, and by the one after it.

    They are equal on most days. The second is later in a repeated hour, earlier in a skipped one.
    """
    before, after = (wall_ms - offsets_ms(wall_ms + s * DAY_MS, zone) for s in (-1, 1))
    near = np.flatnonzero(np.abs(before - after) > 0)
    holds_before, holds_after = (
        utc[near] + offsets_ms(utc[near], zone) == wall_ms[near] for utc in (before, after)
    )
    only_before, only_after = near[holds_before & ~holds_after], near[holds_after & ~holds_before]
    after[only_before], before[only_after] = before[only_before], after[only_after]
    return before, after


def settle_zone(table: Table, columns: list[Times]) -> datetime.tzinfo | str | None:
    """The zone to show times in. Cells with neither offset nor zone get the user's."""
    named = {zone for times in columns for zone in pd.unique(times.zones) if zone}
    zone = table.reading.time_zone or (min(named) if len(named) == 1 else None)
    bare = [~np.isnan(t.wall_ms) & np.isnan(t.offset_ms) & (t.zones == "") for t in columns]
    if zone:
        for times, rows in zip(columns, bare, strict=True):
            times.zones[rows] = zone
        return zone
    remedy = f"Give {setting('time_zone', 'Area/City')}."
    if named:
        raise InputError(f"{table.path} has the time zones {', '.join(sorted(named))}. {remedy}")
    wall_ms = np.concatenate([times.wall_ms for times in columns])
    offset_ms = np.concatenate([times.offset_ms for times in columns])
    known = ~np.isnan(wall_ms + offset_ms)
    if not known.any():
        return None
    for rows in bare:
        if rows.any():
            place = table.at(int(rows.argmax()) % len(table.lines))
            raise InputError(f"{place}: this time has no offset, but others have. {remedy}")
    utc_ms, offset_ms = (wall_ms - offset_ms)[known], offset_ms[known]
    distinct, counts = np.unique(offset_ms, return_counts=True)
    usual = datetime.timezone(datetime.timedelta(milliseconds=distinct[counts.argmax()]))
    if len(distinct) > 1:
        some = slice(None, None, len(utc_ms) // 5000 + 1)
        for name in CHANGING_ZONES:
            if (offsets_ms(utc_ms[some], zoneinfo.ZoneInfo(name)) == offset_ms[some]).all():
                return name
        table.note(f"its offsets fit no one zone, so {_CLOCK} are {usual}. {remedy}")
    elif not distinct[0]:
        table.note(f"times are UTC, and so are {_CLOCK}. For local hours, g{remedy[1:]}")
    return usual


def without_clock_notes(notes: list[str]) -> list[str]:
    """What `settle_zone` says of a file's clock does not hold in a run that has its own."""
    return [note for note in notes if _CLOCK not in note]


def utc_range(times: Times) -> tuple[np.ndarray, np.ndarray]:
    """As `instants`, from each cell's offset or zone. A cell with neither stays as written."""
    before = times.wall_ms - np.nan_to_num(times.offset_ms)
    after = before.copy()
    for zone in filter(None, pd.unique(times.zones)):
        rows = (times.zones == zone) & np.isnan(times.offset_ms)
        before[rows], after[rows] = instants(times.wall_ms[rows], zone)
    return before, after
