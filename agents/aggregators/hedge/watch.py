"""Follows each stay from booking to departure, and keeps a guess of when it will end."""

from dataclasses import dataclass

import numpy as np

from agents.aggregators.hedge.departures import CURVE, Departures, Guess, certain
from agents.aggregators.hedge.newcomers import Newcomers
from agents.aggregators.hedge.scorecard import Scorecard
from agents.aggregators.hedge.similar_stays import STAY
from cosim.policy.battery_tables import EndedStays, Vehicles
from cosim.policy.findings import Findings
from cosim.policy.observations import AggregatorObservation, Event

UNKNOWN = -1


@dataclass(slots=True)
class _Open:
    arrival_h: float
    declared_departure_h: float
    busy_h: float
    driver: int
    guess: Guess | None = None
    guessed_h: float = 0.0
    number: int | None = None
    """In the record, which it joins at the start of its first whole period."""


class Watch:
    def __init__(self) -> None:
        self.newcomers, self._scorecard = Newcomers(), Scorecard()
        self._departures, self._ended = Departures(), 0
        self._open: dict[int, _Open] = {}
        self._booked: dict[int, _Open] = {}
        self._unbooked: set[int] = set()
        self._now: AggregatorObservation

    def note(self, now: AggregatorObservation) -> None:
        """Once a period, before any other call."""
        self._now, vehicles = now, now.vehicles
        if len(now.ended) > self._ended:
            self._close(now.ended[self._ended :])
            self._ended = len(now.ended)
        ids, unbooked, busy_h = vehicles.id.tolist(), [], None
        for row, stay in enumerate(ids):
            own = self._open.get(stay)
            if own and own.number is not None:
                continue
            if own is None:
                busy_h = vehicles.charge_time_h if busy_h is None else busy_h
                own = self._open[stay] = _as_open(vehicles, row, busy_h)
            if own.driver == UNKNOWN:
                own.driver, own.guess = vehicles.driver.item(row), None
            self._curve(own, now.time_h)
            own.number = self._departures.add(self._as_record(own))
            if stay in self._unbooked:
                unbooked.append(row)
        self._unbooked.clear()
        if unbooked and not now.perfect_foresight:
            stays = [self._open[ids[row]] for row in unbooked]
            busy_h = np.array([own.busy_h for own in stays])
            self.newcomers.add(vehicles[np.array(unbooked)], busy_h, self._curves(stays))

    def findings(self) -> Findings:
        return self._scorecard.findings(self._ended)

    def hear(self, event: Event) -> None:
        if event.kind == "plug_in" and event.id not in self._open:  # or it is back after a failure
            expected = self._now.expected
            drivers = expected.driver[expected.id == event.id].tolist()
            self._open[event.id] = _Open(
                event.time_h,
                event.declared_departure_h,
                event.charge_time_h,
                drivers[0] if drivers else UNKNOWN,
            )
            if not drivers:
                self._unbooked.add(event.id)
        elif event.kind != "unplug" and (own := self._open.get(event.id)):
            own.declared_departure_h, own.guess = event.declared_departure_h, None
            if own.number is not None:
                declared_h = own.declared_departure_h - own.arrival_h
                self._departures.amend(own.number, "declared_h", declared_h)

    def of_event(self, event: Event) -> tuple[np.ndarray, float]:
        """Its curve, and when it came."""
        own = self._open[event.id]
        return self._curve(own, event.time_h), own.arrival_h

    def plugged_in(self, vehicles: Vehicles) -> np.ndarray:
        """A curve for each."""
        return self._curves([self._open[stay] for stay in vehicles.id.tolist()])

    def booked(self, expected: Vehicles) -> np.ndarray:
        busy_h = expected.charge_time_h
        self._booked = {
            stay: self._booked.get(stay) or _as_open(expected, row, busy_h)
            for row, stay in enumerate(expected.id.tolist())
        }
        return self._curves(list(self._booked.values()))

    def _curves(self, stays: list[_Open]) -> np.ndarray:
        return np.array([self._curve(own, self._now.time_h) for own in stays]).reshape(-1, CURVE)

    def _curve(self, own: _Open, time_h: float) -> np.ndarray:
        if own.guess is None:
            own.guessed_h = time_h
            if self._now.perfect_foresight:
                own.guess = certain(own.declared_departure_h - own.arrival_h)
            else:
                # Of those in the record, it is known that they were there as the period began.
                own.guess = self._departures.guess(self._as_record(own), self._now.time_h)
        return own.guess.curve

    def _close(self, ended: EndedStays) -> None:
        columns = ended.arrival_h, ended.declared_departure_h, ended.departure_h, ended.driver
        for stay, arrival_h, declared_h, departure_h, driver in zip(
            ended.id.tolist(), *(column.tolist() for column in columns), strict=True
        ):
            own = self._open.pop(stay, None) or _Open(arrival_h, declared_h, np.nan, driver)
            own.driver, length_h = driver, departure_h - arrival_h
            if own.number is None:
                own.number = self._departures.add(self._as_record(own))
            self._departures.amend(own.number, "length_h", length_h)
            if own.guess and not self._now.perfect_foresight:
                self._departures.learn(own.guess, length_h)
                self._scorecard.add(own.guess.curve, own.guessed_h - arrival_h, length_h)

    def _as_record(self, own: _Open) -> np.ndarray:
        hour = (self._now.hour_of_day + own.arrival_h - self._now.time_h) % 24
        declared_h = own.declared_departure_h - own.arrival_h
        return np.array([(own.arrival_h, hour, declared_h, own.busy_h, np.nan, own.driver)], STAY)


def _as_open(vehicles: Vehicles, row: int, busy_h: np.ndarray) -> _Open:
    columns = vehicles.arrival_h, vehicles.declared_departure_h, busy_h, vehicles.driver
    return _Open(*(column.item(row) for column in columns))
