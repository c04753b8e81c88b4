"""Checks the units' output and the record of regulation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.policy.regulation import STEP_H, STEPS_PER_HOUR
from cosim.world.regulation import STEP_MS, RegulationStage

if TYPE_CHECKING:
    from cosim.world.day_ahead import DayAheadStage
    from cosim.world.network import Network

TOLERANCE_MW = 1e-6


def audit_commitment(stage: "DayAheadStage", network: "Network") -> dict[str, Any]:
    unit_mw = network.values[:, network.limits.outputs]
    found = {"no_output_while_off": np.sum((np.abs(unit_mw) > TOLERANCE_MW) & ~stage.is_on)}
    return found | (_audit_regulation(stage.regulation) if stage.regulation else {})


def _audit_regulation(stage: RegulationStage) -> dict[str, Any]:
    units = ~stage.is_fleet
    unit_mw = stage.delivered_mw[:, units]
    beyond_mw = np.maximum(unit_mw - stage.up_mw[:, units], -unit_mw - stage.down_mw[:, units])
    too_fast_mw = np.abs(np.diff(unit_mw, axis=0, prepend=0)) - stage.units.regulation_ramp_mw
    unmetered = 0
    for column, site, base_kw in zip(
        np.flatnonzero(stage.is_fleet), stage.fleets, stage.base_kw.T, strict=True
    ):
        ledger = site.chargers.ledger
        metered_kwh = np.bincount(ledger["start_ms"] // STEP_MS, ledger["grid_kwh"], len(base_kw))
        holds = stage.up_mw[:, column] + stage.down_mw[:, column] > 0
        delivered_mw = holds * (base_kw - metered_kwh / STEP_H) / 1000
        unmetered += int(
            np.sum(~(np.abs(delivered_mw - stage.delivered_mw[:, column]) <= TOLERANCE_MW))
        )
    return {
        "regulation_capacity": np.sum(beyond_mw > TOLERANCE_MW),
        "regulation_ramps": np.sum(too_fast_mw > TOLERANCE_MW),
        "regulation_meter": unmetered,
        "regulation_money": _mispriced(stage),
    }


def _mispriced(stage: RegulationStage) -> int:
    """A unit is paid for what it held, and a fleet for between what it was asked and held."""
    hour, units = np.arange(len(stage.signal_mw)) // STEPS_PER_HOUR, ~stage.is_fleet
    held_mw = stage.up_mw + stage.down_mw
    least_mw = np.where(units, held_mw, np.abs(stage.asked_mw))
    least, most = stage.prices.pay_per_mw[hour] * STEP_H * np.array([least_mw, held_mw])
    unit_mwh = stage.delivered_mw[:, None, units] * STEP_H * np.array([[1], [-1]])
    cost = (unit_mwh.clip(0) * stage.prices.deployment_cost_per_mwh[hour]).sum(axis=1)
    is_paid = np.isclose(stage.payment, np.clip(stage.payment, least, most))
    return int(np.sum(~is_paid) + np.sum(~np.isclose(stage.deployment_cost, cost)))
