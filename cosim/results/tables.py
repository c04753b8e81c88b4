"""A run's tables. docs/results.md describes each."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cosim.results.regulation import regulation_table
from cosim.results.stays import StayAccounts
from cosim.results.swaps import swap_table
from cosim.world.aggregator import AggregatorSite
from cosim.world.simulation import Simulation

if TYPE_CHECKING:
    from cosim.world.network import Network


def run_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    stays = [
        StayAccounts.of(site).table(simulation.settlements[site.name])
        for site in simulation.aggregators
    ]
    no_stays = pd.DataFrame({"id": np.zeros(0, object), "delivered_kwh": np.zeros(0)})
    tables = {
        "timeseries": _timeseries(simulation),
        "sessions": _stacked(stays) if stays else no_stays,
    }
    if simulation.stations:
        tables["swaps"] = _stacked([swap_table(site) for site in simulation.stations])
    if simulation.regulation:
        tables["regulation"] = regulation_table(simulation.regulation, simulation)
    return tables | _grid_tables(simulation)


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _timeseries(simulation: Simulation) -> pd.DataFrame:
    timeline, conditions, network = simulation.timeline, simulation.conditions, simulation.network
    periods = timeline.periods
    ev_kw = simulation.ev_kw
    columns: dict[str, Any] = {
        "time": timeline.times[:periods],
        "ev_kw": ev_kw,
        "base_load_kw": conditions.base_load_kw[:periods],
        "total_load_kw": conditions.base_load_kw[:periods] + simulation.meter_kw,
        "price_per_kwh": conditions.price_per_kwh[:periods],
        "energy_cost": sum((site.energy_cost for site in simulation.sites), np.zeros(periods)),
    }
    if network:
        values, limits = network.values, network.limits
        columns |= {
            "converged": ~np.isnan(network.loss_mw),
            "min_voltage_pu": np.fmin.reduce(values[:, limits.voltages], axis=1),
            "max_voltage_pu": np.fmax.reduce(values[:, limits.voltages], axis=1),
            "max_loading_percent": np.fmax.reduce(_loadings(network), axis=1, initial=np.nan),
            "loss_kw": network.loss_mw * 1000,
        }
    for site in simulation.sites:
        ledger = site.chargers.ledger
        shares = (ledger["end_ms"] - ledger["start_ms"]) / timeline.step_ms
        requested_kw = np.bincount(
            ledger["start_ms"] // timeline.step_ms, ledger["requested_kw"] * shares, periods
        )
        own = {
            "kw": site.power_kw,
            "meter_kw": site.meter_kw,
            "requested_kw": requested_kw.astype(float),
            "plan_kw": site.plan_kw,
            **site.counts,
        }
        columns |= {f"{site.name}.{name}": values for name, values in own.items()}
        if isinstance(site, AggregatorSite):
            columns[f"{site.name}.retail_per_kwh"] = site.tariff.retail_per_kwh[:periods]
    return pd.DataFrame(columns)


def _loadings(network: "Network") -> np.ndarray:
    """By period and branch. One without a rating has none."""
    return np.where(
        np.isfinite(network.grid.rating_mva), network.values[:, network.limits.loadings], np.nan
    )


def _grid_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    network = simulation.network
    if network is None:
        return {}
    from grids.topology import bus_coordinates

    grid, limits = network.grid, network.limits
    times = simulation.timeline.times[: simulation.timeline.periods]

    def by_period(values: np.ndarray, names: list[str]) -> pd.DataFrame:
        table = pd.DataFrame(values, columns=names)
        table.insert(0, "time", times)
        return table

    names, (x, y) = np.array(grid.bus_names, dtype=object), bus_coordinates(grid.net).T
    period, limit = np.nonzero(limits.excess(network.values))
    value = network.values[period, limit]
    return {
        "voltages": by_period(network.values[:, limits.voltages], grid.bus_names),
        "loadings": by_period(_loadings(network), grid.branch_names),
        "units": by_period(network.values[:, limits.units], limits.names[limits.units]),
        "violations": pd.DataFrame(
            {
                "time": times[period],
                "element": np.array(limits.names, dtype=object)[limit],
                "value": value,
                "limit": np.clip(value, limits.lower[limit], limits.upper[limit]),
            }
        ),
        "buses": pd.DataFrame(
            {
                "bus": names,
                "x": x,
                "y": y,
                "lower_limit_pu": limits.lower[limits.voltages],
                "upper_limit_pu": limits.upper[limits.voltages],
            }
        ),
        "branches": pd.DataFrame(
            {
                "branch": np.array(grid.branch_names, dtype=object),
                "from_bus": names[grid.branch_from],
                "to_bus": names[grid.branch_to],
                "closed": grid.is_closed,
                "rating_mva": np.where(np.isfinite(grid.rating_mva), grid.rating_mva, np.nan),
                "limit_percent": limits.upper[limits.loadings],
            }
        ),
    }
