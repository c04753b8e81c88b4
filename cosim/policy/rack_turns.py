"""When batteries can expect a rack, at a station that has too few."""

import heapq

import numpy as np

_FAR_OFF_H = 1e6


def rack_turns(
    arrival_h: np.ndarray, charge_h: np.ndarray, racks: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each battery's start if all charge at once in row order, and the next on its rack, or -1."""
    start_h, successor = arrival_h.copy(), np.full(len(arrival_h), -1)
    if racks >= len(arrival_h):
        return start_h, successor
    if not racks:  # all have failed, and nobody knows for how long
        return start_h + _FAR_OFF_H, successor
    busy: list[tuple[float, int]] = []
    for battery, (start, hours) in enumerate(
        zip(arrival_h.tolist(), charge_h.tolist(), strict=True)
    ):
        if len(busy) == racks:
            free_h, before = heapq.heappop(busy)
            start_h[battery] = start = max(start, free_h)
            successor[before] = battery
        heapq.heappush(busy, (start + hours, battery))
    return start_h, successor


def share_racks(
    start_h: np.ndarray, deadline_h: np.ndarray, charge_h: np.ndarray, successor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Starts and deadlines that do not overlap on any rack.

    A rack changes hands midway between the earliest and the latest time that keeps all deadlines.
    """
    start_h, end_h = start_h.copy(), deadline_h.copy()
    followed = np.flatnonzero(successor >= 0).tolist()
    for battery in reversed(followed):
        following = successor[battery]
        end_h[battery] = min(end_h[battery], end_h[following] - charge_h[following])
    earliest_h = start_h + charge_h
    for battery in followed:
        following = successor[battery]
        midway_h = (earliest_h[battery] + end_h[battery]) / 2
        wanted_h = max(midway_h, start_h[following], start_h[battery] + charge_h[battery])
        end_h[battery] = min(wanted_h, end_h[battery])
        start_h[following] = max(start_h[following], end_h[battery])
    return start_h, end_h
