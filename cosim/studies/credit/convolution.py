"""The exact distribution of the capacity that is up, at any one moment."""

import numpy as np

from cosim.world.generators import Generators

MOST_LEVELS = 500_000


class CapacityTable:
    """Exact for capacities in whole kW with few enough sums; otherwise each keeps its mean."""

    def __init__(self, units: Generators) -> None:
        capacity_kw = 1000 * units.capacity_mw
        common_kw = np.gcd.reduce(np.rint(capacity_kw).astype(np.int64))
        level_kw = max(common_kw, capacity_kw.sum() / MOST_LEVELS)
        chances = np.ones(1)
        for _, failures, positions in units.groups:
            down = failures.down_probability if failures else 0.0
            for size_kw in capacity_kw[positions]:
                whole, part = divmod(round(size_kw / level_kw, 9), 1)
                before, chances = chances, np.zeros(len(chances) + int(whole) + 1)
                for shift, share in (
                    (0, down),
                    (int(whole), (1 - down) * (1 - part)),
                    (int(whole) + 1, (1 - down) * part),
                ):
                    chances[shift : shift + len(before)] += share * before
        self._level_mw = np.arange(len(chances)) * level_kw / 1000
        self._below = np.concatenate([[0], chances.cumsum()])
        self._below_mw = np.concatenate([[0], (chances * self._level_mw).cumsum()])

    def loss_probability(self, load_mw: np.ndarray) -> np.ndarray:
        return self._below[np.searchsorted(self._level_mw, load_mw * (1 - 1e-9))]

    def expected_shed_mw(self, load_mw: np.ndarray) -> np.ndarray:
        levels = np.searchsorted(self._level_mw, load_mw)
        return load_mw * self._below[levels] - self._below_mw[levels]
