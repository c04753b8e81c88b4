"""When things are down, drawn before the run."""

import numpy as np

from cosim.base.limits import MAX_STAYS, check_limit
from cosim.base.timeline import HOUR_MS, NEVER
from cosim.behaviour.streams import Streams
from cosim.scenario.failures import Failures

OUTAGE = np.dtype([("thing", np.int64), ("start_ms", np.int64), ("end_ms", np.int64)])
"""A thing is down from `start_ms` until just before `end_ms`."""


def draw_outages(
    failures: Failures | None, count: int, end_ms: int, streams: Streams
) -> np.ndarray:
    """The outages of `count` things that begin before `end_ms`, by thing and then by time.

    The start is stationary. A thing's luck depends neither on `count` nor on `end_ms`.
    """
    if failures is None:
        return np.zeros(0, OUTAGE)
    cycles = end_ms / HOUR_MS / (failures.mean_up_h + failures.mean_down_h)
    place, remedy = " ".join(streams.entity), "Lengthen mean_up_h, or shorten the run."
    check_limit(place, count * cycles, MAX_STAYS, "failures to draw", remedy)
    spans = [
        _spans_ms(failures, int(2 * cycles) + 4, end_ms, streams.draw("failures", thing))
        for thing in range(count)
    ]
    outages = np.zeros(sum(map(len, spans)), OUTAGE)
    outages["thing"] = np.repeat(np.arange(count), [len(each) for each in spans])
    outages["start_ms"], outages["end_ms"] = np.concatenate([np.zeros((0, 2), int), *spans]).T
    return outages


def down_ms(outages: np.ndarray, end_ms: int) -> int:
    """Their summed length within the run."""
    return int((outages["end_ms"].clip(max=end_ms) - outages["start_ms"].clip(max=end_ms)).sum())


def _spans_ms(
    failures: Failures, batch: int, end_ms: int, random: np.random.Generator
) -> np.ndarray:
    """A row an outage: its start and its end."""
    starts_down = random.random() < failures.down_probability
    means_ms = HOUR_MS * np.array([failures.mean_up_h, failures.mean_down_h])
    lengths_ms = np.zeros((0, 2))
    while not len(lengths_ms) or lengths_ms.sum() < end_ms:
        drawn_ms = np.ceil(random.standard_exponential((batch, 2)) * means_ms)
        lengths_ms = np.concatenate([lengths_ms, drawn_ms])
        lengths_ms[0, 0] *= not starts_down
    spans_ms = lengths_ms.cumsum().clip(max=NEVER).astype(np.int64).reshape(-1, 2)
    return spans_ms[spans_ms[:, 0] < end_ms]
