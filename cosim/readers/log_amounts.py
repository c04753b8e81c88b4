"""A log's energies and ratings, in units that make sense of them."""

import numpy as np

from cosim.base.errors import InputError
from cosim.readers.log_columns import LogColumns
from cosim.readers.log_times import missing
from cosim.readers.numbers import KW, KWH, Numbers, read_numbers, unit_in
from cosim.readers.options import setting
from cosim.readers.tables import Table

IMPOSSIBLE_KW = 1000.0
IMPOSSIBLE_KWH = 1000.0
_UNITS = "(energy )?units?|单位"


def read_energy_kwh(table: Table, columns: LogColumns) -> Numbers:
    """The total if there is one, or else the difference of the meter's readings."""
    by_meter = {"meter_start", "meter_end"} & set(columns.given)
    total = None if by_meter and "energy_kwh" not in columns.given else columns.energy()
    if total is None:
        start, end = columns.meter("start"), columns.meter("end")
        if start is None or end is None:
            raise missing(table, "energy_kwh", " Or name meter_start and meter_end likewise.")
        first, last = (_in_kwh(table, number) for number in (start, end))
        difference = np.round(last.values - first.values, 9)
        return Numbers(difference, first.unreadable | last.unreadable, last.unit)
    energy = _in_kwh(table, total, is_total=True)
    _compare_with_meter(table, energy.values)
    return energy


def _compare_with_meter(table: Table, energy_kwh: np.ndarray) -> None:
    if not any(unit_in(header) in KWH for header in table.headers):
        return
    columns = LogColumns(table)
    try:
        start, end = columns.meter("start"), columns.meter("end")
        if start is None or end is None:
            return
        first, last = (_in_kwh(table, number).values for number in (start, end))
    except InputError:
        return  # the readings are only a check, and the total stands without them
    if (off := np.abs(last - first - energy_kwh) > 0.1 + 0.02 * np.abs(energy_kwh)).any():
        table.note(f"the total, which was used, differs from the meter ({table.places(off)}).")


def _in_kwh(table: Table, number: int, is_total: bool = False) -> Numbers:
    header = table.named([number])
    numbers = read_numbers(table, table.column(number), header)
    labels = {unit_in(cell) for n in table.called(_UNITS) for cell in set(table.column(n)) if cell}
    given = table.reading.unit
    if given and unit_in(given) not in KWH:
        raise InputError(f"unit is {given!r}, but a log's energy is in Wh, kWh or MWh. Use one.")
    unit = numbers.unit or unit_in(given or table.described([number]))
    unit = unit or (labels.pop() if len(labels) == 1 else None)
    usual = _usual(numbers.values) if is_total and not given else np.nan
    if unit is None and not labels and IMPOSSIBLE_KWH < usual < IMPOSSIBLE_KWH * 200:
        unit = "Wh"
        table.note(f"{header} names no unit, and was read as Wh for its size. --unit changes it.")
    if unit in KWH and not numbers.unit and usual * KWH[unit] > IMPOSSIBLE_KWH:
        raise InputError(
            f"{table.path}: by {header}, the usual stay takes {usual * KWH[unit]:,.0f} kWh, which "
            f"is suspicious: about a thousand times too much. Give {setting('unit', 'Wh')}, or "
            f"{unit} if it is right."
        )
    if unit not in KWH:
        raise InputError(
            f"{table.path}: the unit of {header} is {unit + ', no energy' if unit else 'unknown'}. "
            f"Give {setting('unit', 'kWh')}, Wh or MWh."
        )
    return Numbers(np.round(numbers.values * KWH[unit], 12), numbers.unreadable, unit)


def _usual(values: np.ndarray) -> float:
    """The median of those above 0, or NaN if they are too few to judge by."""
    return float(np.median(values[values > 0])) if np.sum(values > 0) >= 3 else np.nan


def read_rating_kw(table: Table, columns: LogColumns, mean_kw: np.ndarray) -> np.ndarray:
    """NaN where there is none. The stays' mean power shows a unit that is a thousand times off."""
    number = columns.rating()
    if number is None:
        return np.full(len(table.lines), np.nan)
    header = table.named([number])
    numbers = read_numbers(table, table.column(number), header)
    useless = numbers.unreadable | (numbers.values <= 0)
    ratings = np.where(useless, np.nan, numbers.values)
    unit = numbers.unit or unit_in(table.described([number]))
    unit = unit or ("kW" if "max_kw" in columns.given else None)
    if (fitting := _fitting_unit(ratings, mean_kw, unit)) != unit:
        unit = fitting
        table.note(f"{header} was read as {unit}, since only then does it fit the stays' energy.")
    if unit not in KW:
        table.note(
            f"{header} names no unit and is ignored. If it is kW, give --column max_kw=HEADER."
        )
        del columns.used["max_kw"]
        return np.full(len(table.lines), np.nan)
    if useless.any():
        table.note(f"{header} is no rating in {table.places(useless)}, and is ignored there.")
    return ratings * KW[unit]


def _fitting_unit(ratings: np.ndarray, mean_kw: np.ndarray, unit: str | None) -> str | None:
    """Another unit only if no charger has the ratings in this one, and the stays agree."""
    known = (ratings > 0) & (mean_kw > 0)
    if not known.any():
        return unit
    usual, usage = np.median(ratings[known]), np.median(mean_kw[known] / ratings[known])
    size = KW.get(unit or "", 1.0)
    if usual * size > IMPOSSIBLE_KW and usage / size < 0.002:
        return "kW" if unit == "MW" else "W"
    return "kW" if unit == "W" and usual < 1000 and usage / size > 10 else unit
