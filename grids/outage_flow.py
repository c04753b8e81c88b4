"""Power flow while units are down, or too few for the load."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from grids.committed import SetPoints
from grids.flow import Flow, Point, PowerFlow, Taps

_PASSES, _PASSES_WITH_TAPS, _TOLERANCE = 30, 5, 2e-7


@dataclass(frozen=True)
class Spell:
    """A part of a period in which the same units are up. By default all of it, with no shedding."""

    is_up: np.ndarray
    available_mw: float = np.inf
    """Load beyond this is shed."""
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    """Of the period, for each stretch of constant load."""
    swing_mw: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """By how much each stretch's load is above the period's mean."""


@dataclass(frozen=True)
class ShedFlow(Flow):
    shed_mw: float = 0.0


class OutageFlow(PowerFlow):
    """One flow of a period's means, in which the units that are up make up for the others.

    They share what lacks in proportion to their room. Shedding lowers the losses, which count as
    load, so it is solved again until both agree. A unit that is down throughout is out of service,
    but the slack's bus keeps its voltage. `shed_from` has loads by port, each to be cut in
    proportion before the next is touched.
    """

    def __init__(
        self,
        solver: PowerFlow,
        spells: Sequence[Spell],
        set_points: SetPoints | None = None,
        shed_from: Sequence[np.ndarray] = (),
    ) -> None:
        super().__init__(solver.grid, solver.phases)
        self.engine, self._solver, self._spells = solver.engine, solver, spells
        self._set_points, self._shed_from = set_points, shed_from
        self._units = units = solver.grid.units
        self._slack = int(units.is_slack.argmax())
        self._is_out = ~np.any([spell.is_up for spell in spells], axis=0) & ~units.is_slack

    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        return [self.solve_shedding(point) for point in points]

    def with_taps_held(self, taps: Taps) -> PowerFlow:
        held = self._solver.with_taps_held(taps)
        return OutageFlow(held, self._spells, self._set_points, self._shed_from)

    def solve_shedding(self, point: Point) -> ShedFlow | None:
        solver, held_taps = self._solver, None
        wanted_mw = solver.unit_mw(point)
        total_mw = float(solver.drawn_mva([point]).real.sum())
        tolerance_mw = _TOLERANCE * max(abs(total_mw), self.grid.load_mw, 1e-3)
        step_mw = lacked_mw = 0.0
        for done in range(1, _PASSES + 1):
            unit_mw = self._mean_outputs(wanted_mw, total_mw)
            shed_mw = sum(
                float(each.shares @ (total_mw + each.swing_mw - each.available_mw).clip(min=0))
                for each in self._spells
            )
            added_mw = point.added_mw - self._shed_mva(shed_mw, len(point.added_mw))
            flow = solver.solve(point.load_scale, added_mw, unit_mw, self._is_out)
            if flow is None:
                return None
            lacking_mw = flow.unit_mw.sum() - unit_mw.sum()
            # An engine's own rounding may keep the last digits from settling.
            if abs(lacking_mw) <= tolerance_mw * (1 if done < 2 * _PASSES_WITH_TAPS else 100):
                flow = replace(flow, unit_mw=unit_mw, taps=held_taps or flow.taps)
                return ShedFlow(**vars(flow), shed_mw=shed_mw)
            # A secant step. Its slope differs from 1 only by the marginal losses.
            slope = np.clip((lacked_mw - lacking_mw) / step_mw, 0.75, 1.5) if step_mw else 1.0
            step_mw, lacked_mw = lacking_mw / slope, lacking_mw
            total_mw += step_mw
            if done == _PASSES_WITH_TAPS:  # a tap and the shed load could chase each other
                solver, held_taps = solver.with_taps_held(flow.taps), flow.taps
        return None

    def _mean_outputs(self, wanted_mw: np.ndarray, total_mw: float) -> np.ndarray:
        points, slack = self._set_points or self._following(wanted_mw, total_mw), self._slack
        mean_mw = np.zeros(len(wanted_mw))
        for spell in self._spells:
            share, own = spell.shares.sum(), points.only(spell.is_up)
            served_mw = spell.shares @ np.minimum(total_mw + spell.swing_mw, spell.available_mw)
            if not spell.is_up[slack]:
                # With no slack to take a surplus, the others go below their minimums.
                low_mw, high_mw = own.ranges_mw[-1]
                own = replace(own, ranges_mw=(*own.ranges_mw, (low_mw.clip(max=0), high_mw)))
            unit_mw = own.totalling(served_mw / share)
            rest_mw = served_mw / share - unit_mw.sum()
            mean_mw += share * unit_mw
            mean_mw[slack] += share * rest_mw * (abs(rest_mw) > 1e-12 * abs(total_mw))
        return mean_mw

    def _following(self, wanted_mw: np.ndarray, total_mw: float) -> SetPoints:
        """What each would give if all were up, brought within its limits."""
        units = self._units
        rest_mw = total_mw - wanted_mw @ ~units.is_slack
        unit_mw = np.where(units.is_slack, rest_mw, wanted_mw).clip(units.min_mw, units.max_mw)
        low_mw = np.where(np.isinf(units.min_mw), unit_mw.clip(max=0), units.min_mw)
        high_mw = np.where(np.isinf(units.max_mw), unit_mw, units.max_mw)
        return SetPoints(unit_mw, ((low_mw, high_mw),))

    def _shed_mva(self, shed_mw: float, ports: int) -> np.ndarray:
        shed_mva = np.zeros(ports, complex)
        for load_mva in self._shed_from:
            load_mva = load_mva * (load_mva.real > 0)
            if (cut_mw := min(shed_mw, load_mva.real.sum())) > 0:
                shed_mva += load_mva * cut_mw / load_mva.real.sum()
                shed_mw -= cut_mw
        # With all of that cut off, what is left is the network's own draw.
        shed_mva[self._units.bus[self._slack]] += shed_mw
        return shed_mva
