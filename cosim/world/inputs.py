"""Everything that a scenario's runs share: its files, its grid and its timeline."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cosim.errors import InputError
from cosim.readers.logs import ChargingLog, read_log
from cosim.scenario.schema import Scenario, Time
from cosim.scenario.section import sections_in
from cosim.scenario.series import Series
from cosim.timeline import DAY_MS, HOUR_MS, MINUTE_MS, Timeline

if TYPE_CHECKING:
    from grids.grid import Grid

DEFAULT_START = pd.Timestamp("2026-03-02")


@dataclass(frozen=True)
class Inputs:
    """Read once, and changed by no run."""

    scenario: Scenario
    timeline: Timeline
    grid: "Grid | None"
    logs: dict[str, ChargingLog]


def read_inputs(scenario: Scenario) -> Inputs:
    logs = {
        name: read_log(Path(aggregator.log.file))
        for name, aggregator in scenario.aggregators.items()
        if aggregator.log
    }
    grid = None
    if scenario.grid:
        from grids.loading import load_grid
        from grids.power_flow import power_flow

        grid = load_grid(scenario.grid.network)
        power_flow(grid)  # chooses the engine, once
    timeline = _timeline(scenario.time, logs)
    for key, section in sections_in(scenario):
        if isinstance(section, Series) and section.file:
            _check_series(key, section, scenario, timeline)
    return Inputs(scenario, timeline, grid, logs)


def _check_series(key: str, section: Series, scenario: Scenario, timeline: Timeline) -> None:
    """Reads the file, and checks that it holds what the key's name asks for."""
    try:
        series = section.read()
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    is_own_peak = key == "base_load.shape" and scenario.base_load.peak_kw is None
    if key.endswith("per_kwh"):
        quantity, example = "price", f"{scenario.prices.currency}/MWh"
    elif key.endswith("_kw") or ".bus_kw." in key or (is_own_peak and not scenario.grid):
        quantity, example = "power", "MW"
    elif key == "base_load.shape":
        quantity, example = series.quantity or "", ""
    else:
        return
    if quantity != (series.quantity or ""):
        cause = f"is in {series.unit}" if series.unit else "names no unit"
        raise InputError(
            f"{key} is a {quantity}, but {section.file} {cause}. "
            f'Choose another column, or set {key}.unit, such as "{example}".'
        )
    money = (series.unit or "").rpartition("/")[0]
    money = {"€": "EUR", "£": "GBP", "元": "CNY"}.get(money, money)
    if (
        quantity == "price"
        and re.fullmatch("[A-Z]{3}", money)
        and money != scenario.prices.currency
    ):
        raise InputError(
            f"{key}: {section.file} is in {money}, and prices.currency is "
            f'{scenario.prices.currency}. Nothing is converted: set prices.currency = "{money}".'
        )
    try:
        section.on(timeline)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _timeline(time: Time, logs: dict[str, ChargingLog]) -> Timeline:
    start = DEFAULT_START if time.start is None else pd.Timestamp(time.start)
    length_ms = (time.days or 1) * DAY_MS
    if logs:
        firsts = [log.stays.arrival.min() for log in logs.values()]
        if len({first.tz is None for first in firsts}) > 1:
            raise InputError(
                f"of the logs of {', '.join(logs)}, only some have a time zone. Make them alike."
            )
        zone = firsts[0].tz
        if time.start is None:
            start = min(firsts).normalize()
        elif start.tz is None or zone is None:
            start = start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        else:
            start = start.tz_convert(zone)
        if time.days is None:
            last = max(log.stays.departure.max() for log in logs.values())
            length_ms = math.ceil((last - start) / pd.Timedelta(days=1)) * DAY_MS
        end = start + pd.Timedelta(milliseconds=length_ms)
        for name, log in logs.items():
            arrival = log.stays.arrival
            if not arrival.between(start, end, inclusive="left").any():
                raise InputError(
                    f"aggregators.{name}.log: its stays start from {arrival.min():%Y-%m-%d} to "
                    f"{arrival.max():%Y-%m-%d}, none within the run. "
                    "Change time.start or time.days."
                )
    step_ms = time.step_minutes * MINUTE_MS
    periods = max(math.ceil(round(length_ms) / step_ms), 1)
    return Timeline(
        start, step_ms, periods, max(math.ceil(round(time.horizon_h * HOUR_MS) / step_ms), 1)
    )
