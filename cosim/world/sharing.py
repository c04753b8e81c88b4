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
def ranks(
    order: int,
    visits: np.ndarray,
    connected: np.ndarray,
    due_ms: np.ndarray,
    abilities: np.ndarray,
    now_ms: int,
) -> np.ndarray:
    """The lowest goes first. One that is past its declared time is due now, and has no laxity."""
    rank = np.empty(len(connected))
    for position, visit in enumerate(connected):
        left_ms, charge_h = max(due_ms[visit] - now_ms, 0), abilities[_CHARGE_H, position]
        if order == _ARRIVAL:
            rank[position] = visits[visit]["start_ms"]
        elif order == _DEPARTURE:
            rank[position] = left_ms
        elif order == _LAXITY:
            rank[position] = np.rint(left_ms - charge_h * HOUR_MS) if left_ms else -np.inf
        else:
            rank[position] = charge_h
    return rank


@compiled
def hand_on(
    batteries: np.ndarray,
    indices: np.ndarray,
    abilities: np.ndarray,
    line: np.ndarray,
    spare_kw: float,
) -> tuple[float, bool]:
    """Raises set points in turn, and the requests with them.

    Returns the kW handed on, and whether anyone could use more.
    """
    handed_kw = 0.0
    for position in line:
        battery = batteries[indices[position]]
        wanted_kw = abilities[_MOST_KW, position] - battery["setpoint_kw"]
        if wanted_kw > 1e-9 and battery["requested_kw"] >= 0:
            more_kw = min(wanted_kw, spare_kw - handed_kw)
            battery["setpoint_kw"] += more_kw
            battery["requested_kw"] = max(battery["requested_kw"], battery["setpoint_kw"])
            handed_kw += more_kw
            if more_kw < wanted_kw:
                return handed_kw, True
    return handed_kw, False
