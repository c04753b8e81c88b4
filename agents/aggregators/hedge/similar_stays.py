"""What the stays that resemble one say about when it will end.

Each earlier stay suggests four ends: after as long, at the same time of day, as far from the
declared time, and as long after full power would have finished. Each kind gives a weighted
Kaplan-Meier estimate, in which a stay under way counts for as long as it has lasted. Everyone's
estimate is drawn towards a cautious prior, and the driver's own towards everyone's.
"""

from typing import NamedTuple

import numpy as np

from cosim.base.compiled import compiled

BINS, BEND_H, LONGEST_H = 144, 4.0, 14 * 24
_STRIDE = np.log1p(LONGEST_H / BEND_H) / BINS
EDGES_H = BEND_H * np.expm1(_STRIDE * np.arange(BINS + 1))
"""From plug-in. A bin is 8 minutes wide at first, and 23 after 8 hours."""
KINDS = 4
MOST_OTHERS = 1500
ON_TIME_H = 1e-4
STAY = np.dtype(
    [(name, "f8") for name in ("arrival_h", "hour", "declared_h", "busy_h", "length_h")]
    + [("driver", "i8")]
)
"""`declared_h` is a length, as is `busy_h` at full power. What is not known (yet) is NaN."""


class Likeness(NamedTuple):
    """A distance of 1 divides a stay's weight by e. Widths are the differences that make 1."""

    hour_width: float = 2.0
    declared_width: float = 0.65
    busy_width: float = 0.6
    """The last two are of logarithms."""
    other_declared: float = 0.2
    other_weekday: float = 0.15
    memory_h: float = 90 * 24.0
    own_share: float = 0.3
    """How much of those distances counts between one driver's stays."""
    own_memory_h: float = 120 * 24.0
    blur: float = 0.5
    own_blur: float = 0.55
    prior_stays: float = 0.5
    others_stays: float = 0.7
    """The weight of the prior in everyone's estimate, and of that in the driver's own."""
    early_per_h: float = 0.15
    overdue_per_h: float = 0.5
    on_time: float = 0.9
    """The prior's rates of leaving, and its share of those who go just when they said."""


@compiled
def hazards(
    stay: np.void, record: np.ndarray, time_h: float, like: Likeness
) -> tuple[np.ndarray, float]:
    """The logarithms of the chance of leaving in each bin: everyone's, the driver's, the prior's.

    Two more rows mark the bins before full power would finish, and before the declared time.
    Those who leave exactly when they said are apart: the second result is the share who do so,
    of those who stay until then.
    """
    # By everyone or the driver; left or merely seen until then; kind; and bin.
    ends = np.zeros((2, 2, KINDS, BINS))
    # Also by everyone, the driver, and everyone without weights.
    reached, on_time = np.zeros(3), np.zeros(3)
    every = len(record) // MOST_OTHERS + 1
    log_declared, log_busy = np.log(1 + max(stay["declared_h"], 0)), np.log(0.3 + stay["busy_h"])
    for number in range(len(record)):
        other = record[number]
        is_own = other["driver"] == stay["driver"] and stay["driver"] >= 0
        if not is_own and number % every:
            continue
        later_h = (stay["hour"] - other["hour"] + 12) % 24 - 12
        age_h = stay["arrival_h"] - other["arrival_h"]
        longer_h, busier_h = stay["declared_h"] - other["declared_h"], 0.0
        distance = np.log(1 + (later_h / like.hour_width) ** 2) * 2
        unlike = (
            (log_declared - np.log(1 + max(other["declared_h"], 0))) / like.declared_width
        ) ** 2
        distance += 2 * np.log(1 + unlike) + like.other_declared * (abs(longer_h) > ON_TIME_H)
        distance += like.other_weekday * (round(age_h / 24) % 7 != 0)
        if not np.isnan(other["busy_h"]):
            busier_h = stay["busy_h"] - other["busy_h"]
            unlike = ((log_busy - np.log(0.3 + other["busy_h"])) / like.busy_width) ** 2
            distance += 2 * np.log(1 + unlike)
        is_open = np.isnan(other["length_h"])
        length_h = time_h - other["arrival_h"] if is_open else other["length_h"]
        is_on_time = not is_open and abs(length_h - other["declared_h"]) < ON_TIME_H
        has_reached = length_h > other["declared_h"] - ON_TIME_H
        reached[2] += has_reached
        on_time[2] += is_on_time
        for whose in range(1 + is_own):
            if whose:
                weight = np.exp(-like.own_share * distance - abs(age_h) / like.own_memory_h)
            else:
                weight = np.exp(-distance - abs(age_h) / like.memory_h) * (number % every == 0)
            reached[whose] += weight * has_reached
            on_time[whose] += weight * is_on_time
            if weight < 1e-3:
                continue
            for kind, shift_h in enumerate((0.0, -later_h, longer_h, busier_h)):
                # One that would have left before this one came says nothing.
                if length_h + shift_h > 0:
                    place = min(int(np.log(1 + (length_h + shift_h) / BEND_H) / _STRIDE), BINS - 1)
                    ends[whose, int(is_open or is_on_time), kind, place] += weight

    result = np.empty((2 * KINDS + 3, BINS))
    for place in range(BINS):
        per_h = like.overdue_per_h if EDGES_H[place] >= stay["declared_h"] else like.early_per_h
        # The longer a stay has lasted, the less hurry its driver is in.
        hours = (EDGES_H[place + 1] - EDGES_H[place]) / (1 + EDGES_H[place] / 12)
        for row in range(len(result)):
            result[row, place] = 1 - np.exp(-per_h * hours)
    for kind in range(KINDS):
        _update(result[kind], ends[0, :, kind], like.blur, like.prior_stays)
        for place in range(BINS):
            result[KINDS + kind, place] = result[kind, place]
        _update(result[KINDS + kind], ends[1, :, kind], like.own_blur, like.others_stays)
    result = np.log(result)
    for place in range(BINS):
        width_h = EDGES_H[place + 1] - EDGES_H[place]
        for row, mark_h in ((-2, stay["busy_h"]), (-1, stay["declared_h"])):
            result[row, place] = 2 * min(max((mark_h - EDGES_H[place]) / width_h, 0.0), 1.0)
    share = like.on_time
    for whose, stays in ((2, 1.0), (0, like.prior_stays), (1, like.others_stays)):
        share = (on_time[whose] + stays * share) / (reached[whose] + stays)
    return result, share


@compiled
def _update(hazard: np.ndarray, ends: np.ndarray, blur: float, prior_stays: float) -> None:
    """From the prior's hazard to the posterior's, once the ends are spread over nearby bins."""
    for row in range(2):
        for first, stop, step in ((0, BINS - 1, 1), (BINS - 1, 0, -1)):
            for place in range(first, stop, step):
                ends[row, place + step] += blur * ends[row, place]
                ends[row, place] *= 1 - blur
    there = 0.0
    for place in range(BINS - 1, -1, -1):
        there += ends[0, place] + ends[1, place]
        hazard[place] = (ends[0, place] + prior_stays * hazard[place]) / (there + prior_stays)
