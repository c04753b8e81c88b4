"""The figures and tables of the day-ahead and regulation stages."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cosim.policy.regulation import STEP_H
from cosim.world.regulation import STEP_MS, RegulationStage
from cosim.world.simulation import Simulation

if TYPE_CHECKING:
    from cosim.world.day_ahead import DayAheadStage

SHORT_FROM = 0.01
"""A step is short if it misses the signal by this share of the history's standard deviation."""
NOTES = {
    "imbalance_mwh": "The committed units could not match the load, by {:,.4g} MWh. The slack "
    "went beyond its limits instead, and system_cost counts that as imbalance_cost.",
    "shed_cost": "system_cost has {:,.6g} as shed_cost, for the energy not served at "
    "regulation.shortfall_cost_per_mwh. That energy is no part of imbalance_mwh.",
    "regulation_shed_mwh": "{:,.4g} MWh of the signal were missed while load was shed. They are in "
    "both regulation_shortfall_mwh and energy_not_served_mwh, and are left out of shed_cost.",
    "ramp_excess_mw": "From hour to hour, units moved {:,.4g} MW beyond their ramps in all. "
    "No cost counts that.",
    "commitment_clipped_mwh": "The day-ahead stage scheduled {:,.4g} MWh of output and capacity "
    "beyond limits, which was clipped.",
    "regulation_clipped_mwh": "The regulation stage deployed {:,.4g} MWh beyond the ranges of "
    "units and fleets, which was clipped.",
    "regulation_range_clipped_mwh": "Fleets stated ranges {:,.4g} MWh beyond their ratings and "
    "site limits, which were clipped.",
}
"""For each of these metrics that is not 0."""


def commitment_notes(metrics: Mapping[str, float | None]) -> list[str]:
    return [note.format(metrics[name]) for name, note in NOTES.items() if metrics.get(name)]


def commitment_metrics(simulation: Simulation) -> dict[str, float | None]:
    """The realised cost, in the parts that the day-ahead stage plans with."""
    stage, network = simulation.day_ahead, simulation.network
    assert stage is not None and network is not None
    unit_mw = network.values[:, network.limits.outputs]
    costs = {name: float(each.sum()) for name, each in _unit_costs(simulation).items()}
    figures: dict[str, float | None] = {
        "imbalance_mwh": float(_imbalance_mwh(simulation).sum()),
        "ramp_excess_mw": _ramp_excess_mw(stage, unit_mw, _up_share(simulation)),
        "commitment_clipped_mwh": stage.clipped_mwh,
    }
    if regulation := stage.regulation:
        figures |= _tracking(regulation)
        if simulation.supply:
            figures["regulation_shed_mwh"] = float(_missed_and_shed_mwh(simulation).sum())
        for name, by_step in _regulation_costs(regulation).items():
            costs[f"regulation_{name}"] = float(by_step.sum())
        settlements = [simulation.settlements[site.name] for site in regulation.fleets]
        costs["regulation_wear_cost"] = float(sum(each.wear_cost.sum() for each in settlements))
    costs["system_cost"] = sum(costs.values())
    # A period whose flow did not converge has no fuel cost.
    return figures | {name: None if np.isnan(cost) else cost for name, cost in costs.items()}


def _imbalance_mwh(simulation: Simulation) -> np.ndarray:
    assert simulation.network is not None
    limits, values = simulation.network.limits_in(), simulation.network.values
    beyond_mw = (limits.excess(values) * limits.scale)[:, limits.outputs]
    return beyond_mw.sum(axis=1) * simulation.timeline.step_h


def _unit_costs(simulation: Simulation) -> dict[str, np.ndarray]:
    """By period."""
    stage, network = simulation.day_ahead, simulation.network
    assert stage is not None and network is not None
    up_share = _up_share(simulation)
    running_mw = network.values[:, network.limits.outputs] / np.where(up_share > 0, up_share, 1)
    cost_per_h = stage.units.cost_per_h(running_mw) * stage.is_on * up_share
    per_mwh = simulation.scenario.regulation.shortfall_cost_per_mwh
    costs = {
        "fuel_cost": cost_per_h.sum(axis=1) * simulation.timeline.step_h,
        "start_cost": stage.start_cost,
        "imbalance_cost": per_mwh * _imbalance_mwh(simulation),
    }
    if supply := simulation.supply:
        shed_mwh = supply.balance.sums(supply.balance.shed_mw, simulation.timeline.step_ms)
        costs["shed_cost"] = per_mwh * (shed_mwh - _missed_and_shed_mwh(simulation)).clip(min=0)
    return costs


def _up_share(simulation: Simulation) -> np.ndarray:
    """Of each period, for each unit."""
    stage, network = simulation.day_ahead, simulation.network
    assert stage is not None and network is not None
    return network.failing.up_share if network.failing else np.ones(stage.is_on.shape)


def _missed_and_shed_mwh(simulation: Simulation) -> np.ndarray:
    """By period, the up signal that was missed as load which was shed."""
    stage, supply = simulation.regulation, simulation.supply
    if stage is None or supply is None:
        return np.zeros(simulation.timeline.periods)
    shed_mwh = supply.balance.sums(supply.balance.shed_mw, STEP_MS)
    both_mwh = np.minimum(_lacking_mw(stage).clip(min=0) * STEP_H, shed_mwh)
    return both_mwh.reshape(-1, stage.steps_per_period).sum(axis=1)


