"""Turns requests into the set points that batteries and a site's limit allow."""

import numpy as np

from cosim.base.compiled import compiled
from cosim.world.physics import settle, sustainable_kw


@compiled
def command(
    batteries: np.ndarray,
    index: int,
    requested_kw: float,
    low_kw: float,
    high_kw: float,
    steady_h: float,
) -> float:
    """Gives a settled battery the part of a request that it and the site allow, and returns it.

    With `steady_h` above 0, that is no more than it can hold for so long.
    """
    battery = batteries[index]
    rated_kw = min(max(requested_kw, -battery["max_discharge_kw"]), battery["max_charge_kw"])
    bound_kwh = battery["ceiling_kwh"] if rated_kw > 0 else battery["min_kwh"]
    possible_kw = rated_kw if (bound_kwh - battery["stored_kwh"]) * rated_kw > 0 else 0.0
    if steady_h > 0 and possible_kw != 0:
        possible_kw = sustainable_kw(battery, possible_kw, steady_h)
    setpoint_kw = min(max(possible_kw, low_kw), high_kw)
    battery["requested_kw"], battery["setpoint_kw"] = requested_kw, setpoint_kw
    battery["refused_kw"] = abs(requested_kw - rated_kw) + abs(possible_kw - setpoint_kw)
    return setpoint_kw


@compiled
def command_all(
    batteries: np.ndarray,
    indices: np.ndarray,
    requested_kw: np.ndarray,
    limit_kw: float,
    hours: float,
) -> tuple[float, float, bool]:
    """Commands settled batteries, scaling down the direction that would break the site limit.

    Where one direction keeps within the limit only because the other offsets it, no battery may
    stop by itself, so all are held to what they can sustain for `hours`.
    Returns the kW charging, the kW discharging, and whether they are held so.
    """
    steady = False
    while True:
        charging_kw = discharging_kw = 0.0
        for position, index in enumerate(indices):
            power_kw = command(
                batteries, index, requested_kw[position], -np.inf, np.inf, hours * steady
            )
            charging_kw += max(power_kw, 0.0)
            discharging_kw += max(-power_kw, 0.0)
        offsetting = (
            min(charging_kw, discharging_kw) > 0 and max(charging_kw, discharging_kw) > limit_kw
        )
        if steady or not offsetting:
            break
        steady = True
    if abs(charging_kw - discharging_kw) > limit_kw:
        charging_kw, discharging_kw = scale_down(
            batteries, indices, charging_kw, discharging_kw, limit_kw
        )
    return charging_kw, discharging_kw, steady


@compiled
def scale_down(
    batteries: np.ndarray,
    indices: np.ndarray,
    charging_kw: float,
    discharging_kw: float,
    limit_kw: float,
) -> tuple[float, float]:
    """Cuts the larger direction to the limit, and returns the kW charging and discharging."""
    net_kw = charging_kw - discharging_kw
    kept = (limit_kw + min(charging_kw, discharging_kw)) / max(charging_kw, discharging_kw)
    for index in indices:
        battery = batteries[index]
        if battery["setpoint_kw"] * net_kw > 0:
            battery["refused_kw"] += abs(battery["setpoint_kw"]) * (1 - kept)
            battery["setpoint_kw"] *= kept
    if net_kw > 0:
        return charging_kw * kept, discharging_kw
    return charging_kw, discharging_kw * kept


@compiled
def change(
    batteries: np.ndarray,
    index: int,
    requested_kw: float,
    site_kw: float,
    limit_kw: float,
    steady_h: float,
    now_ms: int,
    ledger: np.ndarray,
    rows: int,
) -> tuple[int, float, float]:
    """Settles and commands one battery. Returns the ledger's length, and its old and new kW."""
    rows = settle(batteries, index, now_ms, ledger, rows)
    before_kw = batteries[index]["setpoint_kw"]
    others_kw = site_kw - before_kw
    low_kw, high_kw = min(-limit_kw - others_kw, 0.0), max(limit_kw - others_kw, 0.0)
    return rows, before_kw, command(batteries, index, requested_kw, low_kw, high_kw, steady_h)
