"""Power flow under a unit commitment."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grids.flow import Flow, Point, PowerFlow, Taps

_PASSES = 6


@dataclass(frozen=True)
class SetPoints:
    """Each unit's scheduled output, and the ranges into which load following may move it."""

    unit_mw: np.ndarray
    ranges_mw: tuple[tuple[np.ndarray, np.ndarray], ...]
    """Lower and upper bounds. A later range is used only once the one before is used up."""

    def only(self, is_up: np.ndarray) -> "SetPoints":
        """With the other units at nothing."""
        ranges_mw = tuple((low_mw * is_up, high_mw * is_up) for low_mw, high_mw in self.ranges_mw)
        return SetPoints(self.unit_mw * is_up, ranges_mw)

    def totalling(self, total_mw: float) -> np.ndarray:
        """Outputs that share the difference from the schedule in proportion to their room."""
        unit_mw = self.unit_mw
        for low_mw, high_mw in self.ranges_mw:
            lacking_mw = total_mw - unit_mw.sum()
            room_mw = np.maximum(high_mw - unit_mw if lacking_mw > 0 else unit_mw - low_mw, 0)
            if room_mw.sum() > 0:
                unit_mw = unit_mw + room_mw * np.clip(lacking_mw / room_mw.sum(), -1, 1)
        return unit_mw


class CommittedFlow(PowerFlow):
    """The committed units share what the load and the losses differ from their schedule.

    The slack takes what they cannot. A unit that is off still holds its bus's voltage.
    """

    def __init__(self, solver: PowerFlow, set_points: SetPoints) -> None:
        super().__init__(solver.grid, solver.phases)
        self.engine, self._solver, self._set_points = solver.engine, solver, set_points

    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        """The commitment goes before any `unit_mw`."""
        return [self._solve(point.load_scale, point.added_mw) for point in points]

    def with_taps_held(self, taps: Taps) -> PowerFlow:
        return CommittedFlow(self._solver.with_taps_held(taps), self._set_points)

    def _solve(self, load_scale: float, added_mw: np.ndarray) -> Flow | None:
        total_mw = load_scale * self.grid.load_mw + added_mw.real.sum()
        for _ in range(_PASSES):
            flow = self._solver.solve(load_scale, added_mw, self._set_points.totalling(total_mw))
            if flow is None or abs(flow.unit_mw.sum() - total_mw) <= 2e-7 * abs(total_mw):
                break
            total_mw = flow.unit_mw.sum()
        return flow


def committed_flow(solver: PowerFlow, set_points: SetPoints | None) -> PowerFlow:
    return CommittedFlow(solver, set_points) if set_points else solver
