"""Whole days of the scenario `pricing` in steady state, for cooperative_pricing.py."""

from dataclasses import dataclass

import pandas as pd
from scipy import stats

import cosim

UNMET_COST_PER_KWH = 2.0
"""The highest posted price."""


@dataclass(frozen=True)
class Days:
    """Runs from noon to noon, each without its first day, on which batteries find their level."""

    results: list[cosim.Result]
    hours: pd.DataFrame
    stays: pd.DataFrame
    """By run and `policy_id`, with each one's `cash` and `net`, and `alone` under `pricing`."""
    vehicle_days: int
    """In each run."""

    @classmethod
    def of(cls, changes: dict, runs: int, days: int) -> "Days":
        changes = changes | {"time.days": 1 + days}
        results = [cosim.run("pricing", seed=seed, overrides=changes) for seed in range(runs)]
        hours = pd.concat(
            each.timeseries.assign(run=run, day=each.timeseries.index // 24)[24:]
            for run, each in enumerate(results)
        )
        stays = pd.concat(dict(enumerate(map(_stays, results))), names=["run"])
        return cls(results, hours, stays, days * results[0].sessions.driver.nunique())

    def by_run(self) -> pd.DataFrame:
        """Money and energy for a vehicle and day, and the mean of each day's load figures."""
        sums = self.stays.groupby("run").sum(numeric_only=True)
        grid_cost = self.hours.groupby("run").energy_cost.sum()
        figures = sums.filter(regex="^(cash|net|wear_cost|.*alone|(gained|shortfall)_kwh)$")
        figures = figures.assign(aggregator=-sums.cash - grid_cost, coalition=-grid_cost)
        figures["coalition_net"] = figures.aggregator + figures.net
        load = self.hours.groupby(["run", "day"]).total_load_kw.agg(valley_kw="min", peak_kw="max")
        load["range_kw"] = load.peak_kw - load.valley_kw
        load["ratio"] = load.range_kw / load.peak_kw
        return (figures / self.vehicle_days).join(load.groupby("run").mean())

    def share_below(self, other: pd.Series) -> float:
        """The share of drivers whose net payoffs add up to less than these, by stay."""
        gain = (self.stays.net - other).groupby(["run", self.stays.driver]).sum()
        return float((gain < -1e-6).mean())


def _stays(result: cosim.Result) -> pd.DataFrame:
    stays = result.sessions.set_index("policy_id")
    stays = stays[stays.arrival >= result.timeseries.time[24]]
    cash = stays.side_payment - stays.bill
    stays = stays.assign(
        cash=cash,
        net=cash - stays.wear_cost - UNMET_COST_PER_KWH * stays.shortfall_kwh,
        gained_kwh=stays.departure_kwh - stays.arrival_kwh,
    )
    if "estate.payoffs" not in result.tables:
        return stays
    payoffs = result.tables["estate.payoffs"].set_index("policy_id")
    return stays.assign(alone=payoffs.driver_alone, aggregator_alone=payoffs.aggregator_alone)


def estimate(by_run: pd.Series) -> dict[str, float]:
    """The mean, and half of its 95% interval."""
    half = stats.t.ppf(0.975, len(by_run) - 1) * by_run.sem()
    return {"mean": float(by_run.mean()), "half_interval": float(half)}
