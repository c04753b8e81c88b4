"""Turns the day-ahead stage's view into hourly load and line limits."""

from typing import TYPE_CHECKING

import numpy as np

from agents.regulation.commitment import Lines
from cosim.policy.regulation import DayAheadObservation

if TYPE_CHECKING:
    from grids.units import Units


def by_hour(by_period: np.ndarray, now: DayAheadObservation, hours: int) -> np.ndarray:
    """Means over the first axis."""
    periods = round(1 / now.step_h)
    return by_period[: hours * periods].reshape(hours, periods, *by_period.shape[1:]).mean(axis=1)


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
    from grids.dc_model import dc_model

    return float(dc_model(now.network.grid).fixed_supply_mw.sum())


def losses_mw(now: DayAheadObservation, hours: int) -> np.ndarray:
    """By AC power flow at the start of each hour, under the last schedule. NaN if it diverges."""
    network = now.network
    agent_kw = np.reshape(list(now.agent_kw.values()), (-1, now.horizon))
    drawn_mw = network.base_load_mw.sum(axis=1) + agent_kw.sum(axis=0) / 1000 + fixed_mw(now)
    losses = np.full(hours, np.nan)
    for hour in range(hours):
        period = round(hour / now.step_h)
        values = network.values(period, agent_kw[:, period])
        if values is not None:
            generated_mw = values[network.limits.outputs].sum()
            losses[hour] = generated_mw - drawn_mw[period]
    return losses


def line_limits(
    now: DayAheadObservation,
    units: "Units",
    load_mw: np.ndarray,
    group_buses: list[int],
    group_mw: np.ndarray,
    margin: float,
) -> Lines:
    """The branches that some outputs and some charging, up to `group_mw`, could overload."""
    from grids.dc_model import dc_model

    model, limits = dc_model(now.network.grid), now.network.limits
    factors = model.factors
    limit_mw = (1 - margin) * model.limit_mw(limits.upper[limits.loadings])
    base_mw = model.flow_mw(load_mw).T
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
