"""The stays that a fleet's drivers made before the run, and the record that stays leave."""

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import HOUR_MS, NEVER
from cosim.behaviour.stays import ENDED_STAY


@compiled
def note_ended(
    rows: np.ndarray,
    which: np.ndarray,
    has_left: np.ndarray,
    wear: np.ndarray,
    until_ms: np.ndarray,
    is_declared: np.ndarray,
    records: np.ndarray,
    ended: np.ndarray,
    count: int,
) -> int:
    """Adds stays that are over to their drivers' `records`, and those that left to `ended`.

    `has_left` and `wear` go by `which`. Returns how many rows `ended` has, from `count` before.
    """
    for position in range(len(which)):
        stay = which[position]
        row = rows[stay]
        if row["driver"] >= 0:
            is_booked = row["booked_ms"] < NEVER
            from_ms = row["declared_arrival_ms"] if is_booked else row["arrival_ms"]
            declared_ms = max(until_ms[stay] - from_ms, 0) if is_declared[stay] else 0
            present_ms = max(min(row["departure_ms"], until_ms[stay]) - row["arrival_ms"], 0)
            record = records[row["driver"]]
            record["declared_h"] += declared_ms / HOUR_MS
            record["missed_h"] += max(declared_ms - present_ms, 0) / HOUR_MS
            record["wear"] += wear[position]
        if has_left[position]:
            known = ended[count]
            known["id"], known["driver"] = stay, row["driver"]
            known["arrival_h"] = row["arrival_ms"] / HOUR_MS
            known["departure_h"] = row["departure_ms"] / HOUR_MS
            known["declared_departure_h"] = until_ms[stay] / HOUR_MS
            count += 1
    return count


def remember(rows: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Adds earlier stays to their drivers' `records`, and returns those that came and went."""
    until_ms, is_declared = rows["declared_departure_ms"].copy(), rows["is_declared"].copy()
    has_left = rows["departure_ms"] <= 0
    over = np.flatnonzero(has_left | (until_ms <= 0))
    ended, wear = np.empty(np.count_nonzero(has_left), ENDED_STAY), np.zeros(len(over))
    note_ended(rows, over, has_left[over], wear, until_ms, is_declared, records, ended, 0)
    ended["id"] = -1
    return ended
