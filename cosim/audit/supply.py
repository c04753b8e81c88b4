"""Checks the balance of load and generation against the outages and the meters."""

import numpy as np

from cosim.base.timeline import HOUR_MS, Timeline
from cosim.world.regulation import STEP_MS
from cosim.world.simulation import Simulation
from cosim.world.supply import PowerSupply


def audit_supply(supply: PowerSupply, simulation: Simulation) -> dict[str, int]:
    """In each period, the load that was served is within what the working units could give."""
    timeline, balance, units = simulation.timeline, supply.balance, supply.units
    able_mwh = np.zeros(timeline.periods)
    for unit, capacity_mw in enumerate(units.capacity_mw):
        up_h = _up_h(supply.stops, unit, timeline)
        able_mwh += capacity_mw * up_h * (1 if supply.is_on is None else supply.is_on[:, unit])
    load_kw = simulation.conditions.base_load_kw[: timeline.periods] + simulation.meter_kw
    load_mwh = (load_kw / 1000 + supply.loss_mw + units.other_load_mw) * timeline.step_h
    if len(supply.signal_mw):
        load_mwh += supply.signal_mw.reshape(timeline.periods, -1).mean(axis=1) * timeline.step_h
    served_mwh = load_mwh - balance.sums(balance.shed_mw, timeline.step_ms)
    slack_mwh = 1e-7 * (units.capacity_mw.sum() * timeline.step_h + np.abs(load_mwh).max())

    def count_unequal(mw: np.ndarray, mwh: np.ndarray) -> int:
        return int((~(np.abs(balance.sums(mw, timeline.step_ms) - mwh) <= slack_mwh)).sum())

    found = {
        "failed_units_give_nothing": int((served_mwh > able_mwh + slack_mwh).sum())
        + count_unequal(balance.available_mw, able_mwh),
        "load_is_served_or_shed": count_unequal(balance.load_mw, load_mwh),
    }
    if simulation.network:
        found |= _audit_flows(supply, simulation, served_mwh, slack_mwh)
    return found


def _audit_flows(
    supply: PowerSupply, simulation: Simulation, served_mwh: np.ndarray, slack_mwh: float
) -> dict[str, int]:
    """The flow carries the load that was served, and nothing of a unit while it is down."""
    network, timeline, units = simulation.network, simulation.timeline, supply.units
    assert network is not None
    limits, own = network.limits, network.grid.units
    unit_mwh = network.values[:, limits.outputs] * timeline.step_h
    outside_mwh = 0.0 if units.in_network else units.other_load_mw * timeline.step_h
    unserved = np.abs(unit_mwh.sum(axis=1) + outside_mwh - served_mwh) > slack_mwh
    found = {"shed_load_leaves_the_flow": int(unserved.sum())}
    if not units.in_network:
        return found
    up_h = np.transpose([_up_h(supply.outages, unit, timeline) for unit in range(len(own.bus))])
    # The slack's bus takes a surplus that no unit can give up, and holds its voltage.
    is_down = (up_h < 1e-9) & ~own.is_slack
    beyond = (unit_mwh > units.capacity_mw * up_h + slack_mwh) & (up_h < timeline.step_h)
    wrong = np.sum(beyond | (is_down & (unit_mwh < -slack_mwh)))
    bus_mvar = network.values[:, limits.outputs.stop :].T
    for bus, mvar in zip(np.unique(own.bus), bus_mvar, strict=True):
        wrong += np.sum(is_down[:, own.bus == bus].all(axis=1) & (np.abs(mvar) > 1e-6))
    if stage := simulation.regulation:
        used_mw = (stage.up_mw + stage.down_mw + np.abs(stage.delivered_mw))[:, ~stage.is_fleet]
        for unit, start_ms, end_ms in supply.stops.tolist():
            wrong += np.count_nonzero(used_mw[-(-start_ms // STEP_MS) : end_ms // STEP_MS, unit])
    return found | {"failed_units_carry_no_power": int(wrong)}


def _up_h(outages: np.ndarray, unit: int, timeline: Timeline) -> np.ndarray:
    """In each period."""
    own = outages[outages["thing"] == unit]
    up_h = np.full(timeline.periods, timeline.step_h)
    if len(own):
        edges_ms = np.arange(timeline.periods + 1) * timeline.step_ms
        marks_ms = np.column_stack([own["start_ms"], own["end_ms"]]).ravel()
        so_far_ms = np.cumsum(np.diff(marks_ms, prepend=0) * (np.arange(len(marks_ms)) % 2))
        up_h -= np.diff(np.interp(edges_ms, marks_ms, so_far_ms)) / HOUR_MS
    return up_h
