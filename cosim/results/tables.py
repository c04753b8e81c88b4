"""A run's tables. docs/results.md describes each."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.results.adequacy import adequacy_columns, loss_of_load_table
from cosim.results.grid import grid_columns, grid_tables, stay_places
from cosim.results.outages import outage_tables
from cosim.results.regulation import regulation_table
from cosim.results.sites import site_columns, site_tables
from cosim.results.stays import StayAccounts
from cosim.results.swaps import swap_table
from cosim.world.aggregator import AggregatorSite
from cosim.world.equipped_site import EquippedSite
from cosim.world.simulation import Simulation


def run_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    stays = [
        own.table(simulation.settlements[own.site.name]).assign(
            **stay_places(simulation, own.site.name, own.stay)
        )
        for own in map(StayAccounts.of, simulation.aggregators)
    ]
    no_stays = pd.DataFrame({"id": np.zeros(0, object), "delivered_kwh": np.zeros(0)})
    tables = {
        "timeseries": _timeseries(simulation),
        "sessions": _stacked(stays) if stays else no_stays,
    }
    tables |= site_tables(simulation)
    if simulation.stations:
        tables["swaps"] = _stacked([swap_table(site) for site in simulation.stations])
    if simulation.regulation:
        tables["regulation"] = regulation_table(simulation.regulation, simulation)
    if simulation.supply:
        tables["loss_of_load"] = loss_of_load_table(simulation.supply)
    return tables | outage_tables(simulation) | grid_tables(simulation)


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
    if simulation.supply:
        columns |= adequacy_columns(simulation.supply)
    if network:
        columns |= grid_columns(simulation)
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
            **(site_columns(site) if isinstance(site, EquippedSite) else {}),
        }
        columns |= {f"{site.name}.{name}": values for name, values in own.items()}
        if isinstance(site, AggregatorSite):
            columns[f"{site.name}.retail_per_kwh"] = site.tariff.retail_per_kwh[:periods]
    return pd.DataFrame(columns)
