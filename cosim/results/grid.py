"""The grid's columns, tables and figures. docs/results.md and docs/feeder.md describe each."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cosim.results.violations import Violations
from cosim.world.simulation import Simulation
from grids.connections import CONNECTIONS

if TYPE_CHECKING:
    from cosim.world.network import Network
    from grids.grid import Grid
    from grids.limits import Limits


def grid_columns(simulation: Simulation) -> dict[str, Any]:
    """Those of the time series."""
    network, loads = simulation.network, simulation.conditions.bus_loads
    assert network is not None and loads is not None
    network.catch_up()
    voltages_pu = network.values[:, network.limits.voltages]
    columns = {
        "converged": ~np.isnan(network.loss_mw),
        "min_voltage_pu": np.fmin.reduce(voltages_pu, axis=1),
        "max_voltage_pu": np.fmax.reduce(voltages_pu, axis=1),
        "max_loading_percent": np.fmax.reduce(_loadings(network), axis=(1, 2), initial=np.nan),
        "loss_kw": network.loss_mw * 1000,
    }
    if network.phases == 3:
        columns["max_unbalance_percent"] = np.fmax.reduce(network.unbalance_percent, axis=1)
    if loads.lifted_mva.any():
        columns["generation_kw"] = loads.generation_kw[: simulation.timeline.periods]
    return columns


def grid_metrics(simulation: Simulation) -> dict[str, float | None]:
    network = simulation.network
    assert network is not None
    network.catch_up()
    limits, converged = network.limits, ~np.isnan(network.loss_mw)
    violations = Violations(network, simulation.timeline)
    broken, is_rated = violations.excess > 0, network.grid.has_ratings

    def extreme(pick: np.ufunc, values: np.ndarray) -> float | None:
        value = float(pick.reduce(values, axis=None, initial=np.nan))
        return None if np.isnan(value) else value

    voltages_pu, loadings = network.values[:, limits.voltages], network.values[:, limits.loadings]
    loss_kwh = float(network.loss_mw.sum()) * 1000 * simulation.timeline.step_h
    metrics = {
        "min_voltage_pu": extreme(np.fmin, voltages_pu),
        "max_voltage_pu": extreme(np.fmax, voltages_pu),
        "max_loading_percent": extreme(np.fmax, loadings) if is_rated else None,
        "loss_kwh": loss_kwh if converged.all() else None,
        "periods_voltage_violated": int(broken[:, limits.voltages].any(axis=1).sum()),
        "periods_overloaded": int(broken[:, limits.loadings].any(axis=1).sum()),
        "periods_unit_limit_violated": int(broken[:, limits.units].any(axis=1).sum()),
        "periods_not_converged": int((~converged).sum()),
        "periods_violated_without_vehicles": int(network.breached_anyway.sum()),
        "periods_violated_by_vehicles": int(violations.periods_by_vehicles.sum()),
    }
    if network.phases == 3:
        metrics["max_unbalance_percent"] = extreme(np.fmax, network.unbalance_percent)
    return metrics


def grid_tables(simulation: Simulation) -> dict[str, pd.DataFrame]:
    network = simulation.network
    if network is None:
        return {}
    network.catch_up()
    grid, limits, phases = network.grid, network.limits, network.phases
    times = simulation.timeline.times[: simulation.timeline.periods]

    def by_period(values: np.ndarray, names: list[str]) -> pd.DataFrame:
        table = pd.DataFrame(values, columns=names)
        table.insert(0, "time", times)
        return table

    voltages_pu, loadings = network.values[:, limits.voltages], _loadings(network)
    tables = {
        "voltages": by_period(_worst_voltages_pu(network), grid.bus_names),
        "loadings": by_period(loadings.max(axis=2), grid.branch_names),
        "units": by_period(network.values[:, limits.units], limits.names[limits.units]),
        "violations": _violations(Violations(network, simulation.timeline)),
        **element_tables(grid, limits),
    }
    if phases == 3:
        names = [name.removeprefix("voltage at ") for name in limits.names[limits.voltages]]
        tables["phase_voltages"] = by_period(voltages_pu, names)
        tables["phase_loadings"] = by_period(
            loadings.reshape(len(times), -1), limits.names[limits.loadings]
        )
        tables["unbalance"] = by_period(network.unbalance_percent, grid.bus_names)
    if grid.tap_changers:
        names = [grid.branch_name(each.kind, each.index) for each in grid.tap_changers]
        tables["taps"] = by_period(network.taps, names)
    return tables


def _loadings(network: "Network") -> np.ndarray:
    """By period, branch and phase. One without a rating has none."""
    percent = network.values[:, network.limits.loadings].reshape(
        len(network.values), -1, network.phases
    )
    return np.where(np.isfinite(network.grid.rating_mva)[:, None], percent, np.nan)


def _worst_voltages_pu(network: "Network") -> np.ndarray:
    """Each bus's lowest phase, unless its highest is further beyond a limit."""
    limits, phases = network.limits, network.phases
    voltages_pu = network.values[:, limits.voltages].reshape(len(network.values), -1, phases)
    lowest_pu, highest_pu = voltages_pu.min(axis=2), voltages_pu.max(axis=2)
    below_pu = limits.lower[limits.voltages][::phases] - lowest_pu
    above_pu = highest_pu - limits.upper[limits.voltages][::phases]
    return np.where(above_pu > np.maximum(below_pu, 0), highest_pu, lowest_pu)


