"""What each vehicle can give within its declaration, for dispatch by priority."""

import functools

import numpy as np

from agents.aggregators.declared import hour_bit
from cosim.base.compiled import compiled
from cosim.policy.battery_tables import TAPER_FLOOR, Vehicles
from cosim.policy.observations import AggregatorObservation
from cosim.policy.offers import Offer


def hour_bits(now: AggregatorObservation) -> np.ndarray:
    """Each period's bit in a declaration's hours: that of the hour in which it starts."""
    return _hour_bits(now.hour_of_day, now.horizon, now.step_h)


@functools.lru_cache(maxsize=128)
def _hour_bits(hour_of_day: float, horizon: int, step_h: float) -> np.ndarray:
    return hour_bit(hour_of_day + np.arange(horizon) * step_h)


def movable_kwh(vehicles: Vehicles, charging: bool) -> np.ndarray:
    """The energy at the meter up to the driver's upper bound, or down to the lower."""
    if charging:
        return np.maximum(vehicles.max_kwh - vehicles.stored_kwh, 0) / vehicles.charge_efficiency
    return np.maximum(vehicles.stored_kwh - vehicles.target_kwh, 0) * vehicles.discharge_efficiency


def capability_kw(vehicles: Vehicles, charging: bool, step_h: float) -> np.ndarray:
    """What each can hold for a whole period.

    Anything below the rating is rounded down to 0.1 kW, which keeps exact reliability cheap.
    """
    rating_kw = vehicles.max_charge_kw if charging else vehicles.max_discharge_kw
    held_kw = movable_kwh(vehicles, charging) / step_h
    if charging:  # the taper's line, met at the end of the period
        span_kwh, to_zero_kwh = _taper_line(vehicles)
        tapered_kw = to_zero_kwh / (span_kwh / rating_kw + vehicles.charge_efficiency * step_h)
        held_kw = np.minimum(held_kw, tapered_kw)
    at_rating_kw = np.floor(rating_kw * 100 + 1e-6) / 100
    return np.where(held_kw >= rating_kw - 1e-9, at_rating_kw, np.floor(held_kw * 10 + 1e-9) / 10)


def drawn_kwh(vehicles: Vehicles, power_kw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """What each takes at a set point in this time, with its taper and its upper bound."""
    span_kwh, to_zero_kwh = _taper_line(vehicles)
    efficiency, rating_kw = vehicles.charge_efficiency, vehicles.max_charge_kw
    bend_kwh = np.minimum(span_kwh * power_kw / rating_kw, to_zero_kwh)
    steady_kwh = np.minimum(power_kw * hours, (to_zero_kwh - bend_kwh) / efficiency)
    slowed_h = np.maximum(hours - steady_kwh / np.maximum(power_kw, 1e-12), 0)
    decay = rating_kw * efficiency * slowed_h / np.maximum(span_kwh, 1e-12)
    slowed_kwh = bend_kwh * -np.expm1(-decay) / efficiency
    return np.minimum(steady_kwh + slowed_kwh, movable_kwh(vehicles, True))


def _taper_line(vehicles: Vehicles) -> tuple[np.ndarray, np.ndarray]:
    """The energy over which the taper would fall from the rating to 0, and that up to there."""
    span_kwh = (vehicles.capacity_kwh - vehicles.taper_from_kwh) / (1 - TAPER_FLOOR)
    return span_kwh, vehicles.taper_from_kwh + span_kwh - vehicles.stored_kwh


def declared_periods(vehicles: Vehicles, now: AggregatorObservation, charging: bool) -> np.ndarray:
    """How many whole periods each plugged-in vehicle still offers; 0 unless this is one."""
    whole = np.floor((vehicles.declared_departure_h - now.time_h) / now.step_h + 1e-9)
    hours = vehicles.charge_hours if charging else vehicles.discharge_hours
    within = np.minimum(np.maximum(whole, 0), now.horizon).astype(np.int64)
    return _count_offered(hours.astype(np.int64), within, hour_bits(now))


def counted_offer(vehicles: Vehicles, counted: np.ndarray, now: AggregatorObservation) -> Offer:
    """The counted capacity in each direction, around charging every need as late as possible."""
    charge_kw, discharge_kw, charge_kwh, discharge_kwh, need_kw = _summed_capacity(
        hour_bits(now),
        now.step_h,
        np.maximum(vehicles.arrival_h - now.time_h, 0) / now.step_h,
        (vehicles.declared_departure_h - now.time_h) / now.step_h,
        counted,
        vehicles.needed_kwh,
        np.array([vehicles.charge_hours, vehicles.discharge_hours], dtype=np.int64),
        np.array([vehicles.max_charge_kw, vehicles.max_discharge_kw]),
        np.array([movable_kwh(vehicles, True), movable_kwh(vehicles, False)]),
    )
    room_kw = now.room_kw
    if (need_kw > room_kw).any():  # what does not fit has to come earlier
        fits = np.cumsum(room_kw)
        behind = np.maximum.accumulate((np.cumsum(need_kw) - fits)[::-1])[::-1]
        need_kw = np.diff(fits + np.minimum(behind, 0), prepend=0).clip(0, room_kw)
    need_kwh = need_kw.cumsum() * now.step_h
    discharge_kw[0] -= need_kw[0]
    return Offer(
        min_kw=np.maximum(-discharge_kw, -now.export_room_kw),
        max_kw=np.minimum(np.maximum(charge_kw, need_kw), room_kw),
        min_kwh=need_kwh - discharge_kwh.cumsum(),
        max_kwh=np.maximum(charge_kwh.cumsum(), need_kwh),
    )


@compiled
def _count_offered(hours: np.ndarray, whole: np.ndarray, bits: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(hours))
    for vehicle in range(len(hours)):
        if hours[vehicle] & bits[0]:
            for period in range(whole[vehicle]):
                counts[vehicle] += hours[vehicle] & bits[period] > 0
    return counts


@compiled
def _summed_capacity(
    bits: np.ndarray,
    step_h: float,
    start: np.ndarray,
    end: np.ndarray,
    counted: np.ndarray,
    needed_kwh: np.ndarray,
    hours: np.ndarray,
    rating_kw: np.ndarray,
    energy_kwh: np.ndarray,
) -> np.ndarray:
    """Rows: power by direction, energy moved at the earliest by direction, and the latest need.

    `start` and `end` are in periods; the last three arguments have a row a direction.
    """
    sums = np.zeros((5, len(bits)))
    for vehicle in range(len(start)):
        for side in range(2):
            left_kwh = energy_kwh[side, vehicle]
            power_kw = min(rating_kw[side, vehicle], left_kwh / step_h)
            for period in range(
                int(start[vehicle] + 1 - 1e-9), min(int(end[vehicle] + 1e-9), len(bits))
            ):
                if hours[side, vehicle] & bits[period]:
                    moved_kwh = min(power_kw * step_h, left_kwh)
                    left_kwh -= moved_kwh
                    sums[side, period] += counted[vehicle] * power_kw
                    sums[side + 2, period] += counted[vehicle] * moved_kwh
        periods_needed = needed_kwh[vehicle] / (rating_kw[0, vehicle] * step_h)
        until = end[vehicle] if end[vehicle] > 0 else periods_needed
        since = max(until - periods_needed, start[vehicle])
        for period in range(int(since), min(int(until) + 1, len(bits))):
            sums[4, period] += rating_kw[0, vehicle] * max(
                min(until, period + 1) - max(since, period), 0.0
            )
    return sums
