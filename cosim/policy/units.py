"""Generating units as a policy sees them: read-only arrays, one entry each."""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cosim.policy.observations import read_only

if TYPE_CHECKING:
    from grids.grid import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Units:
    """Ten times the network's load stands in for a missing limit. Only a slack draws power then."""

    name: tuple[str, ...]
    bus: np.ndarray
    is_slack: np.ndarray
    min_mw: np.ndarray
    max_mw: np.ndarray
    cost: np.ndarray
    """A row a unit: money per h, per MWh, and per MW squared and h."""
    ramp_mw_per_h: np.ndarray
    min_up_h: np.ndarray
    min_down_h: np.ndarray
    hot_start_cost: np.ndarray
    cold_start_cost: np.ndarray
    cooling_h: np.ndarray
    """A start is hot for this long after the minimum down time."""

    def __len__(self) -> int:
        return len(self.name)

    @property
    def regulation_ramp_mw(self) -> np.ndarray:
        """How far each can move in the 5 minutes between two signals, and so the most it holds."""
        return self.ramp_mw_per_h / 12

    def cost_per_h(self, unit_mw: np.ndarray) -> np.ndarray:
        """The cost of running at `unit_mw`, whose last axis is the units."""
        fixed, linear, square = self.cost.T
        return fixed + linear * unit_mw + square * unit_mw**2


@functools.lru_cache(maxsize=8)
def units_of(grid: "Grid") -> Units:
    own, far_mw = grid.units, 10 * max(grid.load_mw, 1.0)
    columns = vars(own) | {
        "min_mw": np.where(np.isinf(own.min_mw), -far_mw * own.is_slack, own.min_mw),
        "max_mw": np.nan_to_num(own.max_mw, posinf=far_mw),
        "ramp_mw_per_h": np.nan_to_num(own.ramp_mw_per_h, posinf=far_mw),
    }
    shown = columns.keys() & Units.__dataclass_fields__.keys()
    return Units(
        name=tuple(grid.unit_names), **{name: read_only(columns[name].copy()) for name in shown}
    )


@functools.lru_cache(maxsize=64)
def units_left(units: Units, is_up: tuple[bool, ...], most_mw: float) -> Units:
    """One that is down can give nothing, and costs nothing. None can give more than `most_mw`."""
    up = np.array(is_up)
    cost = np.column_stack([units.cost[:, 0] * up, units.cost[:, 1:]])
    min_mw, max_mw = (
        read_only(up * each.clip(max=most_mw)) for each in (units.min_mw, units.max_mw)
    )
    return replace(units, min_mw=min_mw, max_mw=max_mw, cost=read_only(cost))
