"""The stays that a fleet's drivers made before the run, and the record that stays leave."""

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER
from cosim.behaviour.stays import ENDED_STAY


def declared_and_missed_h(
    rows: np.ndarray, until_ms: np.ndarray, is_declared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The hours that each stay was declared for, and how many of them its driver was not there."""
    from_ms = np.where(rows["booked_ms"] == NEVER, rows["arrival_ms"], rows["declared_arrival_ms"])
    declared_ms = np.maximum(until_ms - from_ms, 0) * is_declared
    present_ms = np.minimum(rows["departure_ms"], until_ms) - rows["arrival_ms"]
    missed_ms = np.maximum(declared_ms - np.maximum(present_ms, 0), 0)
    return declared_ms / HOUR_MS, missed_ms / HOUR_MS


def as_ended(rows: np.ndarray, which: np.ndarray, until_ms: np.ndarray) -> np.ndarray:
    """What an aggregator knows of these rows once their drivers have left."""
    ended = np.empty(len(which), ENDED_STAY)
    ended["id"], ended["driver"] = which, rows["driver"][which]
    ended["arrival_h"] = rows["arrival_ms"][which] / HOUR_MS
    ended["departure_h"] = rows["departure_ms"][which] / HOUR_MS
    ended["declared_departure_h"] = until_ms[which] / HOUR_MS
    return ended


def remember(rows: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Adds earlier stays to their drivers' `records`, and returns those that came and went."""
    until_ms = rows["declared_departure_ms"]
    has_left = rows["departure_ms"] <= 0
    counts = (has_left | (until_ms <= 0)) & (rows["driver"] >= 0)
    hours = declared_and_missed_h(rows, until_ms, rows["is_declared"])
    for name, each in zip(("declared_h", "missed_h"), hours, strict=True):
        records[name] += np.bincount(rows["driver"][counts], each[counts], len(records))
    ended = as_ended(rows, np.flatnonzero(has_left), until_ms)
    ended["id"] = -1
    return ended