def _violations(violations: Violations) -> pd.DataFrame:
    network, limits = violations.network, violations.network.limits_in()
    period, limit = np.nonzero(violations.excess)
    value = network.values[period, limit]
    lower, upper = (
        np.broadcast_to(bound, network.values.shape)[period, limit]
        for bound in (limits.lower, limits.upper)
    )
    periods, place = np.unique(period, return_inverse=True)
    columns = {
        "time": violations.timeline.times[period],
        "element": np.array(limits.elements, dtype=object)[limit],
        "value": value,
        "limit": np.clip(value, lower, upper),
        "without_vehicles": network.base_broken(periods)[place, limit],
        "value_without_vehicles": network.base_values(periods)[place, limit],
        "cause": violations.causes(period, limit),
    }
    if network.phases == 3:
        columns["phase"] = np.array([line or "all" for line in limits.lines], dtype=object)[limit]
    return pd.DataFrame(columns)


def element_tables(grid: "Grid", limits: "Limits") -> dict[str, pd.DataFrame]:
    phases = limits.phases
    names, (x, y) = np.array(grid.bus_names, dtype=object), grid.bus_coordinates.T
    return {
        "buses": pd.DataFrame(
            {
                "bus": names,
                "x": x,
                "y": y,
                "lower_limit_pu": limits.lower[limits.voltages][::phases],
                "upper_limit_pu": limits.upper[limits.voltages][::phases],
            }
        ),
        "branches": pd.DataFrame(
            {
                "branch": np.array(grid.branch_names, dtype=object),
                "from_bus": names[grid.branch_from],
                "to_bus": names[grid.branch_to],
                "closed": grid.is_closed,
                "rating_mva": np.where(np.isfinite(grid.rating_mva), grid.rating_mva, np.nan),
                "limit_percent": limits.upper[limits.loadings][::phases],
            }
        ),
    }


def stay_places(simulation: Simulation, name: str, stay: np.ndarray) -> dict[str, np.ndarray]:
    """Columns of the sessions table, where some fleet is spread over homes."""
    ties, network = simulation.ties, simulation.network
    if not (
        ties and network and any(s.is_spread for s in simulation.scenario.aggregators.values())
    ):
        return {}
    ports = next(tie for tie in ties.sites if tie.site.name == name).of_stays()[stay]
    connection, bus = np.divmod(ports, len(network.grid.bus_names))
    return {
        "bus": np.array(network.grid.bus_names, dtype=object)[bus],
        "phases": np.array(CONNECTIONS, dtype=object)[connection],
    }
