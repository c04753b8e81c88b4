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
        "ramp_excess_mw": _ramp_excess_mw(stage, unit_mw),
        "commitment_clipped_mwh": stage.clipped_mwh,
    }
    if regulation := stage.regulation:
        figures |= _tracking(regulation)
        for name, by_step in _regulation_costs(regulation).items():
            costs[f"regulation_{name}"] = float(by_step.sum())
        settlements = [simulation.settlements[site.name] for site in regulation.fleets]
        costs["regulation_wear_cost"] = float(sum(each.wear_cost.sum() for each in settlements))
    costs["system_cost"] = sum(costs.values())
    # A period whose flow did not converge has no fuel cost.
    return figures | {name: None if np.isnan(cost) else cost for name, cost in costs.items()}


def _imbalance_mwh(simulation: Simulation) -> np.ndarray:
    assert simulation.network is not None
    limits, values = simulation.network.limits, simulation.network.values
    beyond_mw = (limits.excess(values) * limits.scale)[:, limits.outputs]
    return beyond_mw.sum(axis=1) * simulation.timeline.step_h


def _unit_costs(simulation: Simulation) -> dict[str, np.ndarray]:
    """By period."""
    stage, network = simulation.day_ahead, simulation.network
    assert stage is not None and network is not None
    cost_per_h = stage.units.cost_per_h(network.values[:, network.limits.outputs]) * stage.is_on
    per_mwh = simulation.scenario.regulation.shortfall_cost_per_mwh
    return {
        "fuel_cost": cost_per_h.sum(axis=1) * simulation.timeline.step_h,
        "start_cost": stage.start_cost,
        "imbalance_cost": per_mwh * _imbalance_mwh(simulation),
    }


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


def _ramp_excess_mw(stage: "DayAheadStage", unit_mw: np.ndarray) -> float:
    """Of whole hours' mean outputs. A start or a stop may also jump the minimum output."""
    units, periods = stage.units, stage.periods_per_hour
    hours = len(unit_mw) // periods
    hourly_mw = unit_mw[: hours * periods].reshape(hours, periods, len(units)).mean(axis=1)
    switches = np.diff(stage.is_on[::periods][:hours], axis=0)
    allowed_mw = np.maximum(units.ramp_mw_per_h, units.min_mw * switches)
    excess_mw = np.abs(np.diff(hourly_mw, axis=0)) - allowed_mw
    return float(excess_mw[excess_mw > 1e-3].sum())


def _missed_mw(stage: RegulationStage) -> np.ndarray:
    return np.abs(stage.signal_mw - stage.delivered_mw.sum(axis=1))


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
    columns["vehicle_base_mw"] = stage.base_kw.sum(axis=1) / 1000
    columns |= {name: _by_step(each, stage) for name, each in _unit_costs(simulation).items()}
    columns |= {f"regulation_{name}": each for name, each in _regulation_costs(stage).items()}
    records["payment"] = stage.payment
    for number, seller in enumerate(stage.name):
        columns |= {f"{seller}.{name}": record[:, number] for name, record in records.items()}
    for site, base_kw, kwh in zip(stage.fleets, stage.base_kw.T, stage.stored_kwh.T, strict=True):
        columns |= {f"{site.name}.base_mw": base_kw / 1000, f"{site.name}.stored_kwh": kwh}
    return pd.DataFrame(columns)
