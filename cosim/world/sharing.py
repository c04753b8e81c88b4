"""Shares a site's limit anew within a period, for a policy that sets `shares_by`."""

from typing import get_args

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import HOUR_MS
from cosim.policy.roles import Sharing
from cosim.world import physics
from cosim.world.commands import scale_down

BY_REQUEST, *ORDERS = get_args(Sharing)
ORDER_NUMBERS = {way: number for number, way in enumerate(ORDERS)}
_ARRIVAL, _DEPARTURE, _LAXITY, _CHARGE_TIME = range(len(ORDERS))

# The rows of `abilities`, from `physics.ability`.
_MOST_KW, _CHARGE_H = range(2)


@compiled
def share(
    batteries: np.ndarray,
    indices: np.ndarray,
    limit_kw: float,
    beyond_kw: float,
    order: int,
    visits: np.ndarray,
    due_ms: np.ndarray,
    now_ms: int,
    step_ms: int,
    heap: np.ndarray,
    easing_ms: np.ndarray,
) -> tuple[float, float, bool, bool, float]:
    """Fits settled batteries' requests into the limit, and with an order from 0 hands on the rest.

    Returns the kW charging and discharging, whether anyone could use more, whether one direction
    relies on the other, and if either holds `physics.easing_in_ms`.
    """
    abilities = np.empty((2, len(indices)))
    charging_kw, discharging_kw, is_contested = _fit(
        batteries, indices, abilities, limit_kw, 0.0, 0.0
    )
    if max(charging_kw, discharging_kw) > beyond_kw:
        # No battery may stop before the next sharing, nor taper while it offsets exports.
        taper_ms = step_ms - now_ms % step_ms if discharging_kw > limit_kw else 1
        charging_kw, discharging_kw, is_contested = _fit(
            batteries, indices, abilities, limit_kw, 1 / HOUR_MS, taper_ms / HOUR_MS
        )
    if order >= 0 and not is_contested:
        spare_kw = limit_kw - charging_kw + discharging_kw
        spare_kw = spare_kw if spare_kw > 1e-9 else 0.0
        handed_kw, is_contested = hand_on(
            batteries, indices, abilities, spare_kw, order, visits, due_ms, now_ms, heap, easing_ms
        )
        charging_kw += handed_kw
    is_offset, soonest_ms = max(charging_kw, discharging_kw) > beyond_kw, 0.0
    if is_contested or is_offset:
        soonest_ms = physics.easing_in_ms(batteries, indices, easing_ms)
    return charging_kw, discharging_kw, is_contested, is_offset, soonest_ms


@compiled
def _fit(
    batteries: np.ndarray,
    indices: np.ndarray,
    abilities: np.ndarray,
    limit_kw: float,
    steady_h: float,
    taper_steady_h: float,
) -> tuple[float, float, bool]:
    """Grants what each can use of its request, scaling down the direction that breaks the limit.

    Fills in `abilities`. Returns the kW charging, the kW discharging, and whether it scaled.
    """
    charging_kw = discharging_kw = 0.0
    for position, index in enumerate(indices):
        battery = batteries[index]
        requested_kw = battery["requested_kw"]
        rated_kw = min(max(requested_kw, -battery["max_discharge_kw"]), battery["max_charge_kw"])
        most_kw, least_kw, charge_h = physics.ability(battery, steady_h, taper_steady_h)
        abilities[_MOST_KW, position], abilities[_CHARGE_H, position] = most_kw, charge_h
        power_kw = min(max(rated_kw, least_kw), most_kw)
        battery["setpoint_kw"], battery["refused_kw"] = power_kw, abs(requested_kw - rated_kw)
        charging_kw += max(power_kw, 0.0)
        discharging_kw += max(-power_kw, 0.0)
    if abs(charging_kw - discharging_kw) <= limit_kw:
        return charging_kw, discharging_kw, False
    kept_kw = scale_down(batteries, indices, charging_kw, discharging_kw, limit_kw)
    return kept_kw[0], kept_kw[1], True


@compiled
def rank_of(order: int, start_ms: int, left_ms: int, charge_h: float) -> float:
    """The lowest goes first. One that is past its declared time is due now, and has no laxity."""
    if order == _ARRIVAL:
        return float(start_ms)
    if order == _DEPARTURE:
        return float(left_ms) if left_ms > 0 else 0.0
    if order == _LAXITY:
        return np.rint(left_ms - charge_h * HOUR_MS) if left_ms > 0 else -np.inf
    return charge_h


@compiled
def hand_on(
    batteries: np.ndarray,
    indices: np.ndarray,
    abilities: np.ndarray,
    spare_kw: float,
    order: int,
    visits: np.ndarray,
    due_ms: np.ndarray,
    now_ms: int,
    heap: np.ndarray,
    rank: np.ndarray,
) -> tuple[float, bool]:
    """Raises set points by rank, ties in row order, and the requests with them.

    `heap` and `rank` are room to work in: the power is gone long before the line is in order.
    Returns the kW handed on, and whether anyone could use more.
    """
    waiting = 0
    for position in range(len(indices)):
        battery = batteries[indices[position]]
        wanted_kw = abilities[_MOST_KW, position] - battery["setpoint_kw"]
        if wanted_kw > 1e-9 and battery["requested_kw"] >= 0:
            if not spare_kw:
                return 0.0, True
            visit, charge_h = battery["visit"], abilities[_CHARGE_H, position]
            start_ms, left_ms = visits[visit]["start_ms"], due_ms[visit] - now_ms
            heap[waiting], rank[position] = position, rank_of(order, start_ms, left_ms, charge_h)
            waiting += 1
    for top in range(waiting // 2 - 1, -1, -1):
        _sink(heap, rank, top, waiting)
    handed_kw = 0.0
    while waiting:
        battery = batteries[indices[heap[0]]]
        wanted_kw = abilities[_MOST_KW, heap[0]] - battery["setpoint_kw"]
        more_kw = min(wanted_kw, spare_kw - handed_kw)
        battery["setpoint_kw"] += more_kw
        battery["requested_kw"] = max(battery["requested_kw"], battery["setpoint_kw"])
        handed_kw += more_kw
        if more_kw < wanted_kw:
            return handed_kw, True
        waiting -= 1
        heap[0] = heap[waiting]
        _sink(heap, rank, 0, waiting)
    return handed_kw, False


@compiled
def _sink(heap: np.ndarray, rank: np.ndarray, top: int, size: int) -> None:
    while True:
        first = top
        for child in range(2 * top + 1, min(2 * top + 3, size)):
            one, other = heap[child], heap[first]
            if rank[one] < rank[other] or (rank[one] == rank[other] and one < other):
                first = child
        if first == top:
            return
        heap[top], heap[first], top = heap[first], heap[top], first
