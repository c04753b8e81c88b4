"""Battery physics in continuous time, compiled. Energy moves only in `settle`."""

import math

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import HOUR_MS, NEVER
from cosim.behaviour.stays import BATTERY_SPEC
from cosim.policy.battery_tables import TAPER_FLOOR
from cosim.world.wear import wear_of_visit

BATTERY = np.dtype(
    [
        *BATTERY_SPEC.descr,
        ("stored_kwh", "f8"),
        ("ceiling_kwh", "f8"),  # where its charger stops
        ("requested_kw", "f8"),
        ("refused_kw", "f8"),  # the part of the request beyond the rating or the site limit
        ("setpoint_kw", "f8"),
        ("since_ms", "i8"),
        ("visit", "i8"),
        ("last_row", "i8"),
        ("has_discharged", "i8"),
        ("charge_point", "i8"),
    ]
)

# A row is a stretch of time with one request. It never crosses a reading of the meter.
LEDGER = np.dtype(
    [
        ("start_ms", "i8"),
        ("end_ms", "i8"),
        ("grid_kwh", "f8"),
        ("requested_kw", "f4"),
        ("refused_kw", "f4"),
        ("visit", "i4"),
        ("previous_row", "i4"),
    ]
)

# A battery's time on a charger: a vehicle's stay, or a swap battery's time on the rack.
VISIT = np.dtype(
    [
        ("battery", "i8"),
        ("start_ms", "i8"),
        ("end_ms", "i8"),
        ("start_kwh", "f8"),
        ("end_kwh", "f8"),
        ("wear", "f8"),
    ]
)

FULL_WITHIN_KWH = 1e-6
TAPER_STEP = 0.02
"""The share of its rating that a tapering battery gives up before that is handed on."""


@compiled
def _taper_line(battery: np.void) -> tuple[float, float]:
    """Under taper the battery gains `rate_per_h * (zero_kwh - stored)`."""
    span_kwh = (battery["capacity_kwh"] - battery["taper_from_kwh"]) / (1 - TAPER_FLOOR)
    rate_per_h = battery["max_charge_kw"] * battery["charge_efficiency"] / span_kwh
    return rate_per_h, battery["taper_from_kwh"] + span_kwh


@compiled
def _stored_after(battery: np.void, hours: float) -> float:
    stored, power_kw = battery["stored_kwh"], battery["setpoint_kw"]
    if power_kw <= 0:
        emptied = stored + power_kw * hours / battery["discharge_efficiency"]
        return max(emptied, min(battery["min_kwh"], stored))
    gain_kw = power_kw * battery["charge_efficiency"]
    reached = stored + gain_kw * hours
    if battery["taper_from_kwh"] < min(reached, battery["capacity_kwh"]):
        rate_per_h, zero_kwh = _taper_line(battery)
        bend_kwh = max(zero_kwh - gain_kw / rate_per_h, stored)
        if reached > bend_kwh:
            tapered_h = hours - (bend_kwh - stored) / gain_kw
            reached = zero_kwh - (zero_kwh - bend_kwh) * math.exp(-rate_per_h * tapered_h)
    return min(reached, max(battery["ceiling_kwh"], stored))


@compiled
def sustainable_kw(battery: np.void, power_kw: float, hours: float) -> float:
    """The most of `power_kw` that the battery can hold constant for `hours`."""
    stored = battery["stored_kwh"]
    if power_kw < 0:
        return max(
            power_kw, (battery["min_kwh"] - stored) * battery["discharge_efficiency"] / hours
        )
    gain_kw = max(battery["ceiling_kwh"] - stored, 0.0) / hours
    if battery["taper_from_kwh"] < battery["capacity_kwh"]:
        rate_per_h, zero_kwh = _taper_line(battery)
        gain_kw = min(gain_kw, rate_per_h * (zero_kwh - stored) / (1 + rate_per_h * hours))
    return min(power_kw, gain_kw / battery["charge_efficiency"])


@compiled
def _hours_until(battery: np.void, goal_kwh: float, power_kw: float) -> float:
    """How long a set point above 0 takes to bring a battery up to this charge."""
    stored, gain_kw = battery["stored_kwh"], power_kw * battery["charge_efficiency"]
    if battery["taper_from_kwh"] < min(goal_kwh, battery["capacity_kwh"]):
        rate_per_h, zero_kwh = _taper_line(battery)
        bend_kwh = max(zero_kwh - gain_kw / rate_per_h, stored)
        if goal_kwh > bend_kwh:
            tapered_h = math.log((zero_kwh - bend_kwh) / (zero_kwh - goal_kwh)) / rate_per_h
            return (bend_kwh - stored) / gain_kw + tapered_h
    return max(goal_kwh - stored, 0.0) / gain_kw


