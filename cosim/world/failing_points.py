"""Which charge points fail, and which point each driver then has at each instant.

Drivers keep a point until they leave, so no policy can change this, and it is worked out before
the run. Each choice in it uses only what has happened by then.
"""

import itertools

import numpy as np

from cosim.base.timeline import NEVER
from cosim.behaviour.outages import draw_outages
from cosim.behaviour.stays import Stays
from cosim.behaviour.streams import Streams
from cosim.scenario.aggregators import Aggregator
from cosim.world.charge_points import Choices, Places, picked
from cosim.world.pauses import SPELL

POINT_OUTAGE = np.dtype([(name, "i8") for name in ("group", "point", "start_ms", "end_ms")])
_REPAIR, _FAILURE, _DEPARTURE, _ARRIVAL = range(4)
Point = tuple[int, int]
"""A group, and a number within it. A home's point has its vehicle's."""


class FailingPoints:
    """A site's outages, and how many points each group has."""

    def __init__(
        self, settings: Aggregator, stays: Stays, choices: Choices, end_ms: int, streams: Streams
    ) -> None:
        groups = settings.point_groups
        self.can_fail = np.array([each.failures is not None for each in groups.values()])
        self.at_homes = self.can_fail & np.isinf(choices.count)
        self.count = np.where(np.isinf(choices.count), 0, choices.count)
        """Those that there are as many of as are needed, and that never fail, count for none."""
        parts, edges = [], [*stays.first_vehicles, len(stays.vehicles)]
        for group, (name, points) in enumerate(groups.items()):
            own = streams.of("charge_points", name) if name else streams.of("chargers")
            if not self.at_homes[group]:
                parts.append((group, draw_outages(points.failures, points.count or 0, end_ms, own)))
                continue
            for fleet, (first, end) in enumerate(itertools.pairwise(edges)):
                if choices.is_open[fleet, group]:
                    luck = choices.luck[first:end]
                    is_here = picked(choices.is_open[fleet], choices.count, luck) == group
                    of_fleet = own.of(stays.fleet_names[fleet])
                    drawn = draw_outages(points.failures, end - first, end_ms, of_fleet)
                    drawn = drawn[is_here[drawn["thing"]]]
                    drawn["thing"] += first
                    parts.append((group, drawn))
                    self.count[group] += is_here.sum()
        self.outages = np.array(
            [(group, *each) for group, drawn in parts for each in drawn.tolist()], POINT_OUTAGE
        )


class Parking:
    """Plays drivers and outages against each other.

    One whose point fails moves to a free one, of the same group if possible. With none free it
    waits where it is, for the repair or for the next that comes free, ahead of later drivers.
    At home there is only the vehicle's own point.
    """

    def __init__(self, stays: np.ndarray, choices: Choices, points: FailingPoints) -> None:
        self._choices, self._at_homes = choices, points.at_homes.tolist()
        self._vehicle = stays["vehicle"]
        self._free = choices.count.copy()
        """By group, those that work and are vacant."""
        self._vacant = {
            group: dict.fromkeys(reversed(range(int(points.count[group]))))
            for group in np.flatnonzero(points.can_fail & ~points.at_homes).tolist()
        }
        self._down: set[Point] = set()
        self._vacant_and_down = np.zeros(len(self._free), int)
        self._point: dict[int, Point] = {}
        self._holder: dict[Point, int] = {}
        self._since_ms: dict[int, int] = {}
        self._waiting: dict[int, None] = {}
        """Those who would move, longest waiting first."""
        self._spells: list[tuple[int, ...]] = []
        self._now_ms = 0

        self.places = Places(choices.booked, np.full(len(stays), -1))
        """`taken` is the group on arrival."""
        self.is_displaced = np.zeros(len(stays), bool)
        """Whether a failed point stood vacant that it would rather have had."""
        self._play(stays, points.outages)
        self.spells = np.array(sorted(self._spells, key=lambda each: each[0]), SPELL)
        """By stay, and then by time."""

    def _play(self, stays: np.ndarray, outages: np.ndarray) -> None:
        come = np.flatnonzero(stays["arrival_ms"] < NEVER).tolist()
        failed = outages[["group", "point"]].tolist()
        script = {
            _REPAIR: (outages["end_ms"], failed, self._repair),
            _FAILURE: (outages["start_ms"], failed, self._fail),
            _DEPARTURE: (stays["departure_ms"][come], come, self._depart),
            _ARRIVAL: (stays["arrival_ms"][come], come, self._arrive),
        }
        events = sorted(
            (time_ms, kind, subject)
            for kind, (times_ms, subjects, _) in script.items()
            for time_ms, subject in zip(times_ms.tolist(), subjects, strict=True)
        )
        for (time_ms, _), together in itertools.groupby(events, lambda e: (e[0], e[1] == _ARRIVAL)):
            self._now_ms = time_ms
            for _, kind, subject in together:
                script[kind][2](subject)  # type: ignore[operator]
            if self._waiting and self._free.any():
                self._move_those_waiting()

    def _fail(self, point: Point) -> None:
        self._down.add(point)
        if (stay := self._holder.get(point)) is not None:
            self._end_spell(stay)
            if not self._at_homes[point[0]]:
                self._waiting[stay] = None
        elif point[0] in self._vacant:
            del self._vacant[point[0]][point[1]]
            self._free[point[0]] -= 1
            self._vacant_and_down[point[0]] += 1

    def _repair(self, point: Point) -> None:
        self._down.remove(point)
        if (stay := self._holder.get(point)) is not None:
            self._waiting.pop(stay, None)
            self._since_ms[stay] = self._now_ms
        else:
            self._vacant_and_down[point[0]] -= point[0] in self._vacant
            self._vacate(point)

    def _depart(self, stay: int) -> None:
        if stay not in self._point:
            return
        self._end_spell(stay)
        self._waiting.pop(stay, None)
        point = self._point.pop(stay)
        self._holder.pop(point, None)
        if point not in self._down:
            self._vacate(point)
        elif point[0] in self._vacant:
            self._vacant_and_down[point[0]] += 1

    def _arrive(self, stay: int) -> None:
        favourite = self._choices.booked.item(stay)
        group = self.places.taken[stay] = self._choices.group_for(stay, favourite, self._free)
        if group >= 0:
            self._take(stay, group)
        if group != favourite:
            wanted = favourite if group >= 0 else self._choices.open_to(stay) > 0
            self.is_displaced[stay] = self._vacant_and_down[wanted].any()

    def _move_those_waiting(self) -> None:
        for stay in list(self._waiting):
            if (group := self._choices.group_for(stay, self._point[stay][0], self._free)) >= 0:
                self._depart(stay)
                self._take(stay, group)

    def _take(self, stay: int, group: int) -> None:
        self._free[group] -= 1
        if group in self._vacant:
            point = group, self._vacant[group].popitem()[0]
        else:
            point = group, self._vehicle.item(stay) if self._at_homes[group] else -1
        self._point[stay], self._holder[point] = point, stay
        if point not in self._down:
            self._since_ms[stay] = self._now_ms

    def _vacate(self, point: Point) -> None:
        self._free[point[0]] += 1
        if point[0] in self._vacant:
            self._vacant[point[0]][point[1]] = None

    def _end_spell(self, stay: int) -> None:
        if (since_ms := self._since_ms.pop(stay, self._now_ms)) < self._now_ms:
            self._spells.append((stay, *self._point[stay], since_ms, self._now_ms))
