"""Shares a site's limit anew within a period, for a policy that sets `shares_by`."""

from typing import get_args

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import HOUR_MS
from cosim.policy.roles import Sharing

BY_REQUEST, *ORDERS = get_args(Sharing)
_ARRIVAL, _DEPARTURE, _LAXITY, _CHARGE_TIME = range(len(ORDERS))

# The rows of `physics.abilities`.
_MOST_KW, _LEAST_KW, _CHARGE_H = range(3)


@compiled
def fit_requests(
    batteries: np.ndarray, indices: np.ndarray, abilities: np.ndarray, limit_kw: float
) -> tuple[float, float, bool]:
    """Grants what each can use of its request, scaling down the direction that breaks the limit.

    Returns the kW charging, the kW discharging, and whether it scaled.
    """
    charging_kw = discharging_kw = 0.0
    for position, index in enumerate(indices):
        battery = batteries[index]
        requested_kw = battery["requested_kw"]
        rated_kw = min(max(requested_kw, -battery["max_discharge_kw"]), battery["max_charge_kw"])
        power_kw = min(max(rated_kw, abilities[_LEAST_KW, position]), abilities[_MOST_KW, position])
        battery["setpoint_kw"], battery["refused_kw"] = power_kw, abs(requested_kw - rated_kw)
        charging_kw += max(power_kw, 0.0)
        discharging_kw += max(-power_kw, 0.0)
    net_kw = charging_kw - discharging_kw
    if abs(net_kw) <= limit_kw:
        return charging_kw, discharging_kw, False
    kept = (limit_kw + min(charging_kw, discharging_kw)) / max(charging_kw, discharging_kw)
    for index in indices:
        battery = batteries[index]
        if battery["setpoint_kw"] * net_kw > 0:
            battery["refused_kw"] += abs(battery["setpoint_kw"]) * (1 - kept)
            battery["setpoint_kw"] *= kept
    if net_kw > 0:
        return charging_kw * kept, discharging_kw, True
    return charging_kw, discharging_kw * kept, True


@compiled
def _rank(order: int, start_ms: int, left_ms: int, charge_h: float) -> float:
    """The lowest goes first. One that is past its declared time is due now, and has no laxity."""
    if order == _ARRIVAL:
        return float(start_ms)
    if order == _DEPARTURE:
        return float(left_ms) if left_ms > 0 else 0.0
    if order == _LAXITY:
        return np.rint(left_ms - charge_h * HOUR_MS) if left_ms > 0 else -np.inf
    return charge_h


@compiled
def ranks(
    order: int,
    visits: np.ndarray,
    connected: np.ndarray,
    due_ms: np.ndarray,
    abilities: np.ndarray,
    now_ms: int,
) -> np.ndarray:
    rank = np.empty(len(connected))
    for position, visit in enumerate(connected):
        start_ms, charge_h = visits[visit]["start_ms"], abilities[_CHARGE_H, position]
        rank[position] = _rank(order, start_ms, due_ms[visit] - now_ms, charge_h)
    return rank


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
            heap[waiting], rank[position] = position, _rank(order, start_ms, left_ms, charge_h)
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
