"""What every power-flow engine takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grids.grid import Grid

Taps = tuple[float, ...]
"""The position of each of `Grid.tap_changers`."""


class Point(NamedTuple):
    """An operating point, as the arguments of `PowerFlow.solve`."""

    load_scale: float
    added_mw: np.ndarray
    unit_mw: np.ndarray | None = None
    is_out: np.ndarray | None = None


@dataclass(frozen=True)
class Flow:
    """A converged power flow. A bus with no supply has a voltage of NaN.

    With three phases, each bus has three voltages in a row, and each branch three loadings.
    """

    voltage_pu: np.ndarray
    loading_percent: np.ndarray
    unit_mw: np.ndarray
    unit_mvar: np.ndarray
    loss_mw: float
    unbalance_percent: np.ndarray | None = None
    """With three phases, each bus's negative-sequence voltage over its positive one."""
    taps: Taps = ()


class PowerFlow(ABC):
    """Solves one grid many times. Every solve starts from the same point."""

    engine: str
    batch = 1
    """How many points are worth solving at once, though some may then be thrown away."""

    def __init__(self, grid: Grid, phases: int = 1) -> None:
        self.grid, self.phases = grid, phases
        self.taps: Taps = tuple(changer.position for changer in grid.tap_changers)
        """Where the tap changers stand before a solve. No solve changes this."""

    def solve(
        self,
        load_scale: float,
        added_mw: np.ndarray,
        unit_mw: np.ndarray | None = None,
        is_out: np.ndarray | None = None,
    ) -> Flow | None:
        """The flow with the network's loads scaled and `added_mw` drawn at each port.

        An imaginary part of `added_mw` is Mvar. A unit follows the total load unless `unit_mw`
        has a number for it. One that `is_out` must be set to 0 MW and be no slack: it gives no
        Mvar either, and holds no voltage. None means no convergence.
        """
        return self.solve_each([Point(load_scale, added_mw, unit_mw, is_out)])[0]

    @abstractmethod
    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        """The flows of consecutive periods."""

    def with_taps_held(self, taps: Taps) -> "PowerFlow":
        """A solver for use at once, in which no controller moves the taps from here."""
        return self

    def unit_mw(self, point: Point) -> np.ndarray:
        load_mw = self.grid.load_mw
        ratio = point.load_scale + point.added_mw.real.sum() / load_mw if load_mw else 1.0
        following_mw = self.grid.units.following(ratio)
        if point.unit_mw is None:
            return following_mw
        return np.where(np.isnan(point.unit_mw), following_mw, point.unit_mw)

    def is_in(self, point: Point) -> np.ndarray:
        return np.ones(len(self.grid.units.bus), bool) if point.is_out is None else ~point.is_out

    def drawn_mva(self, points: Sequence[Point]) -> np.ndarray:
        """All that is drawn at each port (a column), but for what units feed in."""
        loads_mva, others_mva = self.grid.saved_mva(self.phases)
        drawn_mva = np.outer([point.load_scale for point in points], loads_mva) + others_mva
        for row, point in zip(drawn_mva, points, strict=True):
            row[: len(point.added_mw)] += point.added_mw
        return drawn_mva
