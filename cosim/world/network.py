"""The real grid: an AC power flow each period on what was executed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim.base.timeline import Timeline
from cosim.policy.network import NetworkModel
from cosim.scenario.dispatcher import GridSettings
from cosim.world.conditions import Conditions
from cosim.world.supply import PowerSupply
from grids.committed import CommittedFlow, SetPoints
from grids.connections import connection_number
from grids.flow import Flow, Point, PowerFlow, Taps
from grids.grid import Grid
from grids.limit_rows import FeederLimits, LimitRows
from grids.limits import Limits
from grids.power_flow import power_flow

MOST_WAITING_VALUES = 250_000
"""Periods times limits that wait for one batch, which bounds its memory."""


class _Period(NamedTuple):
    number: int
    agent_mw: np.ndarray
    unit_mw: np.ndarray | None


class Network:
    """A period that does not converge keeps NaN for all its values.

    Flows wait, and are solved together when the run ends or someone needs them.
    """

    def __init__(
        self,
        grid: Grid,
        settings: GridSettings,
        buses: list[int],
        conditions: Conditions,
        timeline: Timeline,
        is_committed: bool = False,
        supply: PowerSupply | None = None,
    ) -> None:
        assert conditions.bus_loads is not None
        self.grid, self.buses, self.phases = grid, buses, settings.phases
        self.supply = supply
        self._conditions, self._loads = conditions, conditions.bus_loads
        self.solver = power_flow(grid, self.phases)
        self.limits = Limits(
            grid,
            settings.min_voltage_pu,
            settings.max_voltage_pu,
            settings.max_loading_percent,
            is_committed,
            self.phases,
        )
        periods = timeline.periods
        self.values = np.full((periods, len(self.limits.names)), np.nan)
        self.loss_mw = np.full(periods, np.nan)
        self.unbalance_percent = np.full(
            (periods, len(grid.bus_names) * (self.phases == 3)), np.nan
        )
        self.taps = np.full((periods, len(grid.tap_changers)), np.nan)
        self.breached_anyway = np.zeros(periods, dtype=bool)
        """Where a limit is broken, whether one would be without any vehicle too."""
        self.set_points: dict[int, SetPoints] = {}
        """The day-ahead stage's schedule, by period."""
        # The dispatcher's trials must leave no trace in the real solver.
        self._trial_solver = power_flow(grid, self.phases)
        self._waiting: list[_Period] = []
        self._added_loads: list[tuple[int, np.ndarray, Callable[[int], np.ndarray]]] = []
        self.spread_agents([(np.array([bus]), np.ones(1)) for bus in buses])
        self._commitments: dict[int, tuple[SetPoints, float]] = {}
        """Of the periods played, with the signal's MW."""
        self._first_taps: list[Taps] = []
        self._base_values: dict[int, np.ndarray] = {}

    def ports(self, buses: ArrayLike, connections: Sequence[str]) -> np.ndarray:
        """A number for each pair of a bus's position and a connection, such as "L2" or "L1-L3"."""
        numbers = np.array([connection_number(name) for name in connections], dtype=int)
        return np.asarray(buses, dtype=int) + numbers * len(self.grid.bus_names) * (
            self.phases == 3
        )

    def add_load(
        self, bus: int, true_kw: np.ndarray, forecast_kw: Callable[[int], np.ndarray]
    ) -> None:
        """More base load, by period, with a way to get its forecast at the start of one."""
        self._added_loads.append((bus, true_kw, forecast_kw))

    def spread_agents(self, places: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Tells the dispatcher's model each agent's ports, and the share of its power at each."""
        self._agent_shares = np.zeros((len(places), len(self._loads.lifted_mva)))
        for shares, (ports, weights) in zip(self._agent_shares, places, strict=True):
            shares[ports] = weights

    def run_flow(
        self,
        period: int,
        agent_kw: ArrayLike,
        unit_mw: np.ndarray | None,
        signal_mw: float = 0.0,
        ports: np.ndarray | None = None,
    ) -> None:
        """Takes the power executed at each of `ports`: by default all lines at each site's bus.

        A commitment goes before `unit_mw`. The signal is load, spread as the network's is.
        """
        at = np.array(self.buses, dtype=int) if ports is None else ports
        agent_mw = np.bincount(at, np.asarray(agent_kw), len(self._loads.lifted_mva)) / 1000
        if points := self.set_points.get(period):
            self.catch_up()
            self._commitments[period] = points, signal_mw
        self._waiting.append(_Period(period, agent_mw, None if unit_mw is None else unit_mw.copy()))
        is_full = len(self._waiting) * len(self.limits.names) >= MOST_WAITING_VALUES
        if points or is_full or period == len(self.values) - 1:
            self.catch_up()

    def catch_up(self) -> None:
        """Solves the flows that wait."""
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        periods = np.array([each.number for each in waiting])
        points = [
            Point(
                base.load_scale,
                base.added_mw + own.agent_mw,
                base.unit_mw if own.unit_mw is None else own.unit_mw,
            )
            for base, own in zip(self._base_points(periods), waiting, strict=True)
        ]
        flows = self._under_commitment(self.solver, periods[0]).solve_each(points)
        for period, flow in zip(periods.tolist(), flows, strict=True):
            self._first_taps.append(self.solver.taps)
            if flow is not None:
                self._record(period, flow)
        is_unsafe = self.limits.excess(self.values[periods]).any(axis=1)
        unsafe = periods[is_unsafe | np.isnan(self.loss_mw[periods])]
        self.breached_anyway[unsafe] = self.base_broken(unsafe).any(axis=1)

    def base_broken(self, periods: np.ndarray | None = None) -> np.ndarray:
        """Whether the base load alone breaks each limit (a column) in these periods, or in all.

        If its flow does not converge, it breaks them all.
        """
        self.catch_up()
        values = self.base_values(np.arange(len(self._first_taps)) if periods is None else periods)
        return (self.limits.excess(values) > 0) | np.isnan(values).all(axis=1, keepdims=True)

    def base_values(self, periods: np.ndarray) -> np.ndarray:
        """As `values`, under the base load alone. Taps start where the period found them."""
        self.catch_up()
        alike: dict[tuple[Taps, int], list[int]] = {}
        most = max(MOST_WAITING_VALUES // len(self.limits.names), 1)
        for period in sorted(set(periods.tolist()) - self._base_values.keys()):
            batch = -1 - period if period in self._commitments else period // most
            alike.setdefault((self._first_taps[period], batch), []).append(period)
        unknown = np.full(len(self.limits.names), np.nan)
        for (taps, _), group in alike.items():
            self._trial_solver.taps = taps
            solver = self._under_commitment(self._trial_solver, group[0])
            points = self._base_points(np.array(group))
            flows = [solver.solve(*each) for each in points] if taps else solver.solve_each(points)
            for period, flow in zip(group, flows, strict=True):
                self._base_values[period] = self.limits.values(flow) if flow else unknown
        self._trial_solver.taps = self.solver.taps
        return np.reshape(
            [self._base_values[each] for each in periods.tolist()], (-1, len(unknown))
        )

    def limit_rows(
        self, ports: np.ndarray, draw_kw: ArrayLike, feed_kw: ArrayLike = 0.0, margin: float = 0.0
    ) -> Callable[[int, int], LimitRows]:
        """Gives the rows for a period and a number of periods from it, under forecast load.

        There is a column for each of `ports`, whose power lies between `-feed_kw` and `draw_kw`.
        All agents' power must be in the columns. Raises `GridError` for what is no feeder.
        """
        largest_kw = (np.full(len(ports), each, float) for each in (draw_kw, feed_kw))
        solver = power_flow(self.grid, self.phases)
        feeder = FeederLimits(solver, self.limits, self._loads.ports, ports, *largest_kw)

        def rows(period: int, count: int) -> LimitRows:
            load_scale, added_mw = self.forecast(period)
            return feeder.rows(load_scale[:count] * (1 + margin), added_mw[:count])

        return rows

    def forecast(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The `load_scale` and `added_mw` that are expected in each period of the horizon."""
        conditions, loads = self._conditions, self._loads
        ahead, bias = conditions.ahead(period), conditions.load_bias(period)
        extra_mva = loads.extra_mva(ahead, conditions.is_perfect) * bias[:, None]
        added_mw = extra_mva - loads.lifted_mva
        for bus, _, forecast_kw in self._added_loads:
            added_mw[:, bus] += forecast_kw(period) / 1000
        return loads.scale[ahead] * bias, added_mw

    def model(self, period: int) -> NetworkModel:
        """The dispatcher's view: the same grid, under forecast load."""
        if self.grid.tap_changers:
            self.catch_up()
        committed = {
            each - period: CommittedFlow(self._trial_solver, points)
            for each, points in self.set_points.items()
        }
        unit_mw = self._loads.unit_mw
        return NetworkModel(
            self.limits,
            self._trial_solver,
            self._agent_shares,
            *self.forecast(period),
            committed,
            self._loads.lifted_mva.real,
            None if unit_mw is None else unit_mw[self._conditions.ahead(period)].copy(),
        )

    def _base_points(self, periods: np.ndarray) -> list[Point]:
        loads, grid = self._loads, self.grid
        added_mw = loads.extra_mva(periods) - loads.lifted_mva
        for bus, true_kw, _ in self._added_loads:
            added_mw[:, bus] += true_kw[periods] / 1000
        points = []
        for period, added in zip(periods.tolist(), added_mw, strict=True):
            if period in self._commitments:
                signal_mw = self._commitments[period][1]
                added[: len(grid.bus_names)] += signal_mw * grid.bus_load_mw / (grid.load_mw or 1.0)
            unit_mw = None if loads.unit_mw is None else loads.unit_mw[period]
            points.append(Point(loads.scale[period], added, unit_mw))
        return points

    def _under_commitment(self, solver: PowerFlow, period: int) -> PowerFlow:
        commitment = self._commitments.get(period)
        return CommittedFlow(solver, commitment[0]) if commitment else solver

    def _record(self, period: int, flow: Flow) -> None:
        self.values[period], self.loss_mw[period] = self.limits.values(flow), flow.loss_mw
        self.taps[period] = self.solver.taps = flow.taps
        if flow.unbalance_percent is not None:
            self.unbalance_percent[period] = flow.unbalance_percent
