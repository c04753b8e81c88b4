"""Checks the balance of load and generation against the outages and the meters."""

import numpy as np

from cosim.base.timeline import HOUR_MS
from cosim.world.simulation import Simulation
from cosim.world.supply import PowerSupply


def audit_supply(supply: PowerSupply, simulation: Simulation) -> dict[str, int]:
    """In each period, the load that was served is within what the working units could give."""
    timeline, balance, units = simulation.timeline, supply.balance, supply.units
    edges_ms = np.arange(timeline.periods + 1) * timeline.step_ms
    able_mwh = np.zeros(timeline.periods)
    for unit, capacity_mw in enumerate(units.capacity_mw):
        own = supply.outages[supply.outages["thing"] == unit]
        up_h = np.full(timeline.periods, timeline.step_h)
        if len(own):
            marks_ms = np.column_stack([own["start_ms"], own["end_ms"]]).ravel()
            so_far_ms = np.cumsum(np.diff(marks_ms, prepend=0) * (np.arange(len(marks_ms)) % 2))
            up_h -= np.diff(np.interp(edges_ms, marks_ms, so_far_ms)) / HOUR_MS
        able_mwh += capacity_mw * up_h * (1 if supply.is_on is None else supply.is_on[:, unit])
    load_kw = simulation.conditions.base_load_kw[: timeline.periods] + simulation.meter_kw
    load_mwh = (load_kw / 1000 + supply.loss_mw + units.other_load_mw) * timeline.step_h
    served_mwh = load_mwh - balance.sums(balance.shed_mw, timeline.step_ms)
    slack_mwh = 1e-7 * (units.capacity_mw.sum() * timeline.step_h + np.abs(load_mwh).max())

    def count_unequal(mw: np.ndarray, mwh: np.ndarray) -> int:
        return int((~(np.abs(balance.sums(mw, timeline.step_ms) - mwh) <= slack_mwh)).sum())

    return {
        "failed_units_give_nothing": int((served_mwh > able_mwh + slack_mwh).sum())
        + count_unequal(balance.available_mw, able_mwh),
        "load_is_served_or_shed": count_unequal(balance.load_mw, load_mwh),
    }
