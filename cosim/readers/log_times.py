"""A log's arrivals, departures and declarations, as instants."""

import ast
import datetime
import json
import re
from dataclasses import dataclass, replace

import numpy as np

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS, MINUTE_MS
from cosim.readers.durations import read_durations
from cosim.readers.headers import words
from cosim.readers.log_columns import LogColumns
from cosim.readers.options import column_setting
from cosim.readers.tables import PLACEHOLDERS, Table
from cosim.readers.times import Times, dates_with_clocks, read_times
from cosim.readers.zones import add_zones, settle_zone, utc_range

_LAST_MS = 84_000 * DAY_MS


@dataclass(frozen=True)
class LogTimes:
    """Milliseconds since 1970: of UTC if there is a `zone`, else as written."""

    arrival_ms: np.ndarray
    departure_ms: np.ndarray
    unreadable: np.ndarray
    zone: datetime.tzinfo | str | None
    declaring_row: np.ndarray
    made_ms: np.ndarray
    declared_ms: np.ndarray


def read_log_times(table: Table, columns: LogColumns) -> LogTimes:
    if not columns.time("arrival"):
        raise missing(table, "arrival")
    duration = None
    if "duration" in columns.given or not columns.time("departure"):
        duration = columns.duration()
        if duration is None:
            raise missing(table, "departure", " Or name a duration, with --column duration=HEADER.")
    flat = [] if "declared_departure" in columns.given else _flat_inputs(table)
    declared, used = None if flat else columns.declared_departure(), columns.used
    if declared is not None and columns.kinds[declared] == "clock":
        used["declared_departure"].insert(0, used["arrival"][0])
    names = [name for name in ("arrival", "departure", "declared_departure") if name in used]
    texts = {f"{name} ({table.named(used[name])})": _joined(table, used[name]) for name in names}
    times = dict(zip(names, read_times(table, texts), strict=True))
    for name in names:
        side = "start" if name == "arrival" else "end"
        add_zones(table, times[name], table.described(used[name]), side=side)
        if name != "arrival" and len(used[name]) > 1 and used[name][0] == used["arrival"][0]:
            overnight = times[name].wall_ms < times["arrival"].wall_ms
            times[name].wall_ms[overnight] += DAY_MS
    rows, made, until = _drivers_inputs(table, columns, flat)
    zone = settle_zone(table, [*times.values(), made, until])

    ranges = {name: utc_range(times[name]) for name in names}
    arrival_ms, unreadable = ranges["arrival"][0], times["arrival"].unreadable
    if duration is None:
        # In the hour that comes twice, the first counts, unless the stay then ends too soon.
        first, second = ranges["departure"]
        departure_ms = np.where(first <= arrival_ms, np.maximum(first, second), first)
        unreadable = unreadable | times["departure"].unreadable
        start, end = (columns.spelt[used[name][0]] for name in ("arrival", "departure"))
        if re.search("charg|充电", end) and not re.search("charg|充电", start):
            table.note(
                f"each stay ends at {table.named(used['departure'])}, which may be the end of "
                "charging and not of parking. --column departure=HEADER or duration=HEADER chooses."
            )
    else:
        length_ms, faulty = read_durations(table, duration)
        faulty = faulty | (np.abs(arrival_ms + length_ms) > _LAST_MS)
        departure_ms = np.where(faulty, np.nan, arrival_ms + length_ms)
        unreadable = unreadable | faulty
        if columns.is_charging_time(duration):
            table.note(
                f"it has no end, only charging time ({table.named([duration])}). Each stay ends "
                "when its charging did, so the flexibility of parked vehicles is missing."
            )
    _check_length(table, columns, departure_ms - arrival_ms)
    if (unsure := np.any([np.abs(a - b) > 0 for a, b in ranges.values()], axis=0)).any():
        table.note(
            f"times in an hour that a clock change repeats or skips were read by the earlier "
            f"offset where possible ({table.places(unsure)})."
        )
    made_ms, declared_ms = utc_range(made)[0], utc_range(until)[0]
    if "declared_departure" in times:
        if (faulty := times["declared_departure"].unreadable).any():
            table.note(f"unreadable declarations are left out ({table.places(faulty)}).")
        rows, made_ms = np.arange(len(arrival_ms)), arrival_ms
        declared_ms = ranges["declared_departure"][0]
        for number in table.called("claimed"):
            claims = np.array([cell.lower() for cell in table.column(number)])
            declared_ms[np.isin(claims, ("false", "0", "no"))] = np.nan
    return LogTimes(arrival_ms, departure_ms, unreadable, zone, rows, made_ms, declared_ms)


