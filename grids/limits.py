"""Every limit of a grid as one vector, so that checks and optimisers treat them alike."""

import copy

import numpy as np

from grids.connections import LINES
from grids.flow import Flow
from grids.grid import Grid


class Limits:
    """Bus voltages, branch loadings, units' active power, and reactive power at units' buses.

    `scale` is each quantity's natural size: an excess divided by it compares across kinds.
    With `units_may_stop`, a unit at 0 MW is off, and not below its minimum.
    With three phases, each bus and branch has an entry for each line.
    """

    def __init__(
        self,
        grid: Grid,
        min_voltage_pu: float | None = None,
        max_voltage_pu: float | None = None,
        max_loading_percent: float | None = None,
        units_may_stop: bool = False,
        phases: int = 1,
    ) -> None:
        units = grid.units
        self._units = units
        unit_buses, self._unit_bus = np.unique(units.bus, return_inverse=True)
        buses, branches = phases * len(grid.bus_names), phases * len(grid.branch_names)

        def chosen(override: float | None, own: np.ndarray) -> np.ndarray:
            return np.repeat(own if override is None else np.full(len(own), override), phases)

        by_line = [*(f"voltage at {name}" for name in grid.bus_names), *grid.branch_names]
        whole = [
            *grid.unit_names,
            *(f"reactive power at {grid.bus_names[bus]}" for bus in unit_buses),
        ]
        self.phases = phases
        self.elements = [name for name in by_line for _ in range(phases)] + whole
        self.lines = list(LINES if phases == 3 else [""]) * len(by_line) + [""] * len(whole)
        self.names = [
            f"{element} on {line}" if line else element
            for element, line in zip(self.elements, self.lines, strict=True)
        ]
        self.voltages = slice(0, buses)
        self.loadings = slice(buses, buses + branches)
        self.units = slice(buses + branches, len(self.names))
        self.outputs = slice(self.units.start, self.units.start + len(units.bus))
        """The part of `units` that is active power."""
        self.lower = np.concatenate(
            [
                chosen(min_voltage_pu, grid.min_voltage_pu),
                np.full(branches, -np.inf),
                units.min_mw,
                np.bincount(self._unit_bus, units.min_mvar),
            ]
        )
        self.upper = np.concatenate(
            [
                chosen(max_voltage_pu, grid.max_voltage_pu),
                chosen(max_loading_percent, grid.max_loading_percent),
                units.max_mw,
                np.bincount(self._unit_bus, units.max_mvar),
            ]
        )
        self.scale = np.full(len(self.names), max(grid.load_mw / len(units.bus), 1e-3))
        self.scale[self.voltages] = 0.1
        self.scale[self.loadings] = 100.0
        self._may_stop = self.units.start + np.flatnonzero(~units.is_slack & units_may_stop)

    def while_up(self, up_share: np.ndarray) -> "Limits":
        """A copy for units that are up for this share of the time, with any axes before theirs."""
        limits, units = copy.copy(self), self._units
        at_bus = self._unit_bus == np.arange(self._unit_bus.max() + 1)[:, None]
        holds_voltage = (up_share > 0) | units.is_slack

        def bounds(whole: np.ndarray, mvar: np.ndarray) -> np.ndarray:
            own = np.tile(whole, (*up_share.shape[:-1], 1))
            own[..., self.outputs] = np.where(up_share > 0, whole[self.outputs], 0) * up_share
            by_unit = np.where(holds_voltage, mvar, 0)
            for place, is_here in enumerate(at_bus, self.outputs.stop):
                own[..., place] = by_unit[..., is_here].sum(axis=-1)
            return own

        limits.lower = bounds(self.lower, units.min_mvar)
        limits.upper = bounds(self.upper, units.max_mvar)
        return limits

    def capped(self, most_mw: float) -> "Limits":
        """A copy in which no unit may give more."""
        limits = copy.copy(self)
        limits.lower, limits.upper = self.lower.copy(), self.upper.copy()
        for bound in (limits.lower, limits.upper):
            bound[self.outputs] = bound[self.outputs].clip(max=most_mw)
        return limits

    def values(self, flow: Flow) -> np.ndarray:
        """The limited quantities of a flow, in the order of `names`."""
        reactive_mvar = np.bincount(self._unit_bus, flow.unit_mvar)
        return np.concatenate([flow.voltage_pu, flow.loading_percent, flow.unit_mw, reactive_mvar])

    def excess(self, values: np.ndarray) -> np.ndarray:
        """How far each value lies outside its limits, relative to `scale`; 0 within them."""
        excess = np.maximum(values - self.upper, self.lower - values) / self.scale
        if len(self._may_stop):
            excess[..., self._may_stop] *= values[..., self._may_stop] != 0
        return np.where(excess > 1e-5, excess, 0.0)
