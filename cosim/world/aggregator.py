"""An aggregator's premises: one SimPy process plays all its drivers."""

import dataclasses
from collections.abc import Generator
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import simpy

from cosim.base.timeline import HOUR_MS, NEVER, Timeline
from cosim.behaviour.stays import Stays
from cosim.policy.battery_tables import Vehicles, assembled
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import AggregatorObservation, SiteObservation
from cosim.policy.roles import AggregatorPolicy, SitePolicy
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.series import Series
from cosim.world.bookings import Bookings, admitted
from cosim.world.chargers import Chargers
from cosim.world.clock import Instant, Phase
from cosim.world.ended_stays import EndedStayLog
from cosim.world.site import Site
from cosim.world.tariff import Tariff
from cosim.world.vehicle_tables import Columns, gathered, nobody, with_charge


class Outcome(IntEnum):
    NOT_YET = 0
    PLUGGED_IN = 1
    LEFT = 2
    NO_SHOW = 3
    TURNED_AWAY = 4


# As plain numbers, which NumPy stores several times as fast.
_PLUGGED_IN, _LEFT, _TURNED_AWAY = map(int, (Outcome.PLUGGED_IN, Outcome.LEFT, Outcome.TURNED_AWAY))


class AggregatorSite(Site):
    """A visit to its chargers is a stay, and has the stay's number."""

    def __init__(
        self,
        env: simpy.Environment,
        timeline: Timeline,
        settings: Aggregator,
        caller: PolicyCaller,
        stays: Stays,
        tariff: Tariff,
        is_perfect: bool,
        chargers: Chargers | None = None,
    ) -> None:
        rows = stays.rows
        assert isinstance(caller.policy, SitePolicy)
        if chargers is None:
            limit_kw, past_target = settings.site_limit_kw, caller.policy.charges_past_target
            assert not isinstance(limit_kw, Series)
            chargers = Chargers(stays.vehicles, len(rows), limit_kw, timeline.step_ms, past_target)
        super().__init__(env, timeline, settings, caller, chargers, tariff.billing)
        self.stays, self.charger_count, self.tariff = stays, settings.chargers, tariff
        self.counts_wear = settings.count_wear
        self.outcome = np.zeros(len(rows), np.int8)
        self.arrival_kwh = np.full(len(rows), np.nan)
        self.declared_ms = rows["declared_departure_ms"].copy()
        self.is_declared = rows["is_declared"].copy()
        self._is_perfect = is_perfect
        chargers.due_ms = self._told_ms = (
            rows["departure_ms"].copy() if is_perfect else self.declared_ms
        )
        self._vehicle = rows["vehicle"].copy()
        self._arrival_ms = rows["arrival_ms"].copy()
        self._trip_kwh = rows["trip_kwh"]
        self._min_kwh = stays.vehicles["min_kwh"]
        self._is_plugged_in = np.zeros(len(stays.vehicles), dtype=bool)
        self._ended: list[int] = []
        self._ended_log = EndedStayLog(stays, self.declared_ms, self.is_declared)
        self._shown_stays: np.ndarray | None = None
        """Those of the last observation, while `_shown_columns` still holds for them."""
        self._shown_columns: Columns = {}
        self._last_expected: tuple[int, Vehicles] | None = None
        """With its edition of the bookings. Any driver's event voids it."""
        announce = getattr(getattr(caller.policy, "announce", None), "__func__", None)
        self._announces = announce is not AggregatorPolicy.announce
        has_other_work = self._announces or self.has_fixed_plan or chargers.limit_kw < 1e-3
        is_plain = type(chargers) is Chargers
        self._may_rest = is_plain and not has_other_work and not decides_when_idle(caller.policy)
        self._by_stay = {name: rows[name] for name in ("target_kwh", "max_kwh")}
        """The columns of a battery that each stay sets anew."""
        self._booked_by_stay = self._by_stay
        env.process(self._drivers())

    def observe(self, shared: dict[str, Any], looks_ahead: bool) -> AggregatorObservation:
        if self._ended:
            self._update_histories()
        fields = {
            **shared,
            **self._site_fields(shared),
            **self.tariff.observed(shared["period"], shared["price_per_kwh"]),
            "ended": self._ended_log.table,
            "points_down": {},
            "_connected": self._plugged_in_table() if self.chargers.count else nobody(),
            "_expected": self._expected() if looks_ahead else None,
        }
        return assembled(AggregatorObservation, fields)

    def _plugged_in_table(self) -> Vehicles:
        chargers = self.chargers
        stays, indices = chargers.connected(), chargers.connected_batteries()
        if stays is self._shown_stays:
            return with_charge(self._shown_columns, chargers.batteries, indices)
        self._shown_stays, times_ms = stays, (self._arrival_ms, self._told_ms)
        table, self._shown_columns = gathered(
            chargers.batteries, indices, stays, self.stays.rows, *times_ms, self._ended_log.records
        )
        return table

    def _command(self, now: SiteObservation) -> None:
        prices = self.caller.call("announce", now.time_h, now) if self._announces else None
        if prices is not None:
            self.tariff.announce(now, prices, self.caller)
            now = dataclasses.replace(now, **self.tariff.observed(now.period, now.price_per_kwh))
        super()._command(now)
        if self._may_rest:
            self.chargers.is_resting = self.chargers.is_idle()

    def batteries_in(self, stays: np.ndarray) -> np.ndarray:
        """Copies of their batteries, with the bounds and ratings of these stays."""
        return self._states(stays, self._by_stay)

    def on_arrival(self, stays: np.ndarray) -> Vehicles:
        """The vehicles of past stays, as they were when they came."""
        states = self.batteries_in(stays)
        states["stored_kwh"] = self.arrival_kwh[stays]
        return self._table(stays, states, self._arrival_ms, self.declared_ms)

    def _drivers(self) -> Generator[simpy.Event, None, None]:
        rows, revisions = self.stays.rows, self.stays.revisions
        absent_ms = np.where(rows["arrival_ms"] == NEVER, rows["declared_departure_ms"], NEVER)
        script = {
            Phase.UNPLUG: (rows["departure_ms"], self._unplug),
            Phase.NO_SHOW: (absent_ms, self._no_show),
            Phase.PLUG_IN: (rows["arrival_ms"], self._plug_in),
            Phase.DECLARE: (revisions["made_ms"], self._declare),
        }
        times_ms = np.concatenate([times for times, _ in script.values()])
        actions = {int(phase): action for phase, (_, action) in script.items()}
        counts = [len(times) for times, _ in script.values()]
        phases = np.array(list(actions)).repeat(counts)
        subjects = np.concatenate([np.arange(count) for count in counts])
        # Nobody plugs in at the closing instant: there would be no period to serve them in.
        happen = (times_ms + (phases >= int(Phase.PLUG_IN)) <= self.timeline.end_ms).nonzero()[0]
        order, instant = happen[times_ms[happen].argsort(kind="stable")], None
        for first in range(0, len(order), 65536):
            part = order[first : first + 65536]
            columns = times_ms[part].tolist(), phases[part].tolist(), subjects[part].tolist()
            for time_ms, phase, subject in zip(*columns, strict=True):
                if (time_ms, phase) != instant:
                    instant = time_ms, phase
                    yield Instant(self.env, time_ms, phase)
                    self._last_expected = None
                actions[phase](subject)

    def _plug_in(self, stay: int) -> None:
        vehicle, chargers = self._drive(stay), self.chargers
        if not self._finds_charger(stay):
            self.outcome[stay] = _TURNED_AWAY
            return
        self.outcome[stay], self._is_plugged_in[vehicle] = _PLUGGED_IN, True
        for of_battery, of_stay in self._set_at_plug_in:
            of_battery[vehicle] = of_stay[stay]
        chargers.connect(stay, vehicle, self.now_ms)
        self._tell("plug_in", stay, 0.0, self._told_ms.item(stay) / HOUR_MS)

    @cached_property
    def _set_at_plug_in(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(self.chargers.batteries[name], each) for name, each in self._by_stay.items()]

    def _finds_charger(self, stay: int) -> bool:
        return self.chargers.count != self.charger_count

    def _admitted(self) -> np.ndarray:
        """Which stays will find a charger."""
        return admitted(self.stays.rows, self.charger_count)

    def _unplug(self, stay: int) -> None:
        if not self.chargers.is_connected[stay]:
            return
        power_kw = self.chargers.disconnect(stay, self.now_ms)
        self.outcome[stay], self._is_plugged_in[self._vehicle.item(stay)] = _LEFT, False
        self._ended.append(stay)
        self._tell("unplug", stay, power_kw, self._told_ms.item(stay) / HOUR_MS)

    def _no_show(self, stay: int) -> None:
        self._drive(stay)
        self.outcome[stay] = Outcome.NO_SHOW
        self._ended.append(stay)

    def _declare(self, revision: int) -> None:
        stay, _, departure_ms = self.stays.revisions[revision].item()
        if self.chargers.is_connected[stay]:
            self.declared_ms[stay], self.is_declared[stay] = departure_ms, True
            self._shown_stays = None
            self.chargers.settle_one(stay, self.now_ms)
            power_kw = self.chargers.setpoint_kw[self._vehicle[stay]]
            self._tell("declare", stay, power_kw, self._told_ms[stay] / HOUR_MS)

    def _drive(self, stay: int) -> int:
        """Takes the trip before a stay. What the battery cannot cover is charged elsewhere."""
        vehicle, stored_kwh = self._vehicle.item(stay), self.chargers.stored_kwh
        left_kwh = stored_kwh.item(vehicle) - self._trip_kwh.item(stay)
        stored_kwh[vehicle] = self.arrival_kwh[stay] = max(left_kwh, self._min_kwh.item(vehicle))
        return vehicle

    def _update_histories(self) -> None:
        """Adds the stays that have ended to their drivers' records."""
        stays, self._ended, self._shown_stays = np.array(self._ended), [], None
        wear = self.chargers.visits["wear"][stays]
        self._ended_log.add(stays, self.outcome[stays] == _LEFT, wear)

    @cached_property
    def _bookings(self) -> Bookings:
        return Bookings(self.stays.rows, self._admitted() if self._is_perfect else None)

    @cached_property
    def _editions(self) -> list[int]:
        return self._bookings.editions(self.timeline)

    def _expected(self) -> Vehicles:
        """Asked at the start of a period."""
        edition = self._editions[self.now_ms // self.timeline.step_ms]
        if self._last_expected is None or self._last_expected[0] != edition:
            self._last_expected = edition, self._list_expected()
        return self._last_expected[1]

    def _list_expected(self) -> Vehicles:
        bookings, timeline = self._bookings, self.timeline
        stays = bookings.expected(self.now_ms, self.now_ms + timeline.horizon * timeline.step_ms)
        vehicles = self._vehicle[stays]
        states = self._states(stays, self._booked_by_stay)
        # A vehicle with a stay before this one is assumed to leave that at its target.
        next_stay = np.empty(len(self._is_plugged_in), np.int64)
        next_stay.put(vehicles[::-1], stays[::-1])
        leaves_kwh = np.where(
            (next_stay[vehicles] == stays) & ~self._is_plugged_in[vehicles],
            states["stored_kwh"],
            self.stays.rows["previous_target_kwh"][stays],
        )
        states["stored_kwh"] = np.maximum(
            leaves_kwh - bookings.trip_kwh[stays], self._min_kwh[vehicles]
        )
        return self._table(stays, states, bookings.arrival_ms, bookings.departure_ms)

    def _states(self, stays: np.ndarray, by_stay: dict[str, np.ndarray]) -> np.ndarray:
        states = self.chargers.batteries.take(self._vehicle[stays])
        for name, column in by_stay.items():
            states[name] = column[stays]
        return states

    def _table(
        self,
        stays: np.ndarray,
        states: np.ndarray,
        arrival_ms: np.ndarray,
        departure_ms: np.ndarray,
    ) -> Vehicles:
        indices, rows, records = np.arange(len(stays)), self.stays.rows, self._ended_log.records
        return gathered(states, indices, stays, rows, arrival_ms, departure_ms, records)[0]


def decides_when_idle(policy: SitePolicy) -> bool:
    """A subclass with its own `decide` does not inherit a False."""
    for own in map(vars, (policy, *type(policy).__mro__)):
        if "decides_when_idle" in own or "decide" in own:
            return bool(own.get("decides_when_idle", True))
    return True
