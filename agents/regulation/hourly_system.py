"""Turns the day-ahead stage's view into hourly load and line limits."""

import numpy as np

from agents.regulation.commitment import Lines
from cosim.policy.regulation import DayAheadObservation, by_hour


def bus_load_mw(now: DayAheadObservation, hours: int) -> np.ndarray:
    """What the loads and agents at each bus (a column) draw in each hour, but for the groups."""
    network = now.network
    load_mw = by_hour(network.base_load_mw, now, hours)
    for bus, (name, agent_kw) in zip(network.agent_buses, now.agent_kw.items(), strict=True):
        own_kw = now.fleets[name].fixed_kw if name in now.fleets else by_hour(agent_kw, now, hours)
        load_mw[:, bus] += own_kw[:hours] / 1000
    return load_mw


def fixed_mw(now: DayAheadObservation) -> float:
    """What the network's other elements draw, less its static generation."""
    dc = now.network.dc
    return float(dc.supply_mw(np.zeros(dc.factors.shape[1])).sum())


def line_limits(
    now: DayAheadObservation,
    load_mw: np.ndarray,
    group_buses: list[int],
    group_mw: np.ndarray,
    margin: float,
) -> Lines:
    """The branches that some outputs and some charging, up to `group_mw`, could overload."""
    units, dc = now.units, now.network.dc
    factors, limit_mw, base_mw = dc.factors, (1 - margin) * dc.limit_mw, dc.flow_mw(load_mw).T
    by_unit = factors[:, units.bus]
    by_group = -factors[:, group_buses]
    low_mw, high_mw = np.minimum(units.min_mw, 0), units.max_mw
    reach_mw = [
        sign * base_mw
        + np.maximum(sign * by_unit * low_mw, sign * by_unit * high_mw).sum(axis=1, keepdims=True)
        + np.maximum(sign * by_group, 0) @ group_mw
        for sign in (1, -1)
    ]
    kept = np.max(reach_mw, axis=(0, 2)) > limit_mw
    return Lines(
        limit_mw=limit_mw[kept],
        base_mw=base_mw[kept],
        unit_factors=by_unit[kept].round(9),
        group_factors=by_group[kept].round(9),
    )
