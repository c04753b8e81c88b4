"""The squared distance of power from a reference, as the objective of a site's program."""

import numpy as np

from agents.aggregators.mpc.site.program import SiteProgram
from agents.aggregators.mpc.site.warm_start import keys
from agents.optimisers.linear import Solver

BREAKS = np.append(0, 3.0 ** np.arange(-6, 1))
"""Distances from the centre, as shares of the whole range of power."""
CLOSE = BREAKS[2]


class Squares:
    """Chords of each block's parabola, which are shortest at a centre that follows the answer.

    So the program stays linear, and can start again from its last basis.
    """

    def __init__(
        self,
        site: SiteProgram,
        reference_kw: np.ndarray,
        guess_kw: np.ndarray,
        stays: int,
        with_battery: bool,
    ) -> None:
        """The power is that of the first `stays` tasks. The arrays go by period."""
        slots, cells = site.slots, site.cells
        self._hours, self._reference_kw = slots.block_hours, slots.block_mean(reference_kw)
        low_kw, high_kw = -site.most_fed_kw.max(), site.most_drawn_kw.max()
        self.range_kw = float(high_kw - low_kw) + 1e-3
        self.steepest = 2 * (float(np.abs(reference_kw).max()) + self.range_kw)
        self.gentlest = float(BREAKS[1]) * self.range_kw
        self._centre_kw = slots.block_mean(guess_kw).clip(low_kw, high_kw)
        self._side, breaks_kw = np.array([1, -1])[:, None, None], BREAKS[:, None] * self.range_kw
        self._middle_kw = (breaks_kw[1:] + breaks_kw[:-1]) / 2
        chord = np.arange(2 * len(self._middle_kw)).reshape(2, -1, 1)
        self._chords = site.columns(
            keys("chord", chord, slots.block_end_s), 0, np.diff(breaks_kw, axis=0), self._slopes()
        )
        self._rows = site.rows(
            keys("total", 0, slots.block_end_s), self._centre_kw, self._centre_kw
        )
        site.extend(self._rows, (-self._side, self._chords))
        block = slots.block[cells.slot]
        share = cells.hours / self._hours[block] * (cells.task < stays)
        site.add_vehicles_to(self._rows[block], share)
        if with_battery:
            site.add_battery_to(self._rows, np.arange(len(self._hours)))

    def power_kw(self, values: np.ndarray) -> np.ndarray:
        """By block."""
        return self._centre_kw + (self._side * values[self._chords]).sum(axis=(0, 1))

    def recentre(self, solver: Solver, values: np.ndarray) -> bool:
        """Whether the answer lay far from the centre, which has then moved to it."""
        power_kw = self.power_kw(values)
        if np.abs(power_kw - self._centre_kw).max() <= CLOSE * self.range_kw * (1 + 1e-6):
            return False
        self._centre_kw = power_kw
        solver.bound_rows(self._rows, power_kw, power_kw)
        solver.reprice(self._chords, self._slopes())
        return True

    def _slopes(self) -> np.ndarray:
        excess_kw = self._centre_kw - self._reference_kw
        return 2 * (self._side * excess_kw + self._middle_kw) * self._hours
