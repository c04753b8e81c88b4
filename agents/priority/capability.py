"""What each vehicle can give within its declaration, for dispatch by priority."""

import functools
from collections.abc import Callable
from operator import attrgetter

import numpy as np

from agents.aggregators.declared import hour_bit
from cosim.base.compiled import compiled
from cosim.policy.battery_tables import TAPER_FLOOR, Vehicles
from cosim.policy.observations import AggregatorObservation

Columns = tuple[np.ndarray, ...]
"""A table's columns, as a kernel takes them."""

_charge = attrgetter(
    "stored_kwh", "target_kwh", "max_kwh", "charge_efficiency", "discharge_efficiency"
)


def hour_bits(now: AggregatorObservation) -> np.ndarray:
    """Each period's bit in a declaration's hours: that of the hour in which it starts."""
    return _hour_bits(now.hour_of_day, now.horizon, now.step_h)


@functools.lru_cache(maxsize=128)
def _hour_bits(hour_of_day: float, horizon: int, step_h: float) -> np.ndarray:
    return hour_bit(hour_of_day + np.arange(horizon) * step_h)


def abilities(now: AggregatorObservation, charging: bool) -> tuple[np.ndarray, np.ndarray]:
    """The power that each plugged-in vehicle can hold for a whole period, and its urgency.

    Anything below the rating is rounded down to 0.1 kW, which keeps exact reliability cheap.
    Urgency is the share of the whole periods still offered that its energy would fill at its
    rating. It is 0 for one that has nothing to give, or does not offer this period.
    """
    vehicles = now.vehicles
    power_kw, urgency = np.zeros(len(vehicles)), np.zeros(len(vehicles))
    _fill_abilities(
        hour_bits(now),
        float(now.time_h),
        float(now.step_h),
        bool(charging),
        _charge(vehicles),
        vehicles.max_charge_kw if charging else vehicles.max_discharge_kw,
        vehicles.charge_hours if charging else vehicles.discharge_hours,
        vehicles.declared_departure_h,
        *_taper_line(vehicles),
        power_kw,
        urgency,
    )
    return power_kw, urgency


