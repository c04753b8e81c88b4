"""What a run of `swap` costs beyond its own metrics, for swap_stations.py."""

from typing import Any

import numpy as np
import pandas as pd

import cosim
from agents.swap.station import TrackPlan
from grids.loading import load_grid

FUEL_COST_SCALE = 30
"""As in `city`."""


def least_fuel_cost(generation_mw: np.ndarray) -> np.ndarray:
    """An hour's cost of each total output, with IEEE 30's units at equal marginal cost."""
    units = load_grid("ieee30").units
    fixed, linear, square = FUEL_COST_SCALE * units.cost.T
    kinks = np.sort(linear + 2 * square * np.array([units.min_mw, units.max_mw]), axis=None)

    def output_mw(marginal: np.ndarray) -> np.ndarray:
        return np.clip((marginal[:, None] - linear) / (2 * square), units.min_mw, units.max_mw)

    unit_mw = output_mw(np.interp(generation_mw, output_mw(kinks).sum(axis=1), kinks))
    return (fixed + linear * unit_mw + square * unit_mw**2).sum(axis=1)


def wear_of_deeper_cycles(overrides: dict[str, Any]) -> dict[str, float]:
    """A run's wear as counted, and as what discharging adds to the cycle that the drive began.

    A battery falls from full to its hand-in on the road, and on to its lowest charge on the rack.
    Smaller cycles are left out, so the second figure is a lower bound.
    """
    scenario = cosim.load_scenario("swap", overrides)
    lowest_kwh: dict[str, dict[int, float]] = {name: {} for name in scenario.stations}

    def watched(lowest: dict[int, float], **parameters: Any) -> TrackPlan:
        class Watched(TrackPlan):
            def decide(self, now: cosim.StationObservation) -> np.ndarray:
                for swap, kwh in zip(now.batteries.id, now.batteries.stored_kwh, strict=True):
                    lowest[swap] = min(kwh, lowest.get(swap, np.inf))
                return super().decide(now)

        return Watched(**parameters)

    policies = {
        f"stations.{name}.policy": watched(lowest_kwh[name], **station.policy.parameters)
        for name, station in scenario.stations.items()
    }
    result, model = (
        cosim.run("swap", overrides=overrides | policies),
        scenario.vehicle_models["swap"],
    )

    def cycle_cost(low_kwh: pd.Series) -> float:
        """By the wear law of docs/simulation.md."""
        depth = (model.max_soc - low_kwh / model.capacity_kwh).clip(lower=0)
        return 5.24e-4 * (depth**2.03).sum() * model.capacity_kwh * model.battery_cost_per_kwh

    added = 0.0
    for name, swaps in result.tables["swaps"].groupby("station"):
        handed_in_kwh = swaps.battery_in_kwh.reset_index(drop=True)
        low_kwh = np.fmin(handed_in_kwh, pd.Series(lowest_kwh[name]).reindex(handed_in_kwh.index))
        added += cycle_cost(low_kwh) - cycle_cost(handed_in_kwh)
    return {"counted": result.metrics["wear_cost"], "with_the_drive": added}
