"""A swap station whose racks fail."""

import bisect
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from cosim.base.timeline import NEVER
from cosim.behaviour.outages import draw_outages
from cosim.behaviour.streams import Streams
from cosim.policy.observations import StationObservation
from cosim.scenario.failures import Failures
from cosim.world.clock import Instant, Phase
from cosim.world.pauses import SPELL, pause, resume
from cosim.world.station import StationSite


class FailingStation(StationSite):
    """A battery on a failed rack moves to a free one, or goes back to its place in the line."""

    def __init__(self, *parts: Any, failures: Failures, streams: Streams) -> None:
        super().__init__(*parts)
        racks = int(self.racks)
        self.outages = draw_outages(failures, racks, self.timeline.end_ms, streams.of("racks"))
        self._vacant = dict.fromkeys(reversed(range(racks)))
        self._holder: dict[int, int] = {}
        self._open: dict[int, tuple[int, int]] = {}
        """By request, its battery's rack and since when."""
        self._spells: list[tuple[int, ...]] = []
        self.env.process(self._outages())

    @property
    def spells(self) -> np.ndarray:
        """By request, and then by time."""
        spells = [*self._spells, *((each, 0, *place, NEVER) for each, place in self._open.items())]
        return np.array(sorted(spells, key=lambda each: each[0]), SPELL)

    def observe(self, shared: dict[str, Any], looks_ahead: bool) -> StationObservation:
        return super().observe(shared | {"perfect_foresight": False}, looks_ahead)

    def _outages(self) -> Generator[simpy.Event, None, None]:
        events = sorted(
            (time_ms, fails, rack)
            for rack, start_ms, end_ms in self.outages.tolist()
            for time_ms, fails in ((start_ms, True), (end_ms, False))
            if time_ms < self.timeline.end_ms
        )
        for time_ms, fails, rack in events:
            yield Instant(self.env, time_ms, Phase.OUTAGE)
            if fails:
                self._fail(rack)
            else:
                self.racks_down -= 1
                self._vacant[rack] = None
            self._serve_queue()

    def _fail(self, rack: int) -> None:
        self.racks_down += 1
        if (request := self._holder.get(rack)) is None:
            del self._vacant[rack]
            return
        self._leave_rack(request)
        if self._vacant:
            self._take_rack(request)
            return
        chargers = self.chargers
        chargers.settle_one(request, self.now_ms)
        power_kw = chargers.setpoint_kw.item(chargers.battery_of[request])
        if not self._shelve_if_full(request):
            pause(chargers, request, self.now_ms)
            bisect.insort(self.backlog, request)
            self._is_outage = True
        self._tell("unplug", request, power_kw)
        self._is_outage = False

    def _put_on_rack(self, request: int) -> None:
        self._take_rack(request)
        if self.chargers.visits["start_ms"][request] == NEVER:
            super()._put_on_rack(request)
            return
        resume(self.chargers, request, self.now_ms)
        self._is_outage = True
        self._tell("plug_in", request)
        self._is_outage = False

    def _shelve_if_full(self, visit: int) -> bool:
        is_full = super()._shelve_if_full(visit)
        if is_full and visit in self._open:
            self._vacant[self._leave_rack(visit)] = None
        return is_full

    def _take_rack(self, request: int) -> None:
        rack, _ = self._vacant.popitem()
        self._holder[rack], self._open[request] = request, (rack, self.now_ms)

    def _leave_rack(self, request: int) -> int:
        rack, since_ms = self._open.pop(request)
        del self._holder[rack]
        if since_ms < self.now_ms:
            self._spells.append((request, 0, rack, since_ms, self.now_ms))
        return rack
