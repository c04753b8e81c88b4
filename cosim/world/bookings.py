"""Which stays an aggregator expects."""

import heapq

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER, Timeline

GRACE_MS = HOUR_MS
"""How long past the declared time a driver who has not come is still expected."""


class Bookings:
    """Drivers' word, as far as it has been given; or, with perfect foresight, the truth."""

    def __init__(self, stays: np.ndarray, truly_admitted: np.ndarray | None) -> None:
        """`truly_admitted` is given with perfect foresight alone."""
        self._true_arrival_ms = stays["arrival_ms"]
        if truly_admitted is not None:
            self.arrival_ms = np.where(truly_admitted, stays["arrival_ms"], NEVER)
            self.departure_ms, self.trip_kwh = stays["departure_ms"].copy(), stays["trip_kwh"]
            self._known_ms = np.zeros(len(stays), np.int64)
        else:
            self.arrival_ms = stays["declared_arrival_ms"].copy()
            self.departure_ms = stays["declared_departure_ms"].copy()
            self.trip_kwh = stays["usual_trip_kwh"]
            self._known_ms = stays["booked_ms"]
        self._order = np.argsort(self.arrival_ms, kind="stable")
        self._sorted_ms = self.arrival_ms[self._order]

    def editions(self, timeline: Timeline) -> list[int]:
        """By period, a number that stays the same for as long as `expected` must."""
        horizon_ms, is_news = (
            timeline.horizon * timeline.step_ms,
            np.zeros(timeline.periods + 1, bool),
        )
        for times_ms in (
            self.arrival_ms - (horizon_ms - 1),
            self.arrival_ms + (GRACE_MS + 1),
            self._true_arrival_ms,
            self.departure_ms,
            self._known_ms,
        ):
            is_news.put(-(-times_ms // timeline.step_ms), True, mode="clip")
        return is_news.cumsum().tolist()

    def expected(self, now_ms: int, until_ms: int) -> np.ndarray:
        """The known stays that should start before `until_ms` and have not, in row order."""
        first, last = self._sorted_ms.searchsorted((now_ms - GRACE_MS, until_ms)).tolist()
        due = self._order[first:last].copy()
        due.sort()
        is_open = (self._true_arrival_ms[due] > now_ms) & (self.departure_ms[due] > now_ms)
        return due[is_open & (self._known_ms[due] <= now_ms)]


def admitted(stays: np.ndarray, chargers: int | None) -> np.ndarray:
    is_in = stays["arrival_ms"] < NEVER
    if chargers is not None:
        busy_until_ms: list[int] = []
        for stay in np.argsort(stays["arrival_ms"], kind="stable")[: is_in.sum()].tolist():
            while busy_until_ms and busy_until_ms[0] <= stays["arrival_ms"][stay]:
                heapq.heappop(busy_until_ms)
            is_in[stay] = len(busy_until_ms) < chargers
            if is_in[stay]:
                heapq.heappush(busy_until_ms, stays["departure_ms"][stay])
    return is_in