def drawn_kwh(vehicles: Vehicles, power_kw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """What each takes at a set point in this time, with its taper and its upper bound."""
    span_kwh, to_zero_kwh = _taper_line(vehicles)
    efficiency, rating_kw = vehicles.charge_efficiency, vehicles.max_charge_kw
    bend_kwh = np.minimum(span_kwh * power_kw / rating_kw, to_zero_kwh)
    steady_kwh = np.minimum(power_kw * hours, (to_zero_kwh - bend_kwh) / efficiency)
    slowed_h = np.maximum(hours - steady_kwh / np.maximum(power_kw, 1e-12), 0)
    decay = rating_kw * efficiency * slowed_h / np.maximum(span_kwh, 1e-12)
    slowed_kwh = bend_kwh * -np.expm1(-decay) / efficiency
    room_kwh = np.maximum(vehicles.max_kwh - vehicles.stored_kwh, 0) / efficiency
    return np.minimum(steady_kwh + slowed_kwh, room_kwh)


def _taper_line(vehicles: Vehicles) -> tuple[np.ndarray, np.ndarray]:
    """The energy over which the taper would fall from the rating to 0, and that up to there."""
    span_kwh = (vehicles.capacity_kwh - vehicles.taper_from_kwh) / (1 - TAPER_FLOOR)
    return span_kwh, vehicles.taper_from_kwh + span_kwh - vehicles.stored_kwh


def counted_bounds(
    now: AggregatorObservation,
    honesty_of: Callable[[Vehicles], np.ndarray],
    none_below: float,
    all_above: float,
) -> dict[str, np.ndarray]:
    """An offer's bounds: the counted capacity, around charging every need as late as possible.

    Between the two levels of honesty, that share of a driver's capacity is counted on.
    """
    sums = np.zeros((5, now.horizon))
    for vehicles in filter(len, (now.vehicles, now.expected)):
        _add_capacity(
            hour_bits(now),
            float(now.time_h),
            float(now.step_h),
            _charge(vehicles),
            (vehicles.max_charge_kw, vehicles.max_discharge_kw),
            (vehicles.charge_hours, vehicles.discharge_hours),
            vehicles.arrival_h,
            vehicles.declared_departure_h,
            honesty_of(vehicles),
            float(none_below),
            float(all_above),
            sums,
        )
    charge_kw, discharge_kw, need_kw, room_kw = sums[0], sums[1], sums[4], now.room_kw
    if np.count_nonzero(need_kw > room_kw):  # what does not fit has to come earlier
        fits = np.cumsum(room_kw)
        behind = np.maximum.accumulate((np.cumsum(need_kw) - fits)[::-1])[::-1]
        need_kw[:] = np.diff(fits + np.minimum(behind, 0), prepend=0).clip(0, room_kw)
    so_far = np.add.accumulate(sums, axis=1)
    charge_kwh, discharge_kwh, need_kwh = so_far[2], so_far[3], so_far[4] * now.step_h
    discharge_kw[0] -= need_kw[0]
    return {
        "min_kw": np.maximum(-discharge_kw, -now.export_room_kw),
        "max_kw": np.minimum(np.maximum(charge_kw, need_kw), room_kw),
        "min_kwh": need_kwh - discharge_kwh,
        "max_kwh": np.maximum(charge_kwh, need_kwh),
    }


@compiled
def _movable_kwh(charge: Columns, vehicle: int, charging: bool) -> float:
    """The energy at the meter up to the driver's upper bound, or down to the lower."""
    stored_kwh, target_kwh, max_kwh, charge_efficiency, discharge_efficiency = charge
    if charging:
        return max(max_kwh[vehicle] - stored_kwh[vehicle], 0.0) / charge_efficiency[vehicle]
    return max(stored_kwh[vehicle] - target_kwh[vehicle], 0.0) * discharge_efficiency[vehicle]


@compiled
def _fill_abilities(
    bits: np.ndarray,
    time_h: float,
    step_h: float,
    charging: bool,
    charge: Columns,
    ratings_kw: np.ndarray,
    hours: np.ndarray,
    declared_h: np.ndarray,
    span_kwh: np.ndarray,
    to_zero_kwh: np.ndarray,
    power_kw: np.ndarray,
    urgency: np.ndarray,
) -> None:
    _, _, _, efficiency, _ = charge
    for vehicle in range(len(hours)):
        movable_kwh, rating_kw = _movable_kwh(charge, vehicle, charging), ratings_kw[vehicle]
        held_kw = movable_kwh / step_h
        if charging:  # the taper's line, met at the end of the period
            slope_h = span_kwh[vehicle] / rating_kw + efficiency[vehicle] * step_h
            held_kw = min(held_kw, to_zero_kwh[vehicle] / slope_h)
        if held_kw >= rating_kw - 1e-9:
            power_kw[vehicle] = np.floor(rating_kw * 100 + 1e-6) / 100
        else:
            power_kw[vehicle] = np.floor(held_kw * 10 + 1e-9) / 10
        whole = int(min((declared_h[vehicle] - time_h) / step_h + 1e-9, float(len(bits))))
        if power_kw[vehicle] > 0 and whole > 0 and hours[vehicle] & bits[0]:
            offered = 0
            for period in range(whole):
                offered += hours[vehicle] & bits[period] > 0
            urgency[vehicle] = min(movable_kwh / (offered * step_h * rating_kw), 1.0)


@compiled
def _add_capacity(
    bits: np.ndarray,
    time_h: float,
    step_h: float,
    charge: Columns,
    ratings_kw: Columns,
    hours: Columns,
    arrival_h: np.ndarray,
    declared_h: np.ndarray,
    honesty: np.ndarray,
    none_below: float,
    all_above: float,
    sums: np.ndarray,
) -> None:
    """Rows: power by direction, energy moved at the earliest by direction, and the latest need.

    `ratings_kw` and `hours` have a column a direction.
    """
    stored_kwh, target_kwh, _, efficiency, _ = charge
    for vehicle in range(len(honesty)):
        start = max(arrival_h[vehicle] - time_h, 0.0) / step_h
        end = (declared_h[vehicle] - time_h) / step_h
        counted = honesty[vehicle]
        counted = 1.0 if counted >= all_above else 0.0 if counted < none_below else counted
        for side in range(2):
            left_kwh = _movable_kwh(charge, vehicle, side == 0)
            rating_kw = ratings_kw[0][vehicle] if side == 0 else ratings_kw[1][vehicle]
            offered = hours[0][vehicle] if side == 0 else hours[1][vehicle]
            power_kw = min(rating_kw, left_kwh / step_h)
            for period in range(int(start + 1 - 1e-9), min(int(end + 1e-9), len(bits))):
                if offered & bits[period]:
                    moved_kwh = min(power_kw * step_h, left_kwh)
                    left_kwh -= moved_kwh
                    sums[side, period] += counted * power_kw
                    sums[side + 2, period] += counted * moved_kwh
        needed_kwh = max(target_kwh[vehicle] - stored_kwh[vehicle], 0.0) / efficiency[vehicle]
        rating_kw = ratings_kw[0][vehicle]
        periods_needed = needed_kwh / (rating_kw * step_h)
        until = end if end > 0 else periods_needed
        since = max(until - periods_needed, start)
        for period in range(int(since), min(int(until) + 1, len(bits))):
            sums[4, period] += rating_kw * max(
                min(until, period + 1.0) - max(since, float(period)), 0.0
            )
