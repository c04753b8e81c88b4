"""The growing table of ended stays that an aggregator's policy is shown."""

import numpy as np

from cosim.policy.battery_tables import EndedStays
from cosim.policy.observations import read_only


class EndedStayLog:
    """Tables are views of rows that never change, so showing one costs nothing."""

    def __init__(self, earlier: np.ndarray) -> None:
        self._rows, self._count = earlier[:0], 0
        self.add(earlier.take(np.argsort(earlier["departure_h"])))

    def add(self, ended: np.ndarray) -> None:
        count = self._count + len(ended)
        if count > len(self._rows):  # sized by what has happened, so it tells nothing of the rest
            rows = np.zeros(2 * count, ended.dtype)
            rows[: self._count] = self._rows[: self._count]
            self._rows = rows
        self._rows[self._count : count] = ended
        self._count, shown = count, read_only(self._rows[:count])
        self.table = EndedStays(**{name: shown[name] for name in shown.dtype.names or ()})
