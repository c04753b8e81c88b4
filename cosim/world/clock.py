"""SimPy's clock, with a fixed order for things that happen at the same instant."""

from enum import IntEnum
from heapq import heappush
from operator import attrgetter

import simpy


class Phase(IntEnum):
    """The order within an instant. Within a phase, row order decides."""

    OUTAGE = 9
    """A failure or a repair."""
    BATTERY_FULL = 10
    UNPLUG = 11
    NO_SHOW = 12
    PLUG_IN = 13
    DECLARE = 14
    SWAP_REQUEST = 15
    GIVE_UP = 16
    SHARE = 17
    PRICE_CHANGE = 18
    CONTROL = 20
    DECIDE = 21


class Clock(simpy.Environment):
    """Its time is read without a Python call, since every event reads it several times."""

    now = property(attrgetter("_now"))


class Instant(simpy.Event):
    """A timeout for an absolute time and a phase."""

    def __init__(self, env: simpy.Environment, time_ms: int, phase: int) -> None:
        # What `Timeout` and `schedule` do, in half their time.
        self.env, self.callbacks, self._ok, self._value = env, [], True, None
        heappush(env._queue, (time_ms, phase, next(env._eid), self))  # type: ignore[misc]
