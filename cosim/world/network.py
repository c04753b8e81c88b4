"""The real grid: an AC power flow each period on what was executed."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim.base.timeline import Timeline
from cosim.policy.network import NetworkModel
from cosim.policy.units import units_left, units_of
from cosim.scenario.dispatcher import GridSettings
from cosim.world.base_points import BasePoints
from cosim.world.conditions import Conditions
from cosim.world.failing_units import FailingUnits
from cosim.world.supply import PowerSupply
from grids.committed import SetPoints, committed_flow
from grids.connections import connection_number
from grids.flow import Flow, Point, PowerFlow, Taps
from grids.grid import Grid
from grids.limit_rows import FeederLimits, LimitRows
from grids.limits import Limits
from grids.outage_flow import OutageFlow, Spell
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
        periods, self._step_ms = timeline.periods, timeline.step_ms
        lifted_mva = self._loads.lifted_mva
        self.failing = FailingUnits(supply, grid, lifted_mva, self.phases) if supply else None
        other_mw = supply.units.other_load_mw if supply and supply.units.in_network else 0.0
        self.base = BasePoints(grid, conditions, other_mw)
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
        bases, set_points = self._base_points(periods.tolist()), self._set_points(periods[0])
        points = [
            Point(
                base.load_scale,
                base.added_mw + own.agent_mw,
                base.unit_mw if own.unit_mw is None else own.unit_mw,
            )
            for base, own in zip(bases, waiting, strict=True)
        ]
        flows = (
            self.failing.flows(self.solver, int(periods[0]), bases, points, set_points)
            if self.failing
            else committed_flow(self.solver, set_points).solve_each(points)
        )
        for period, flow in zip(periods.tolist(), flows, strict=True):
            self._first_taps.append(self.solver.taps)
            if flow is not None:
                self._record(period, flow)
        is_unsafe = self.limits_in(periods).excess(self.values[periods]).any(axis=1)
        if len(unsafe := periods[is_unsafe | np.isnan(self.loss_mw[periods])]):
            self.breached_anyway[unsafe] = self.base_broken(unsafe).any(axis=1)

    def limits_in(self, periods: np.ndarray | slice = slice(None)) -> Limits:
        """With a row of bounds for each of these periods, if a unit was down in any."""
        if self.failing and ((up_share := self.failing.up_share[periods]) < 1).any():
            return self.limits.while_up(up_share)
        return self.limits

    def base_broken(self, periods: np.ndarray | None = None) -> np.ndarray:
        """Whether the base load alone breaks each limit (a column) in these periods, or in all.

        If its flow does not converge, it breaks them all.
        """
        self.catch_up()
        periods = np.arange(len(self._first_taps)) if periods is None else periods
        values = self.base_values(periods)
        is_broken = self.limits_in(periods).excess(values) > 0
        return is_broken | np.isnan(values).all(axis=1, keepdims=True)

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
            points = dict(zip(group, self._base_points(group), strict=True))
            batches = [{period: point} for period, point in points.items()] if taps else [points]
            flows = [flow for batch in batches for flow in self._base_flows(batch)]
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
        return self.base.forecast(period)

    def model(self, period: int) -> NetworkModel:
        """The dispatcher's view: the same grid, under forecast load."""
        if self.grid.tap_changers or self.failing:
            self.catch_up()
        limits, units, spells = self.limits, None, None
        if (failing := self.failing) and not failing.supply.units.in_network:
            most_mw = failing.available_mw(period * self._step_ms)
            limits = limits.capped(most_mw)
            units = units_left(units_of(self.grid), (True,), most_mw)
        elif failing and not (is_up := failing.is_up(period * self._step_ms)).all():
            limits, spells = limits.while_up(is_up), [Spell(is_up)]
            units = units_left(units_of(self.grid), tuple(failing.supply.is_up), np.inf)

        def solver(points: SetPoints | None = None) -> PowerFlow:
            trial = self._trial_solver
            return OutageFlow(trial, spells, points) if spells else committed_flow(trial, points)

        committed = {each - period: solver(points) for each, points in self.set_points.items()}
        unit_mw = self._loads.unit_mw
        return NetworkModel(
            limits,
            solver(),
            self._agent_shares,
            *self.forecast(period),
            committed,
            self._loads.lifted_mva.real,
            None if unit_mw is None else unit_mw[self._conditions.ahead(period)].copy(),
            units,
        )

    def lacking_mw(self, time_ms: int, agent_kw: np.ndarray, signal_mw: float) -> float:
        """What the committed units cannot give at this instant; negative for room."""
        assert self.failing is not None
        period = time_ms // self._step_ms
        (point,) = self.base.of([period], [signal_mw])
        point = point._replace(added_mw=point.added_mw + agent_kw / 1000 @ self._agent_shares)
        return self.failing.lacking_mw(self._trial_solver, point, self.set_points[period], time_ms)

    def _base_flows(self, points: dict[int, Point]) -> Iterable[Flow | None]:
        set_points = self._set_points(next(iter(points)))
        if self.failing:
            return self.failing.base_flows(self._trial_solver, points, set_points)
        return committed_flow(self._trial_solver, set_points).solve_each(list(points.values()))

    def _base_points(self, periods: list[int]) -> list[Point]:
        commitments = self._commitments
        return self.base.of(periods, [commitments.get(each, (None, 0.0))[1] for each in periods])

    def _set_points(self, period: int) -> SetPoints | None:
        return self._commitments[period][0] if period in self._commitments else None

    def _record(self, period: int, flow: Flow) -> None:
        self.values[period], self.loss_mw[period] = self.limits.values(flow), flow.loss_mw
        self.taps[period] = self.solver.taps = flow.taps
        if flow.unbalance_percent is not None:
            self.unbalance_percent[period] = flow.unbalance_percent
