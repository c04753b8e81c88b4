"""Checks that a scenario's series and logs hold what their keys ask for."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.base.errors import InputError, suggestion
from cosim.base.timeline import Timeline
from cosim.base.wording import counted
from cosim.readers.logs import ChargingLog
from cosim.readers.money import currency_of, may_be
from cosim.scenario.schema import Scenario
from cosim.scenario.section import sections_in
from cosim.scenario.series import Series

_NEVER_NEGATIVE = {
    "solar_kw": "Generation is positive: set such values to 0, or scale = -1 if all are negative.",
    "site_limit_kw": "Give 0 or more.",
    "export_limit_kw": "Give it as a positive number.",
}


def data_problems(
    scenario: Scenario, timeline: Timeline, logs: dict[str, ChargingLog]
) -> Iterator[str]:
    """Each starts with its key."""
    for key, section in sections_in(scenario):
        if isinstance(section, Series):
            try:
                yield from _negative_values(key, section)
                if section.file:
                    yield from _file_problems(key, section, scenario, timeline)
            except InputError as error:
                yield f"{key}: {error}"
    for name, log in logs.items():
        site = scenario.aggregators[name]
        if site.log and site.charge_points and "charge_point" in log.stays:
            stays = log.stays[~log.stays.charge_point.isin(["", *site.charge_points])]
            unknown = list(stays.groupby("charge_point", sort=False).id)
            for group, ids in unknown[:5]:
                yield (
                    f"aggregators.{name}.log: {Path(site.log.file).name} names the charge point "
                    f"{group!r} in {counted(len(ids), 'stay')}, such as {ids.iloc[0]!r}. "
                    f"{suggestion(str(group), site.charge_points)} Or add it under charge_points."
                )
            if unknown[5:]:
                yield (
                    f"aggregators.{name}.log: and {len(unknown) - 5} more. To let stays take any "
                    'free point, set columns = { charge_point = "" }.'
                )


def _negative_values(key: str, section: Series) -> Iterator[str]:
    if remedy := _NEVER_NEGATIVE.get(key.rpartition(".")[2]):
        series = section.read()
        if len(below := np.flatnonzero(series.values < 0)):
            first, place = series.values[below[0]], f"value {below[0] + 1}"
            if series.start:
                when = series.start + pd.Timedelta(seconds=below[0] * series.step_s)
                place = f"{when:%d %B %H:%M}" if series.is_typical else f"{when:%Y-%m-%d %H:%M}"
            source = Path(section.file).name if section.file else "it"
            yield (
                f"{key}: {source} has {counted(len(below), 'negative value')}, first {first:g} at "
                f"{place}. {remedy}"
            )


def _file_problems(
    key: str, section: Series, scenario: Scenario, timeline: Timeline
) -> Iterator[str]:
    series = section.read()
    is_own_peak = key == "base_load.shape" and scenario.base_load.peak_kw is None
    if key.endswith(("per_kwh", "per_mw", "per_mwh")):
        quantity, example = "price", f"{scenario.prices.currency}/MWh"
    elif key.endswith("_kw") or ".bus_kw." in key or (is_own_peak and not scenario.grid):
        quantity, example = "power", 'kW" or "kWh' if key.startswith("aggregators.") else "MW"
    elif key == "base_load.shape":
        quantity, example = series.quantity or "", ""
    else:
        return
    money = (series.unit or "").rpartition("/")[0]
    if quantity != (series.quantity or ""):
        cause = f"is in {series.unit}" if series.unit else "names no unit"
        yield (
            f"{key} is a {quantity}, but {section.file} {cause}. "
            f'Choose another column, or set {key}.unit, such as "{example}".'
        )
        return
    if quantity == "price" and not may_be(money, scenario.prices.currency):
        code = currency_of(money)
        remedy = f'= "{code}"' if code else f"to the code of its {money}"
        yield (
            f"{key}: {section.file} is in {code or money}, and prices.currency is "
            f"{scenario.prices.currency}. Nothing is converted: set prices.currency {remedy}."
        )
    section.on(timeline)
