"""Copies what a policy may know of stays and their batteries into a table of `Vehicles`."""

import functools
import math

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import HOUR_MS
from cosim.policy.battery_tables import TAPER_FLOOR, Vehicles, assembled

Columns = dict[str, np.ndarray]

_COLUMNS = (
    *("arrival_h", "declared_departure_h", "wear", "declared_so_far_h", "missed_so_far_h"),
    *("target_kwh", "min_kwh", "max_kwh", "capacity_kwh", "max_charge_kw", "max_discharge_kw"),
    *("charge_efficiency", "discharge_efficiency", "taper_from_kwh", "replacement_cost"),
)


def gathered(
    batteries: np.ndarray,
    indices: np.ndarray,
    stays: np.ndarray,
    rows: np.ndarray,
    arrival_ms: np.ndarray,
    departure_ms: np.ndarray,
    records: np.ndarray,
) -> tuple[Vehicles, Columns]:
    """The table, and its columns that last while the same are plugged in.

    `indices` go with `stays`, `records` by driver, and the rest by stay.
    """
    blocks, charge = _blocks(len(stays)), np.empty((4, len(stays)))
    _gather(batteries, indices, stays, rows, arrival_ms, departure_ms, records, *blocks, charge)
    lasting = _named(*blocks)
    return _table(lasting.copy(), charge), lasting


def with_charge(lasting: Columns, batteries: np.ndarray, indices: np.ndarray) -> Vehicles:
    charge = np.empty((4, len(indices)))
    _work_out(batteries, indices, charge)
    return _table(lasting.copy(), charge)


@functools.cache
def nobody() -> Vehicles:
    return _table(_named(*_blocks(0)), np.empty((4, 0)))


def _blocks(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    floats = np.empty((len(_COLUMNS), count))
    return floats, np.empty((3, count), np.int64), np.empty((2, count), np.uint32)


def _named(floats: np.ndarray, numbers: np.ndarray, hours: np.ndarray) -> Columns:
    for each in (floats, numbers, hours):
        each.setflags(write=False)
    columns = dict(zip(_COLUMNS, floats, strict=False))
    columns["id"], columns["driver"], columns["charge_point"] = numbers[0], numbers[1], numbers[2]
    columns["charge_hours"], columns["discharge_hours"] = hours[0], hours[1]
    return columns


def _table(columns: Columns, charge: np.ndarray) -> Vehicles:
    charge.setflags(write=False)
    columns["stored_kwh"] = charge[3]
    table = assembled(Vehicles, columns)
    object.__setattr__(table, "_worked_out", charge)
    return table


@compiled
def _gather(
    batteries: np.ndarray,
    indices: np.ndarray,
    stays: np.ndarray,
    rows: np.ndarray,
    arrival_ms: np.ndarray,
    departure_ms: np.ndarray,
    records: np.ndarray,
    floats: np.ndarray,
    numbers: np.ndarray,
    hours: np.ndarray,
    charge: np.ndarray,
) -> None:
    for position in range(len(stays)):
        stay, battery = stays[position], batteries[indices[position]]
        row = rows[stay]
        record = records[row["driver"]]
        values = (  # in the order of _COLUMNS
            arrival_ms[stay] / HOUR_MS,
            departure_ms[stay] / HOUR_MS,
            record["wear"],
            record["declared_h"],
            record["missed_h"],
            battery["target_kwh"],
            battery["min_kwh"],
            battery["max_kwh"],
            battery["capacity_kwh"],
            battery["max_charge_kw"],
            battery["max_discharge_kw"],
            battery["charge_efficiency"],
            battery["discharge_efficiency"],
            battery["taper_from_kwh"],
            battery["replacement_cost"],
        )
        for column in range(len(values)):
            floats[column, position] = values[column]
        numbers[0, position], numbers[1, position] = stay, row["driver"]
        numbers[2, position] = battery["charge_point"]
        hours[0, position], hours[1, position] = row["charge_hours"], row["discharge_hours"]
        _note_charge(battery, charge, position)


@compiled
def _work_out(batteries: np.ndarray, indices: np.ndarray, charge: np.ndarray) -> None:
    for position in range(len(indices)):
        _note_charge(batteries[indices[position]], charge, position)


@compiled
def _note_charge(battery: np.void, charge: np.ndarray, position: int) -> None:
    """The rows are `needed_kwh`, `available_kw` and `charge_time_h`, as `Batteries` has them, and
    the charge itself.
    """
    stored, rating_kw = battery["stored_kwh"], battery["max_charge_kw"]
    target, efficiency = max(battery["target_kwh"], stored), battery["charge_efficiency"]
    needed_kwh = (target - stored) / efficiency
    available_kw, time_h = rating_kw, needed_kwh / rating_kw
    taper_kwh, size_kwh = battery["taper_from_kwh"], battery["capacity_kwh"]
    if taper_kwh < battery["max_kwh"]:
        span_kwh = max(size_kwh - taper_kwh, 1e-12) / (1 - TAPER_FLOOR)
        share = 1 - max(min(stored, size_kwh) - taper_kwh, 0.0) / span_kwh
        last_share = 1 - max(min(target, size_kwh) - taper_kwh, 0.0) / span_kwh
        flat_kwh = max(min(target, taper_kwh) - stored, 0.0)
        slowed_kwh = span_kwh * math.log(share / last_share)
        available_kw = rating_kw * share
        time_h = (flat_kwh + slowed_kwh) / (rating_kw * efficiency)
    charge[0, position], charge[1, position] = needed_kwh, available_kw
    charge[2, position], charge[3, position] = time_h, stored
