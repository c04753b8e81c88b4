"""A network's operating points without its agents: the true ones, and their forecast."""

from collections.abc import Callable

import numpy as np

from cosim.world.conditions import Conditions
from grids.flow import Point
from grids.grid import Grid


class BasePoints:
    """The network's own loads, the sites' buildings, and `other_mw` of constant load."""

    def __init__(self, grid: Grid, conditions: Conditions, other_mw: float) -> None:
        assert conditions.bus_loads is not None
        self._grid, self._conditions, self._loads = grid, conditions, conditions.bus_loads
        self._other_mw = other_mw
        self._added_loads: list[tuple[int, np.ndarray, Callable[[int], np.ndarray]]] = []

    def add_load(
        self, bus: int, true_kw: np.ndarray, forecast_kw: Callable[[int], np.ndarray]
    ) -> None:
        """More base load, by period, with a way to get its forecast at the start of one."""
        self._added_loads.append((bus, true_kw, forecast_kw))

    def of(self, periods: list[int], signals_mw: list[float]) -> list[Point]:
        """A regulation signal is load."""
        loads = self._loads
        added_mw = loads.extra_mva(np.array(periods)) - loads.lifted_mva
        for bus, true_kw, _ in self._added_loads:
            added_mw[:, bus] += true_kw[periods] / 1000
        points = []
        for period, signal_mw, added in zip(periods, signals_mw, added_mw, strict=True):
            self._spread(added, self._other_mw + signal_mw)
            unit_mw = None if loads.unit_mw is None else loads.unit_mw[period]
            points.append(Point(loads.scale[period], added, unit_mw))
        return points

    def forecast(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        conditions, loads = self._conditions, self._loads
        ahead, bias = conditions.ahead(period), conditions.load_bias(period)
        extra_mva = loads.extra_mva(ahead, conditions.is_perfect) * bias[:, None]
        added_mw = extra_mva - loads.lifted_mva
        self._spread(added_mw, self._other_mw)
        for bus, _, forecast_kw in self._added_loads:
            added_mw[:, bus] += forecast_kw(period) / 1000
        return loads.scale[ahead] * bias, added_mw

    def _spread(self, added_mw: np.ndarray, load_mw: float) -> None:
        """Adds a load that is spread as the network's is."""
        grid = self._grid
        if load_mw and grid.load_mw:
            added_mw[..., : len(grid.bus_names)] += load_mw * grid.bus_load_mw / grid.load_mw
