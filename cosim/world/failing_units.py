"""Brings the units' outages into a network's flows, and its losses into their balance."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cosim.base.timeline import HOUR_MS
from cosim.world.balance import Balance
from cosim.world.supply import PowerSupply
from grids.committed import SetPoints, committed_flow
from grids.flow import Flow, Point, PowerFlow
from grids.grid import Grid
from grids.outage_flow import OutageFlow, Spell


class FailingUnits:
    """A period in which no unit of the network is down and no load is shed has its plain flow."""

    def __init__(self, supply: PowerSupply, grid: Grid, lifted_mva: np.ndarray, phases: int):
        self.supply, self._is_slack = supply, grid.units.is_slack
        self._loads_mva, others_mva = grid.saved_mva(phases)
        self._lifted_mva, periods = lifted_mva, supply.timeline.periods
        # These stand where a flow does not converge.
        supply.loss_mw[:] = (others_mva - lifted_mva).real.sum()
        self._outside_mw = 0.0 if supply.units.in_network else supply.units.other_load_mw
        self.up_share = np.ones((periods, len(self._is_slack)))
        """Of each period played, for each of the network's units."""
        self.shed_mw = np.zeros(periods)
        """What has left each period's flow."""
        self._is_down = np.zeros(periods, dtype=bool)
        self._least_mw = np.zeros(periods)

    def is_up(self, time_ms: int) -> np.ndarray:
        """Which of the network's units work. A slack that rests after a failure does not."""
        supply = self.supply
        if not supply.units.in_network:
            return np.ones(len(self._is_slack), dtype=bool)
        is_resting = self._is_slack & ~supply.is_running(time_ms)
        return supply.is_usable(time_ms) & ~is_resting

    def available_mw(self, time_ms: int) -> float:
        return float(self.supply.units.capacity_mw @ self.supply.is_running(time_ms)) - (
            self._outside_mw
        )

    def flows(
        self,
        solver: PowerFlow,
        first: int,
        bases: Sequence[Point],
        points: Sequence[Point],
        set_points: SetPoints | None,
    ) -> Iterator[Flow | None]:
        """Of consecutive periods, each from where the caller has left the taps.

        `bases` are the points without the agents.
        """
        supply, step_ms = self.supply, self.supply.timeline.step_ms
        span = slice(first, first + len(points))
        balance = supply.balance_of(span.start, span.stop)
        starts = np.searchsorted(balance.start_ms, np.arange(span.start, span.stop + 1) * step_ms)
        mean_mw = balance.sums(balance.load_mw, step_ms) / supply.timeline.step_h
        load_mw = mean_mw - supply.loss_mw[span] - self._outside_mw
        swing_mw = balance.load_mw - np.repeat(mean_mw, np.diff(starts))
        available_mw = balance.available_mw - self._outside_mw
        room_mw = np.minimum.reduceat(available_mw - swing_mw, starts[:-1])
        self._least_mw[span] = np.minimum.reduceat(available_mw, starts[:-1])
        if supply.units.in_network:
            self._is_down[span] = supply.any_stopped(span)
            if supply.is_on is not None:
                self._is_down[span] |= ~supply.is_on[span, self._is_slack.argmax()]

        plain = _plain_flows(solver, points, set_points, self._is_down[span])
        for place, (base, point, flow) in enumerate(zip(bases, points, plain, strict=True)):
            period, own = first + place, slice(*starts[place : place + 2])
            if flow is None or flow.unit_mw.sum() > room_mw[place]:
                spells = self._spells(period, (balance, own, swing_mw[own]))
                self.up_share[period] = 1 - sum(each.shares.sum() * ~each.is_up for each in spells)
                self.up_share[period] *= np.any([each.is_up for each in spells], axis=0)
                shed_from = self._base_mva(base), point.added_mw - base.added_mw
                flow = shed = OutageFlow(solver, spells, set_points, shed_from).solve_shedding(
                    point
                )
                self.shed_mw[period] = shed.shed_mw if shed else 0.0
            if flow:
                supply.loss_mw[period] = flow.unit_mw.sum() + self.shed_mw[period] - load_mw[place]
            yield flow

    def base_flows(
        self, solver: PowerFlow, points: Mapping[int, Point], set_points: SetPoints | None
    ) -> Iterator[Flow | None]:
        """Of periods that `flows` has solved, by their numbers, without the agents."""
        is_down = self._is_down[list(points)]
        plain = _plain_flows(solver, list(points.values()), set_points, is_down)
        for (period, point), flow in zip(points.items(), plain, strict=True):
            if flow is None or flow.unit_mw.sum() > self._least_mw[period]:
                shed_from = [self._base_mva(point)]
                flow = OutageFlow(solver, self._spells(period), set_points, shed_from).solve(*point)
            yield flow

    def lacking_mw(
        self, solver: PowerFlow, point: Point, set_points: SetPoints, time_ms: int
    ) -> float:
        """By how much this load and its losses exceed what the units can give at an instant."""
        spell = Spell(self.is_up(time_ms), self.available_mw(time_ms))
        outage_flow = OutageFlow(solver, [spell], set_points, [self._base_mva(point)])
        if flow := outage_flow.solve_shedding(point):
            return float(flow.unit_mw.sum() + flow.shed_mw - spell.available_mw)
        return float(solver.drawn_mva([point]).real.sum() - spell.available_mw)

    def _base_mva(self, base: Point) -> np.ndarray:
        return base.load_scale * self._loads_mva + base.added_mw + self._lifted_mva

    def _spells(
        self, period: int, load: tuple[Balance, slice, np.ndarray] | None = None
    ) -> list[Spell]:
        """Under a constant load, or with a balance, the period's stretches and their swings."""
        step_ms = self.supply.timeline.step_ms
        starts_ms = self.supply.change_times_ms(period)
        if load is None:
            shares = np.diff(starts_ms, append=(period + 1) * step_ms) / step_ms
            swing_mw, cuts = np.zeros(len(shares)), np.arange(1, len(shares))
        else:
            balance, own, swing_mw = load
            shares = balance.hours[own] * HOUR_MS / step_ms
            cuts = np.searchsorted(balance.start_ms[own], starts_ms[1:])
        parts = zip(
            starts_ms.tolist(), np.split(shares, cuts), np.split(swing_mw, cuts), strict=True
        )
        return [Spell(self.is_up(at_ms), self.available_mw(at_ms), *rest) for at_ms, *rest in parts]


def _plain_flows(
    solver: PowerFlow, points: Sequence[Point], set_points: SetPoints | None, is_down: np.ndarray
) -> Iterator[Flow | None]:
    """None where a unit is down. The rest come in batches, which last while the taps agree."""
    plain = committed_flow(solver, set_points)
    ahead: deque[Flow | None] = deque()
    for place in range(len(points)):
        if is_down[place]:
            yield None
            continue
        if not ahead:
            count = int(np.append(is_down[place:], True).argmax())
            count = min(count, 64) if solver.taps else count
            ahead.extend(plain.solve_each(points[place : place + count]))
        yield (flow := ahead.popleft())
        if solver.taps and (flow is None or flow.taps != solver.taps):
            ahead.clear()
