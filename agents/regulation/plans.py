"""A solved plan as the stage's answer and as a table, and the plan for when none is solved."""

import numpy as np
import pandas as pd

from agents.regulation.commitment import Capacities, CommitmentProblem, on_bounds
from agents.regulation.decomposition import Plan
from cosim.policy.regulation import STEPS_PER_HOUR, Commitment, DayAheadObservation


def commitment_of(plan: Plan, now: DayAheadObservation) -> Commitment:
    hours = plan.is_on.shape[1]
    owner = np.array([name for name, offer in now.fleets.items() for _ in offer.groups], object)

    def by_fleet(group_mw: np.ndarray) -> dict[str, np.ndarray]:
        return {name: 1000 * group_mw[owner == name].sum(axis=0) for name in now.fleets}

    return Commitment(
        is_on=plan.is_on.T,
        unit_mw=plan.output_mw.T,
        up_mw=plan.held.unit_mw[0].T,
        down_mw=plan.held.unit_mw[1].T,
        fleet_kw={
            name: base_kw + now.fleets[name].fixed_kw[:hours]
            for name, base_kw in by_fleet(plan.held.base_mw).items()
        },
        fleet_up_kw=by_fleet(plan.held.group_mw[0]),
        fleet_down_kw=by_fleet(plan.held.group_mw[1]),
    )


def every_unit(problem: CommitmentProblem) -> Plan:
    """The fallback: the same share of every unit's range, and no regulation or cost."""
    units, hours, is_on = problem.units, problem.hours, on_bounds(problem)[1] > 0
    low_mw, span_mw = units.min_mw[:, None] * is_on, (units.max_mw - units.min_mw)[:, None] * is_on
    share = (problem.load_mw - low_mw.sum(axis=0)) / np.maximum(span_mw.sum(axis=0), 1e-9)
    nothing = np.zeros((2, len(problem.groups), hours))
    held = Capacities(np.zeros((2, *is_on.shape)), nothing, nothing[0])
    return Plan(
        is_on, low_mw + span_mw * np.clip(share, 0, 1), held, {"penalties": np.zeros(hours)}
    )


def plan_table(plan: Plan, problem: CommitmentProblem, now: DayAheadObservation) -> pd.DataFrame:
    """A day's plan as it was made, a row an hour."""
    costs = dict(plan.costs)
    if now.fleets:
        fixed_mw = sum(offer.fixed_kw for offer in now.fleets.values()) / 1000
        costs["regulation_charging_cost"] = (
            costs.get("regulation_charging_cost", 0) + problem.price_per_mwh * fixed_mw
        )
    unit_mw, vehicle_mw = plan.held.unit_mw.sum(axis=1), plan.held.group_mw.sum(axis=1)
    signal_mwh = np.zeros(problem.hours)
    if scenarios := problem.scenarios:
        expected_mw = scenarios.probability @ np.abs(scenarios.signal_mw)
        signal_mwh = expected_mw.reshape(-1, STEPS_PER_HOUR).mean(axis=1)
    is_solved = np.isfinite(plan.bound)
    return pd.DataFrame(
        {
            "time_h": now.time_h + np.arange(problem.hours),
            "units_on": plan.is_on.sum(axis=0),
            "output_mw": plan.output_mw.sum(axis=0),
            "unit_up_mw": unit_mw[0],
            "unit_down_mw": unit_mw[1],
            "vehicle_up_mw": vehicle_mw[0],
            "vehicle_down_mw": vehicle_mw[1],
            "signal_mwh": signal_mwh,
            **costs,
            "cost": sum(costs.values()) if is_solved else np.nan,
        }
    )
