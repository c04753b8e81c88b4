"""Load, prices and regulation signals, on equal steps of elapsed time."""

from pathlib import Path

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS
from cosim.readers.arrays import array_series
from cosim.readers.meter_readings import are_readings, rises_of
from cosim.readers.numbered_steps import HOUR, PERIOD
from cosim.readers.numbers import KWH
from cosim.readers.options import Reading, setting
from cosim.readers.remarks import MOMENT
from cosim.readers.series_layouts import Points, find_points
from cosim.readers.series_steps import on_steps
from cosim.readers.series_units import doubt_price, settle_unit
from cosim.readers.tables import Table, read_table
from cosim.readers.text import read_bytes
from cosim.readers.time_series import TimeSeries
from cosim.readers.times import TOTALS, kind_of
from cosim.readers.typical_year import new_year, with_year
from grids.mat_files import is_mat


def read_series(path: Path, reading: Reading | None = None) -> TimeSeries:
    """The series in a table or a MATLAB file. `.resampled(300)` gives its 5-minute means."""
    reading = reading or Reading()
    content = read_bytes(path)
    if is_mat(content):
        if reading.cumulative:
            raise InputError(f"{path}: cumulative is for tables. Export the readings as CSV.")
        series = array_series(content, path, reading)
        if np.isnan(series.values).all():
            raise InputError(f"{path} has no values. Check the array.")
        return series
    return series_in(read_table(path, reading, content))


def series_in(table: Table) -> TimeSeries:
    dropped: dict[str, int] = {}
    name, table = table.reading.series, _without_totals(table, dropped)
    yearless = with_year(table)
    table, points = find_points(yearless or table)
    points.is_typical = yearless is not None and points.times is not None and points.is_dated
    if (coded := np.isin(points.values, (-9999, -99_999, -999_999))).any():
        table.note(
            f"{points.values[coded][0]:g} was read as a gap ({table.places(points.rows[coded])})."
        )
        points.values[coded] = np.nan
    start, guessed, unit = None, False, settle_unit(table, points)
    points.are_amounts = unit in KWH
    points.are_readings = are_readings(table, points)
    if points.times is None:
        if table.reading.step_s is None:
            raise InputError(
                f"{table.path} has no column of times. Name one with --column time=HEADER, or "
                f"give {setting('step_s', 'SECONDS')}."
            )
        values, step_ms = _in_order(table, points), table.reading.step_s * 1000
    else:
        values, step_ms, start, guessed = on_steps(table, points, dropped)
    if points.are_readings:
        values = rises_of(table, values)
    if start is None and not DAY_MS % step_ms:
        start = new_year(len(values) * step_ms, table.reading.time_zone)
        points.is_typical = start is not None
    if points.is_typical:
        _note_typical(table, step_ms)
    if np.isnan(values).all():
        raise InputError(f"{table.path} has no values in {points.value_header!r}. Check its rows.")
    if (gaps := np.isnan(values)).any():
        first = pd.Timedelta(milliseconds=int(gaps.argmax()) * step_ms)
        form = "%d %B, %H:%M" if points.is_typical else "%Y-%m-%d %H:%M:%S"
        when = f"{start + first:{form}}" if start else f"step {gaps.argmax() + 1}"
        table.note(f"values are missing from {gaps.sum():,} of its steps, first at {when}.")
    doubt_price(table, values, unit)
    understood = {
        "form": table.form,
        "layout": points.layout + ", in a typical year" * points.is_typical,
        "series": name,
        "time": points.time_header.removeprefix("year + " if yearless else ""),
        "value": points.value_header,
    }
    return TimeSeries(
        values,
        step_ms / 1000,
        start,
        unit,
        guessed,
        len(table.lines) + dropped.get("totals", 0),
        dropped,
        {name: text for name, text in understood.items() if text},
        table.notes,
        points.is_typical,
    )


def _note_typical(table: Table, step_ms: float) -> None:
    if DAY_MS % step_ms:
        raise InputError(
            f"{table.path} has no year, and its steps of {step_ms / 1000:g} s do not make a day. "
            "Add a column of years."
        )
    table.note(
        "it was read as a typical year in standard time: a run takes the same month and day. "
        "Summer time is allowed for if the run has a zone, or with time_zone."
    )


def _without_totals(table: Table, dropped: dict[str, int]) -> Table:
    """Such a row says so in place of a time, or stands undated and alone at either end."""
    is_total = np.zeros(len(table.lines), bool)
    for row in {*range(len(is_total))[:6], *range(len(is_total))[-6:]}:
        cells = [cell.strip() for cell in table.cells[row]]
        number = next((n for n, cell in enumerate(cells) if TOTALS.fullmatch(cell)), 0)
        if TOTALS.fullmatch(cells[number]) and not MOMENT.search(" ".join(cells)):
            is_total[row] = np.sum(table.cells[:, number] == table.cells[row, number]) == 1
    for number in range(len(table.headers)):
        is_total |= _totals_among_times(table, number)
    if is_total.all() or not is_total.any():
        return table
    dropped["totals"] = int(is_total.sum())
    table.note(f"dropped rows of totals ({table.places(is_total)}).")
    return table.only(~is_total)


def _totals_among_times(table: Table, number: int) -> np.ndarray | bool:
    others = [cell for cell in table.sample(number) if not TOTALS.fullmatch(cell)]
    is_step = bool(others) and number in table.called(f"{HOUR}|{PERIOD}|time")
    if not is_step and kind_of(others) not in ("moment", "date", "clock"):
        return False
    cells = table.cells[:, number]
    labels = [cell for cell in pd.unique(cells[cells >= "A"]) if TOTALS.fullmatch(cell.strip())]
    return pd.Series(cells).isin(labels).to_numpy() if labels else False


def _in_order(table: Table, points: Points) -> np.ndarray:
    """Without times, an empty line among the values is a gap, lest the later ones move up."""
    places = table.lines - table.lines[0]
    values = np.full(places[-1] + 1, np.nan)
    values[places] = points.values
    return values
