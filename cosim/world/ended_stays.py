"""What an aggregator knows of stays that are over: their table, and each driver's record."""

import numpy as np

from cosim.behaviour.past import note_ended
from cosim.behaviour.stays import ENDED_STAY, Stays
from cosim.policy.battery_tables import EndedStays, assembled
from cosim.policy.observations import read_only

_COLUMNS = ENDED_STAY.names or ()


class EndedStayLog:
    """Tables are views of rows that never change, so showing one costs nothing."""

    def __init__(self, stays: Stays, declared_ms: np.ndarray, is_declared: np.ndarray) -> None:
        """The two arrays hold each driver's latest word, by stay."""
        self._stays = stays.rows
        self._word = declared_ms, is_declared
        self.records = stays.past.copy()
        """By driver."""
        self._rows = stays.earlier.take(stays.earlier["departure_h"].argsort())
        self._show(len(self._rows))

    def add(self, stays: np.ndarray, has_left: np.ndarray, wear: np.ndarray) -> None:
        count = self._count
        if count + len(stays) > len(self._rows):
            # Sized by what has happened, so it tells nothing of the rest.
            rows = np.zeros(2 * (count + len(stays)) + 64, ENDED_STAY)
            rows.view(np.uint8)[: count * ENDED_STAY.itemsize] = self._rows[:count].view(np.uint8)
            self._rows = rows
        records, rows = self.records, self._rows
        self._show(
            note_ended(self._stays, stays, has_left, wear, *self._word, records, rows, count)
        )

    def _show(self, count: int) -> None:
        self._count, shown = count, read_only(self._rows[:count])
        self.table = assembled(EndedStays, {name: shown[name] for name in _COLUMNS})
