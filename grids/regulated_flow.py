"""Power flow in which controllers move the taps."""

from collections.abc import Sequence
from dataclasses import replace

from grids.flow import Flow, Point, PowerFlow, Taps

MOST_MOVES = 60


class RegulatedFlow(PowerFlow):
    """Within a period the taps move until they rest, and the next period starts from there.

    With three phases, a controller sees the mean of the lines' voltages. One whose band is
    narrower than its step would hunt for ever: it stops before it returns to a position.
    """

    def __init__(self, solver: PowerFlow) -> None:
        super().__init__(solver.grid, solver.phases)
        self.engine, self._solver = solver.engine, solver

    def with_taps_held(self, taps: Taps) -> PowerFlow:
        self._solver.taps = taps
        return self._solver

    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        flows: list[Flow | None] = []
        taps = self.taps
        while len(flows) < len(points):
            ahead = points[len(flows) : len(flows) + self._solver.batch]
            for point, flow in zip(ahead, self.with_taps_held(taps).solve_each(ahead), strict=True):
                flows.append(flow := self._at_rest(point, flow, taps))
                if flow and flow.taps != taps:
                    taps = flow.taps
                    break
        return flows

    def _at_rest(self, point: Point, flow: Flow | None, taps: Taps) -> Flow | None:
        tried = {taps}
        while flow and len(tried) <= MOST_MOVES:
            voltage_pu = flow.voltage_pu.reshape(-1, self.phases)
            moved = tuple(
                changer.moved(position, voltage_pu[changer.bus].mean())
                for changer, position in zip(self.grid.tap_changers, taps, strict=True)
            )
            if moved in tried:
                return replace(flow, taps=taps)
            tried.add(taps := moved)
            flow = self.with_taps_held(taps).solve(*point)
        return None
