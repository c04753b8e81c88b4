"""The real grid: an AC power flow each period on what was executed."""

import numpy as np

from cosim.base.timeline import Timeline
from cosim.policy.network import NetworkModel
from cosim.scenario.dispatcher import GridSettings
from cosim.world.conditions import Conditions
from grids.committed import CommittedFlow, SetPoints
from grids.grid import Grid
from grids.limits import Limits
from grids.power_flow import power_flow


class Network:
    """A period that does not converge keeps NaN for all its values."""

    def __init__(
        self,
        grid: Grid,
        settings: GridSettings,
        buses: list[int],
        conditions: Conditions,
        timeline: Timeline,
        is_committed: bool = False,
    ) -> None:
        self.grid, self.buses, self._conditions = grid, buses, conditions
        self.solver = power_flow(grid)
        self.limits = Limits(
            grid,
            settings.min_voltage_pu,
            settings.max_voltage_pu,
            settings.max_loading_percent,
            is_committed,
        )
        self.values = np.full((timeline.periods, len(self.limits.names)), np.nan)
        self.loss_mw = np.full(timeline.periods, np.nan)
        self.breached_anyway = np.zeros(timeline.periods, dtype=bool)
        """Where a limit is broken, whether one would be without any vehicle too."""
        self.set_points: dict[int, SetPoints] = {}
        """The day-ahead stage's schedule, by period."""
        # The dispatcher's trials must leave no trace in the real solver.
        self._trial_solver = power_flow(grid)

    def model(self, period: int) -> NetworkModel:
        """The dispatcher's view: the same grid, under forecast load."""
        ahead, bias = self._conditions.ahead(period), self._conditions.load_bias(period)
        load_scale = self._conditions.load_scale[ahead] * bias
        added_mw = self._bus_change_mw(ahead) * bias[:, None]
        committed = {
            each - period: CommittedFlow(self._trial_solver, points)
            for each, points in self.set_points.items()
        }
        return NetworkModel(
            self.limits, self._trial_solver, tuple(self.buses), load_scale, added_mw, committed
        )

    def run_flow(
        self, period: int, agent_kw: list[float], unit_mw: np.ndarray | None, signal_mw: float = 0.0
    ) -> None:
        """A commitment goes before `unit_mw`. The signal is load, spread as the network's is."""
        load_scale = self._conditions.load_scale[period]
        base_mw = self._bus_change_mw(slice(period, period + 1))[0]
        agent_mw = np.bincount(np.array(self.buses, int), agent_kw, len(base_mw)) / 1000
        solver, trial_solver = self.solver, self._trial_solver
        if points := self.set_points.get(period):
            solver, trial_solver = (CommittedFlow(each, points) for each in (solver, trial_solver))
            unit_mw = None
            base_mw += signal_mw * self.grid.bus_load_mw / (self.grid.load_mw or 1.0)
        flow = solver.solve(load_scale, base_mw + agent_mw, unit_mw)
        if flow is not None:
            self.values[period], self.loss_mw[period] = self.limits.values(flow), flow.loss_mw
        if flow is None or self.limits.excess(self.values[period]).any():
            bare = trial_solver.solve(load_scale, base_mw)
            self.breached_anyway[period] = (
                bare is None or self.limits.excess(self.limits.values(bare)).any()
            )

    def _bus_change_mw(self, periods: slice) -> np.ndarray:
        change_mw = np.zeros((periods.stop - periods.start, len(self.grid.bus_names)))
        for bus, change_kw in self._conditions.bus_change_kw.items():
            change_mw[:, bus] = change_kw[periods] / 1000
        return change_mw
