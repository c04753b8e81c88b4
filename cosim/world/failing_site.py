"""An aggregator's premises whose charge points fail."""

import dataclasses
import math
from collections.abc import Generator
from typing import Any, Literal

import numpy as np
import simpy

from cosim.base.timeline import HOUR_MS, Timeline
from cosim.behaviour.stays import Stays
from cosim.behaviour.streams import Streams
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import AggregatorObservation
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.schema import Forecast
from cosim.world.clock import Instant, Phase
from cosim.world.equipped_site import EquippedSite
from cosim.world.failing_points import FailingPoints, Parking
from cosim.world.pauses import pause, resume, spell_at, unbroken
from cosim.world.tariff import Tariff

UNGROUPED = "chargers"
"""The name of a site's charge points where it lists no groups."""
_MOVE = Phase.NO_SHOW
"""After departures have freed points, and before anyone arrives."""


class FailingSite(EquippedSite):
    """To its policy, a vehicle that loses power unplugs, and plugs in again when it has some.

    A move within one group changes nothing, and is no event. Bookings are those of the same site
    without failures, even with perfect foresight.
    """

    def __init__(
        self,
        env: simpy.Environment,
        timeline: Timeline,
        settings: Aggregator,
        caller: PolicyCaller,
        stays: Stays,
        tariff: Tariff,
        forecast: Forecast,
        logged_groups: np.ndarray | None,
        streams: Streams,
    ) -> None:
        super().__init__(
            env, timeline, settings, caller, stays, tariff, forecast, logged_groups, streams
        )
        self._admitted_without_failures = super()._admitted()
        self.points = FailingPoints(settings, stays, self.choices, timeline.end_ms, streams)
        self.parking = Parking(stays.rows, self.choices, self.points)
        self.places = self.parking.places
        # One who would have found no point anyway is no victim of a failure.
        self.parking.is_displaced &= self._admitted_without_failures | (self.places.taken >= 0)
        self._by_stay |= self.ratings_at(self.places.used)
        self.spells = unbroken(self.parking.spells)
        """Each stay's unbroken times with power, on one kind of point."""
        self._by_spell = self.ratings_at(self.spells["group"], self.spells["visit"])
        on_arrival = self.spells["start_ms"] == self._arrival_ms[self.spells["visit"]]
        self._arrives_to_power = np.isin(
            np.arange(len(stays.rows)), self.spells["visit"][on_arrival]
        )
        self._stranded: set[int] = set()
        self._down = np.zeros(len(self.wiring.names), int)
        env.process(self._outages(np.flatnonzero(~on_arrival)))

    def observe(self, shared: dict[str, Any], looks_ahead: bool) -> AggregatorObservation:
        stays = np.array(sorted(self._stranded), dtype=np.int64)
        states = self.chargers.batteries.take(self._vehicle[stays])
        return dataclasses.replace(
            super().observe(shared | {"perfect_foresight": False}, looks_ahead),
            points_down={
                self.wiring.names[group] or UNGROUPED: self._down.item(group)
                for group in np.flatnonzero(self.points.can_fail)
            },
            _stranded=self._table(stays, states, self._arrival_ms, self._told_ms),
        )

    def tell_ports_apart(self, columns: np.ndarray, ports: int) -> None:
        super().tell_ports_apart(columns, ports)
        group, vehicle = self.spells["group"], self._vehicle[self.spells["visit"]]
        self._by_spell["charge_point"] = group * ports + columns[vehicle, group]

    def groups_of(self, ledger: np.ndarray) -> np.ndarray:
        return self.spells["group"][spell_at(self.spells, ledger["visit"], ledger["start_ms"])]

    def _admitted(self) -> np.ndarray:
        return self._admitted_without_failures

    def _outages(self, resumed: np.ndarray) -> Generator[simpy.Event, None, None]:
        """`resumed` are the spells that begin later than their stays."""
        outages, spells = self.points.outages, self.spells
        cut = spells[spells["end_ms"] < self.stays.rows["departure_ms"][spells["visit"]]]
        script = [
            (Phase.OUTAGE, outages["end_ms"], outages["group"], self._count_repair),
            (Phase.OUTAGE, outages["start_ms"], outages["group"], self._count_failure),
            (Phase.OUTAGE, cut["end_ms"], cut["visit"], self._lose_power),
            (_MOVE, spells["start_ms"][resumed], resumed, self._regain_power),
        ]
        events = sorted(
            (time_ms, line, subject)
            for line, (_, times_ms, subjects, _) in enumerate(script)
            for time_ms, subject in zip(times_ms.tolist(), subjects.tolist(), strict=True)
            if time_ms < self.timeline.end_ms
        )
        for time_ms, line, subject in events:
            phase, _, _, action = script[line]
            yield Instant(self.env, time_ms, phase)
            action(subject)

    def _count_failure(self, group: int) -> None:
        self._down[group] += 1

    def _count_repair(self, group: int) -> None:
        self._down[group] -= 1

    def _lose_power(self, stay: int) -> None:
        self._tell_of_outage("unplug", stay, pause(self.chargers, stay, self.now_ms))
        self._stranded.add(stay)

    def _regain_power(self, spell: int) -> None:
        stay = self.spells["visit"].item(spell)
        self._stranded.remove(stay)
        for name, column in self._by_spell.items():
            self.chargers.batteries[name][self._vehicle[stay]] = column[spell]
        resume(self.chargers, stay, self.now_ms)
        self._tell_of_outage("plug_in", stay, 0.0)

    def _tell_of_outage(self, kind: Literal["plug_in", "unplug"], stay: int, kw: float) -> None:
        self._is_outage = True
        self._tell(kind, stay, kw, self._told_ms.item(stay) / HOUR_MS)
        self._is_outage = False

    def _tell(
        self,
        kind: Literal["plug_in", "unplug", "declare"],
        visit: int,
        power_kw: float = 0.0,
        declared_departure_h: float = math.inf,
    ) -> None:
        if visit not in self._stranded:
            super()._tell(kind, visit, power_kw, declared_departure_h)

    def _plug_in(self, stay: int) -> None:
        if self._finds_charger(stay) and not self._arrives_to_power[stay]:
            self._stranded.add(stay)
        super()._plug_in(stay)
        if stay in self._stranded:
            pause(self.chargers, stay, self.now_ms)

    def _unplug(self, stay: int) -> None:
        if stay in self._stranded:
            resume(self.chargers, stay, self.now_ms)
        super()._unplug(stay)
        self._stranded.discard(stay)

    def _declare(self, revision: int) -> None:
        stay, _, departure_ms = self.stays.revisions[revision].item()
        if stay in self._stranded:
            self.declared_ms[stay], self.is_declared[stay] = departure_ms, True
        super()._declare(revision)