def missing(table: Table, name: str, more: str = "") -> InputError:
    return InputError(
        f"{table.path} has no column that is clearly the {name}; it has "
        f"{table.named(range(len(table.headers)))}. Name it with {column_setting(name)}.{more}"
    )


def _joined(table: Table, numbers: list[int]) -> np.ndarray:
    """A moment's texts, from one column or from a date and a time of day."""
    texts = table.column(numbers[0])
    return texts if len(numbers) == 1 else dates_with_clocks(texts, table.column(numbers[1]))


def _check_length(table: Table, columns: LogColumns, length_ms: np.ndarray) -> None:
    """A longer duration shows that the stay's end was misunderstood, as with time parked idle."""
    for number in columns.other_durations():
        try:
            other_ms, _ = read_durations(table, number)
        except InputError:
            continue  # it is only a check
        is_longer = (other_ms > 1.01 * length_ms + 2 * MINUTE_MS) & (length_ms > 0)
        if not is_longer.any():
            continue
        cause = f"{table.named([number])} is longer than the stay ({table.places(is_longer)})"
        if (
            "duration" in columns.used
            and "duration" not in columns.given
            and is_longer.mean() > 0.1
        ):
            raise InputError(
                f"{table.path}: {cause} that {table.named(columns.used['duration'])} gives. Name "
                f"the whole time plugged in with {column_setting('duration')}."
            )
        table.note(
            f"{cause}. For a clock change, give --time-zone; to use it, --column duration=HEADER."
        )


def _flat_inputs(table: Table) -> list[tuple[int, int]]:
    """The columns of when each input was made and of its departure, as `userInputs/0/...`."""
    return [
        (made, until)
        for until in table.called(r"user ?inputs( \d+)? requested ?departure")
        for made in table.called(words(table.headers[until]).partition("req")[0] + "modified ?at")
    ]


def _drivers_inputs(
    table: Table, columns: LogColumns, flat: list[tuple[int, int]]
) -> tuple[np.ndarray, Times, Times]:
    """ACN-Data keeps a list of each driver's inputs in one cell, which converters spread out."""
    rows: list[int] = []
    made: list[str] = []
    until: list[str] = []
    for made_at, departure in flat:
        columns.used.setdefault("declared_departure", []).append(departure)
        rows += range(len(table.lines))
        made += table.column(made_at).tolist()
        until += table.column(departure).tolist()
    is_settled = "declared_departure" in columns.given | columns.used
    for number in [] if is_settled else table.called("user ?inputs")[:1]:
        columns.used["declared_departure"] = [number]
        for row, cell in enumerate(table.column(number)):
            try:
                for said in [] if cell.lower() in PLACEHOLDERS else _list_in(cell):
                    rows.append(row)
                    made.append(str(said["modifiedAt"]).replace("\0", ""))
                    until.append(str(said["requestedDeparture"]).replace("\0", ""))
            except (ValueError, SyntaxError, LookupError, TypeError, RecursionError, MemoryError):
                raise InputError(
                    f"{table.at(row)}: {table.named([number])} is not a list of inputs with "
                    "modifiedAt and requestedDeparture. Mend it, or ignore declarations with "
                    "--column declared_departure="
                ) from None
    texts = {"modifiedAt": np.array(made, object), "requestedDeparture": np.array(until, object)}
    first, second = read_times(replace(table, lines=table.lines[rows]), texts)
    return np.array(rows, dtype=int), first, second


def _list_in(cell: str) -> list[dict[str, object]]:
    try:
        return json.loads(cell)
    except ValueError:
        return ast.literal_eval(cell)  # as pandas writes a list into a CSV file