@compiled
def charge_time_h(batteries: np.ndarray, index: int) -> float:
    """The time to the target at the most that a battery can draw."""
    battery = batteries[index]
    return _hours_until(battery, battery["target_kwh"], battery["max_charge_kw"])


@compiled
def ability(battery: np.void, steady_h: float, taper_steady_h: float) -> tuple[float, float, float]:
    """The most and the least kW that a settled battery can draw, and its charge time.

    With `steady_h` above 0, it can hold those for so long; if it tapers, for `taper_steady_h`.
    """
    most_kw = least_kw = charge_h = 0.0
    stored, tapers = battery["stored_kwh"], battery["taper_from_kwh"] < battery["ceiling_kwh"]
    if battery["ceiling_kwh"] - stored > 1e-9:
        most_kw = battery["max_charge_kw"]
        if tapers:
            rate_per_h, zero_kwh = _taper_line(battery)
            most_kw = min(most_kw, rate_per_h * (zero_kwh - stored) / battery["charge_efficiency"])
        if steady_h > 0:
            most_kw = sustainable_kw(battery, most_kw, taper_steady_h if tapers else steady_h)
        charge_h = _hours_until(battery, battery["target_kwh"], battery["max_charge_kw"])
    if stored - battery["min_kwh"] > 1e-9 and battery["max_discharge_kw"] > 0:
        least_kw = -battery["max_discharge_kw"]
        if steady_h > 0:
            least_kw = sustainable_kw(battery, least_kw, steady_h)
    return most_kw, least_kw, charge_h


@compiled
def easing_in_ms(batteries: np.ndarray, indices: np.ndarray, times_ms: np.ndarray) -> float:
    """How soon the first settled battery stops, reaches its reserve, or tapers by a step.

    `times_ms` gets that of each.
    """
    soonest_ms = float(NEVER)
    for position, index in enumerate(indices):
        battery = batteries[index]
        power_kw, goal_kwh, hours = battery["setpoint_kw"], battery["ceiling_kwh"], np.inf
        if power_kw > 0:
            if battery["stored_kwh"] < battery["min_kwh"] - 1e-9:
                goal_kwh = min(goal_kwh, battery["min_kwh"])
            if battery["taper_from_kwh"] < goal_kwh:
                rate_per_h, zero_kwh = _taper_line(battery)
                eased_kw = power_kw - TAPER_STEP * battery["max_charge_kw"]
                eased_kwh = zero_kwh - eased_kw * battery["charge_efficiency"] / rate_per_h
                goal_kwh = min(goal_kwh, eased_kwh)
            hours = _hours_until(battery, goal_kwh, power_kw)
        elif power_kw < 0:
            spare_kwh = battery["stored_kwh"] - battery["min_kwh"]
            hours = spare_kwh * battery["discharge_efficiency"] / -power_kw
        times_ms[position] = hours * HOUR_MS
        soonest_ms = min(soonest_ms, times_ms[position])
    return soonest_ms


@compiled
def full_at_ms(batteries: np.ndarray, index: int) -> int:
    """When a battery will reach its ceiling at its present set point."""
    battery = batteries[index]
    if battery["setpoint_kw"] * battery["charge_efficiency"] <= 1e-9:
        return NEVER
    goal_kwh = battery["ceiling_kwh"] - FULL_WITHIN_KWH / 2
    hours = _hours_until(battery, goal_kwh, battery["setpoint_kw"])
    return battery["since_ms"] + math.ceil(hours * HOUR_MS)


@compiled
def all_full_at_ms(batteries: np.ndarray, indices: np.ndarray) -> np.ndarray:
    times_ms = np.empty(len(indices), np.int64)
    for position, index in enumerate(indices):
        times_ms[position] = full_at_ms(batteries, index)
    return times_ms


@compiled
def are_idle(batteries: np.ndarray, indices: np.ndarray) -> bool:
    for index in indices:
        battery = batteries[index]
        if battery["requested_kw"] or battery["target_kwh"] - battery["stored_kwh"] > 1e-9:
            return False
    return True


