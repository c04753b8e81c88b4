"""Times given as the number of an hour or of a market's period."""

import re

import numpy as np
import pandas as pd

from cosim.base.errors import InputError
from cosim.base.limits import MAX_SERIES_STEPS
from cosim.base.timeline import DAY_MS, HOUR_MS, MINUTE_MS
from cosim.readers.clock_changes import CHANGING_ZONES
from cosim.readers.headers import words
from cosim.readers.numbers import read_numbers
from cosim.readers.options import setting
from cosim.readers.tables import Table
from cosim.readers.zones import instants, offsets_ms

HOUR = r"(delivery )?(hours?|hr|he|stunde|小时|时刻)( ending| beginning| of day)?"
MINUTE = r"minutes?|分钟?"
PERIOD = r"((settlement|trading|delivery) ?)?(period|interval)"
STEPS_A_DAY = (24, 48, 96, 144, 288)


def undated_hours_ms(table: Table, number: int) -> np.ndarray:
    return _steps_before(table, number, MAX_SERIES_STEPS) * HOUR_MS


def numbered_wall_ms(
    table: Table, day_ms: np.ndarray, hours: list[int], periods: list[int]
) -> np.ndarray:
    """Each row's start, from its date and its hour, its period of the day, or both."""
    # A row of totals has no date, and may well sum the steps' numbers.
    is_undated = np.isnan(day_ms)
    if hours:
        step, step_ms = _steps_before(table, hours[0], 25, is_undated), HOUR_MS
        if periods:
            part = _steps_before(table, periods[0], 12, is_undated)
            parts = np.nanmax(part, initial=0) + 1
            if parts not in (1, 2, 4, 12):
                raise _unknown(table, periods[0], parts)
            step, step_ms = step * parts + part, HOUR_MS // int(parts)
    else:
        step = _steps_before(table, periods[0], 300, is_undated)
        most = np.nanmax(step, initial=0) + 1
        fitting = [count for count in STEPS_A_DAY if most in (count, count * 25 / 24)]
        if not fitting:
            raise _unknown(table, periods[0], most)
        step_ms = DAY_MS // fitting[0]
    reach_ms = (pd.Series(step).groupby(day_ms).transform("max").to_numpy() + 1) * step_ms
    return _across_clock_changes(table, day_ms, step * step_ms, reach_ms)


def minutes_ms(table: Table, number: int) -> np.ndarray:
    """How far into its hour each row starts. The same minute in every hour says nothing."""
    minutes = read_numbers(table, table.column(number), table.named([number])).values
    return (minutes - np.nanmin(minutes, initial=60)) * MINUTE_MS


def _steps_before(
    table: Table, number: int, most: int, skipped: np.ndarray | bool = False
) -> np.ndarray:
    """Steps numbered from 0 name their start, and those from 1 their end."""
    cells = [re.sub(r"^HE? ?", "", cell) for cell in table.column(number)]
    texts = np.array([re.sub(r"(?<=\d)\s?[-\u2013]\s?\d\d?$", "", cell) for cell in cells], object)
    numbers = np.where(skipped, np.nan, read_numbers(table, texts, table.named([number])).values)
    if (beyond := (numbers < 0) | (numbers > most)).any():
        raise InputError(
            f"{table.at(int(beyond.argmax()))}: {table.named([number])} is {numbers[beyond][0]:g}, "
            "which has no known time. Export the file with times, or in UTC."
        )
    is_span = texts.tolist() != cells
    from_zero = is_span or (numbers == 0).any() or "beginning" in words(table.headers[number])
    return numbers - (not from_zero)


def _across_clock_changes(
    table: Table, day_ms: np.ndarray, since_ms: np.ndarray, reach_ms: np.ndarray
) -> np.ndarray:
    """Numbers that reach 23 or 25 hours on the day of a clock change count elapsed time."""
    wall_ms, is_long = day_ms + since_ms, reach_ms > DAY_MS
    odd = np.flatnonzero(np.abs(reach_ms - DAY_MS) == HOUR_MS)
    zones = [table.reading.time_zone] if table.reading.time_zone else CHANGING_ZONES
    for zone in zones if len(odd) else ():
        start_ms, end_ms = (instants(day_ms[odd] + days * DAY_MS, zone)[0] for days in (0, 1))
        changes = end_ms - start_ms == reach_ms[odd]
        if changes.any() and is_long[odd[changes]].sum() == is_long.sum():
            utc_ms = (start_ms + since_ms[odd])[changes]
            wall_ms[odd[changes]] = utc_ms + offsets_ms(utc_ms, zone)
            return wall_ms
    if is_long.any():
        raise InputError(
            f"{table.at(int(np.nanargmax(since_ms * is_long)))}: this day has over 24 hours. If "
            f"the clocks went back then, give {setting('time_zone', 'Area/City')}."
        )
    return wall_ms


def _unknown(table: Table, number: int, most: float) -> InputError:
    return InputError(
        f"{table.path}: {table.named([number])} counts to {most:g}, so the length of a step is "
        "unknown. Export whole days, or the file with times."
    )