def _regulation_costs(stage: RegulationStage) -> dict[str, np.ndarray]:
    """By step."""
    periods = len(stage.signal_mw) // stage.steps_per_period
    charging_cost = sum((site.energy_cost for site in stage.fleets), np.zeros(periods))
    return {
        "unit_payments": stage.payment[:, ~stage.is_fleet].sum(axis=1),
        "vehicle_payments": stage.payment[:, stage.is_fleet].sum(axis=1),
        "deployment_cost": stage.deployment_cost.sum(axis=1),
        "charging_cost": _by_step(charging_cost, stage),
        "shortfall_cost": stage.market.shortfall_cost_per_mwh * _missed_mw(stage) * STEP_H,
    }


def _by_step(by_period: np.ndarray, stage: RegulationStage) -> np.ndarray:
    return np.repeat(by_period / stage.steps_per_period, stage.steps_per_period)


def _ramp_excess_mw(stage: "DayAheadStage", unit_mw: np.ndarray, up_share: np.ndarray) -> float:
    """Of whole hours' mean outputs. A start or a stop may also jump the minimum output.

    A unit's own failure is no ramp.
    """
    units, periods = stage.units, stage.periods_per_hour
    hours = len(unit_mw) // periods
    hourly_mw = unit_mw[: hours * periods].reshape(hours, periods, len(units)).mean(axis=1)
    switches = np.diff(stage.is_on[::periods][:hours], axis=0)
    allowed_mw = np.maximum(units.ramp_mw_per_h, units.min_mw * switches)
    excess_mw = np.abs(np.diff(hourly_mw, axis=0)) - allowed_mw
    is_whole = (up_share[: hours * periods] == 1).reshape(hours, periods, len(units)).all(axis=1)
    return float(excess_mw[(excess_mw > 1e-3) & is_whole[1:] & is_whole[:-1]].sum())


def _lacking_mw(stage: RegulationStage) -> np.ndarray:
    """Of the signal alone. What is delivered goes first to load that the units cannot serve."""
    delivered_mw = stage.delivered_mw.sum(axis=1)
    spare_mw = delivered_mw - np.minimum(stage.signal_mw, 0)
    return stage.signal_mw - delivered_mw + np.clip(spare_mw, 0, stage.called_mw)


def _missed_mw(stage: RegulationStage) -> np.ndarray:
    return np.abs(_lacking_mw(stage))


def _tracking(stage: RegulationStage) -> dict[str, float | None]:
    missed_mw = _missed_mw(stage)
    asked_mwh = float(np.abs(stage.signal_mw).sum()) * STEP_H
    missed_mwh = float(missed_mw.sum()) * STEP_H
    mileage_mw = np.abs(np.diff(stage.delivered_mw, axis=0, prepend=0)).sum(axis=0)
    return {
        "regulation_requested_mwh": asked_mwh,
        "regulation_shortfall_mwh": missed_mwh,
        "regulation_steps_short": int(
            (missed_mw > SHORT_FROM * stage.market.history_mw.std() + 1e-9).sum()
        ),
        "regulation_score": max(1 - missed_mwh / asked_mwh, 0.0) if asked_mwh else None,
        "regulation_unit_mileage_mw": float(mileage_mw[~stage.is_fleet].sum()),
        "regulation_vehicle_mileage_mw": float(mileage_mw[stage.is_fleet].sum()),
        "regulation_clipped_mwh": stage.clipped_mwh,
        "regulation_range_clipped_mwh": stage.range_clipped_mwh,
    }


def regulation_table(stage: RegulationStage, simulation: Simulation) -> pd.DataFrame:
    """A row every 5 minutes."""
    columns = {
        "time": simulation.timeline.timestamps(np.arange(len(stage.signal_mw)) * STEP_MS),
        "signal_mw": stage.signal_mw,
        "shortfall_mw": _missed_mw(stage),
    }
    records = {"mw": stage.delivered_mw, "up_mw": stage.up_mw, "down_mw": stage.down_mw}
    for kind, which in (("unit", ~stage.is_fleet), ("vehicle", stage.is_fleet)):
        for name, record in records.items():
            columns[f"{kind}_{name}"] = record[:, which].sum(axis=1)
    columns["vehicle_asked_mw"] = stage.asked_mw[:, stage.is_fleet].sum(axis=1)
    if stage.reserve:
        columns["called_mw"] = stage.called_mw
    columns["vehicle_base_mw"] = stage.base_kw.sum(axis=1) / 1000
    columns |= {name: _by_step(each, stage) for name, each in _unit_costs(simulation).items()}
    columns |= {f"regulation_{name}": each for name, each in _regulation_costs(stage).items()}
    records["payment"] = stage.payment
    for number, seller in enumerate(stage.name):
        columns |= {f"{seller}.{name}": record[:, number] for name, record in records.items()}
    for site, base_kw, kwh in zip(stage.fleets, stage.base_kw.T, stage.stored_kwh.T, strict=True):
        columns |= {f"{site.name}.base_mw": base_kw / 1000, f"{site.name}.stored_kwh": kwh}
    return pd.DataFrame(columns)