@compiled
def settle(batteries: np.ndarray, index: int, now_ms: int, ledger: np.ndarray, rows: int) -> int:
    """Runs a battery at its set point up to now, and records it. Returns the ledger's length."""
    battery = batteries[index]
    since_ms, battery["since_ms"] = battery["since_ms"], now_ms
    if battery["requested_kw"] == 0 or now_ms == since_ms:
        return rows
    stored = _stored_after(battery, (now_ms - since_ms) / HOUR_MS)
    gain_kwh, battery["stored_kwh"] = stored - battery["stored_kwh"], stored
    row = ledger[rows]
    row["start_ms"], row["end_ms"], row["visit"] = since_ms, now_ms, battery["visit"]
    row["requested_kw"], row["refused_kw"] = battery["requested_kw"], battery["refused_kw"]
    if gain_kwh >= 0:
        row["grid_kwh"] = gain_kwh / battery["charge_efficiency"]
    else:
        row["grid_kwh"] = gain_kwh * battery["discharge_efficiency"]
        battery["has_discharged"] = 1
    row["previous_row"], battery["last_row"] = battery["last_row"], rows
    return rows + 1


@compiled
def settle_all(
    batteries: np.ndarray,
    indices: np.ndarray,
    now_ms: int,
    ledger: np.ndarray,
    rows: int,
    first_open_row: int,
    steady: bool,
) -> int:
    """A battery's last row is lengthened if it is open and alike, which keeps the ledger short.

    With `steady`, its power must be the same too.
    """
    for index in indices:
        battery = batteries[index]
        last_row = battery["last_row"]
        if battery["requested_kw"] == 0:  # as most are, and a call costs more
            battery["since_ms"] = now_ms
            continue
        if settle(batteries, index, now_ms, ledger, rows) == rows:
            continue
        if last_row >= first_open_row and _joined(ledger[last_row], ledger[rows], steady):
            battery["last_row"] = last_row
        else:
            rows += 1
    return rows


@compiled
def metered(ledger: np.ndarray, first: int, end: int) -> tuple[float, float]:
    """The net kWh of these rows, and the kWh fed in."""
    net_kwh = fed_kwh = 0.0
    for row in range(first, end):
        net_kwh += ledger[row]["grid_kwh"]
        fed_kwh += max(-ledger[row]["grid_kwh"], 0.0)
    return net_kwh, fed_kwh


@compiled
def _joined(row: np.void, after: np.void, steady: bool) -> bool:
    is_alike = (
        row["end_ms"] == after["start_ms"]
        and row["requested_kw"] == after["requested_kw"]
        and (row["grid_kwh"] == 0) == (after["grid_kwh"] == 0)
    )
    if is_alike and steady:
        rate = row["grid_kwh"] / (row["end_ms"] - row["start_ms"])
        is_alike = abs(rate * (after["end_ms"] - after["start_ms"]) - after["grid_kwh"]) < 1e-9
    if is_alike:
        share = (after["end_ms"] - after["start_ms"]) / (after["end_ms"] - row["start_ms"])
        row["refused_kw"] += share * (after["refused_kw"] - row["refused_kw"])
        row["end_ms"] = after["end_ms"]
        row["grid_kwh"] += after["grid_kwh"]
    return is_alike


@compiled
def connect(
    batteries: np.ndarray,
    index: int,
    visits: np.ndarray,
    visit: int,
    now_ms: int,
    past_target: bool,
) -> None:
    battery, record = batteries[index], visits[visit]
    battery["ceiling_kwh"] = battery["max_kwh"] if past_target else battery["target_kwh"]
    battery["visit"], battery["since_ms"], battery["last_row"] = visit, now_ms, -1
    battery["has_discharged"] = 0
    record["battery"] = index
    record["start_ms"] = now_ms
    record["start_kwh"] = battery["stored_kwh"]


@compiled
def disconnect(
    batteries: np.ndarray,
    visits: np.ndarray,
    visit: int,
    now_ms: int,
    ledger: np.ndarray,
    rows: int,
) -> tuple[int, float]:
    """Returns the ledger's length, and the kW that the battery was set to."""
    index = visits[visit]["battery"]
    rows, battery = settle(batteries, index, now_ms, ledger, rows), batteries[index]
    before_kw = battery["setpoint_kw"]
    battery["requested_kw"] = battery["refused_kw"] = battery["setpoint_kw"] = 0.0
    visits[visit]["end_ms"] = now_ms
    note_state(batteries, visits, visit, ledger)
    return rows, before_kw


@compiled
def note_state(batteries: np.ndarray, visits: np.ndarray, visit: int, ledger: np.ndarray) -> None:
    record = visits[visit]
    battery = batteries[record["battery"]]
    record["end_kwh"] = battery["stored_kwh"]
    record["wear"] = wear_of_visit(battery, ledger) if battery["has_discharged"] else 0.0
