"""A series' unit: from the user, its header, its cells, a column, a label or the title."""

import re

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.readers.money import currency_of, is_hundredths, is_known, price_unit_in, spelt_money
from cosim.readers.numbers import KW, KWH, PER_AREA, unit_in
from cosim.readers.options import setting
from cosim.readers.series_choice import is_circumstance
from cosim.readers.series_layouts import Points
from cosim.readers.tables import PLACEHOLDERS, Table

_UNIT_COLUMN = r"(\w+ )?(units?|uom)|units? of measure(ment)?|einheit|unite|单位"
# A rating or a tariff in a title, such as `4 kW` or `Size (kW): 4`, gives the values no unit.
_SIZE = re.compile(r"(?<![\d.])\d{1,3}([.,]\d+)? ?(\S{1,4}/)?[kMG]?Wh?\b|\([^()]*\): ?\d")
_PRICED = re.compile("price|preis|cost|价", re.IGNORECASE)


def settle_unit(table: Table, points: Points) -> str | None:
    """Where a column gives rows different units, their values are brought to the first."""
    if given := table.reading.unit:
        spelt = {unit.lower(): unit for unit in (*KW, *KWH)}
        money, slash, energy = given.rpartition("/")
        _unit_of_rows(table, points, is_needed=False)
        return spelt_money(money.strip()) + slash + spelt.get(energy.strip().lower(), energy)
    header = points.value_description
    if per_area := PER_AREA.search(header):
        return per_area[0]
    if is_circumstance(header) and not _PRICED.search(header):
        return None
    is_priced = bool(_PRICED.search(header))
    unit = price_unit_in(header) or (None if is_priced else points.cell_unit or unit_in(header))
    unit = unit or _unit_of_rows(table, points)
    labels = " ".join(table.cells[0, number] for number in table.keys)
    for text in (labels, _SIZE.sub("", table.title)):
        unit = unit or price_unit_in(text) or (None if _PRICED.search(text) else unit_in(text))
    if is_priced and "/" not in (unit or ""):
        # A price "in MWh" is no energy, and a cost beside one is no price.
        bought = unit_in(header) or unit
        has_both = bought in KWH and "cost" not in header.lower() and _currency(table)
        unit = f"/{bought}" if has_both else None
    if unit and "/" in unit:
        money, _, energy = unit.rpartition("/")
        unit = f"{money or _currency(table)}/{energy}"
        if not is_known(money):
            table.note(
                f"{money!r} was taken for whole money. For cents, give {setting('unit', 'ct/kWh')}."
            )
    return unit


def doubt_price(table: Table, values: np.ndarray, unit: str | None) -> None:
    """Notes a price that is about a thousand times off, in a currency whose size is known."""
    money, _, energy = (unit or "").rpartition("/")
    if energy not in KWH or is_hundredths(money) or not np.any(np.abs(values) > 0):
        return
    if money == "$" or currency_of(money) in ("EUR", "USD", "GBP", "CHF", "CAD", "AUD"):
        per_kwh = np.abs(values[np.abs(values) > 0]) / KWH[energy]
        if np.median(per_kwh) > 10 or (per_kwh.max() < 0.001 and len(per_kwh) >= 12):
            table.note(
                f"its usual price is {np.median(per_kwh):g} {money} a kWh, which is suspicious. "
                f"If {unit} is wrong, give {setting('unit', 'U')}."
            )


def _stated(table: Table, number: int) -> list[str]:
    return [cell for cell in pd.unique(table.column(number)) if cell.lower() not in PLACEHOLDERS]


def _currency(table: Table) -> str:
    found = [cell for n in table.called("currency|wahrung|币种") for cell in _stated(table, n)]
    if len(set(found)) > 1:
        raise InputError(f"{table.path} mixes {found[0]} and {found[1]}. Keep one currency.")
    return spelt_money(found[0]) if found else ""


def _unit_of_rows(table: Table, points: Points, is_needed: bool = True) -> str | None:
    numbers = table.called(_UNIT_COLUMN)
    if len(numbers) > 1:
        # Each follows its own column of values.
        numbers = [n for n in numbers if n and table.headers[n - 1] == points.value_header]
    for number in numbers:
        units = {cell: price_unit_in(cell) or unit_in(cell) for cell in _stated(table, number)}
        first, *others = [*dict.fromkeys(units.values())] or [None]
        if not others:
            return first
        sizes = KWH if first in KWH else KW
        if not is_needed or not {first, *others} <= sizes.keys():
            raise InputError(
                f"{table.path}: {table.named([number])} mixes {', '.join(list(units)[:5])}. "
                f"Choose one with {setting('series', 'UNIT')}."
            )
        cells = table.column(number)[points.rows]
        for cell, unit in units.items():
            points.values[cells == cell] *= sizes[str(unit)] / sizes[str(first)]
        return first
    return None
