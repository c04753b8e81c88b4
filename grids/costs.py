"""Units' costs are quadratic here, and some files give them in pieces."""

import copy
import functools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandapower as pp

if TYPE_CHECKING:
    from grids.grid import Grid


@functools.lru_cache(maxsize=8)
def with_scaled_costs(grid: "Grid", factor: float) -> "Grid":
    """A grid whose `units` cost `factor` times as much. The given one is shared, so it stays."""
    if factor == 1:
        return grid
    scaled, units = copy.copy(grid), grid.units
    scaled.units = replace(
        units,
        cost=factor * units.cost,
        hot_start_cost=factor * units.hot_start_cost,
        cold_start_cost=factor * units.cold_start_cost,
    )
    return scaled


def make_costs_quadratic(net: pp.pandapowerNet) -> list[str]:
    """Replaces the piecewise linear costs of active power."""
    notes = []
    for cost in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        start_mw, end_mw, per_mwh = np.array(cost.points, dtype=float).T
        per_h = np.cumsum([start_mw[0] * per_mwh[0], *((end_mw - start_mw) * per_mwh)])
        net.pwl_cost = net.pwl_cost.drop(cost.Index)
        notes += add_cost_through(net, cost.et, cost.element, np.append(start_mw[0], end_mw), per_h)
    return notes


def add_cost_through(
    net: pp.pandapowerNet, kind: str, element: int, power_mw: np.ndarray, cost_per_h: np.ndarray
) -> list[str]:
    """Adds the convex quadratic nearest to a piecewise linear cost. Says so if it differs."""
    along_mw = np.linspace(power_mw.min(), power_mw.max(), 50)
    along = np.interp(along_mw, power_mw, cost_per_h)
    powers = np.vander(along_mw, 3, increasing=True)
    terms = np.linalg.lstsq(powers, along)[0]
    if terms[2] < 0:
        terms = np.append(np.linalg.lstsq(powers[:, :2], along)[0], 0)
    pp.create_poly_cost(
        net, element, kind, terms[1], terms[0], cp2_eur_per_mw2=terms[2], check=False
    )
    if np.allclose(powers @ terms, along, atol=1e-6):
        return []
    return ["costs in pieces, or of a higher degree, were replaced by the nearest quadratic ones."]
