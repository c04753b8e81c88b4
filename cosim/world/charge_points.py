"""A site's kinds of charge point, the limits that they load, and who uses which."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from cosim.base.phases import CONNECTIONS, LINES, Phases, kw_per_a, line_a_per_kw
from cosim.base.timeline import NEVER
from cosim.behaviour.stays import Stays
from cosim.behaviour.streams import Streams
from cosim.policy.limits import CONNECTION
from cosim.scenario.aggregators import Aggregator


@dataclass(frozen=True)
class Wiring:
    """An entry for each group of charge points. Without any, one group of ideal ones."""

    names: list[str]
    count: np.ndarray
    """Infinite where there are as many as are needed."""
    phases: list[Phases]
    max_kw: np.ndarray
    min_kw: np.ndarray
    coefficients: np.ndarray
    """A row a group, and a column a limit: the connection, and then each circuit's lines."""
    limit_names: tuple[str, ...]
    limit_a: np.ndarray
    """By line of a circuit."""
    circuits: list[str]

    @classmethod
    def of(cls, settings: Aggregator) -> "Wiring":
        groups = settings.point_groups
        circuits, voltage_v = list(settings.circuits), settings.phase_voltage_v
        unnamed = LINES[0] if settings.is_spread else CONNECTIONS[-1]
        phases = [group.phases or unnamed for group in groups.values()]
        currents = np.zeros((len(groups), len(circuits), len(LINES)), complex)
        for number, group in enumerate(groups.values()):
            circuit, a_per_kw = group.circuit, line_a_per_kw(phases[number], voltage_v)
            while circuit is not None:
                currents[number, circuits.index(circuit)] = a_per_kw
                circuit = settings.circuits[circuit].within
        kw = np.array([kw_per_a(each, voltage_v) for each in phases])
        return cls(
            names=list(groups),
            count=np.array([math.inf if g.count is None else g.count for g in groups.values()]),
            phases=phases,
            max_kw=np.minimum(
                kw * [group.max_a or math.inf for group in groups.values()],
                [group.max_kw or math.inf for group in groups.values()],
            ),
            min_kw=kw * [group.min_a for group in groups.values()],
            coefficients=np.hstack([np.ones((len(groups), 1)), currents.reshape(len(groups), -1)]),
            limit_names=(CONNECTION, *(f"{name}.{line}" for name in circuits for line in LINES)),
            limit_a=np.repeat([each.limit_a for each in settings.circuits.values()], len(LINES)),
            circuits=circuits,
        )


@dataclass(frozen=True)
class Places:
    """Each stay's group of charge points. No policy can change who finds one free."""

    booked: np.ndarray
    """Where its driver goes first, which a booking tells."""
    taken: np.ndarray
    """Where the driver plugs in, or -1."""

    @property
    def used(self) -> np.ndarray:
        """`taken`, or for those who never plug in, `booked`."""
        return np.where(self.taken < 0, self.booked, self.taken)


class Choices:
    """Each vehicle has a favourite among its fleet's points. If that is taken, it tries others."""

    def __init__(
        self,
        stays: Stays,
        settings: Aggregator,
        wiring: Wiring,
        logged_groups: np.ndarray | None,
        streams: Streams,
    ) -> None:
        rows, self.count = stays.rows, wiring.count
        self.is_open = np.vstack(
            [np.ones((len(stays.fleet_names), len(wiring.names))), np.eye(len(wiring.names))]
        )
        """A row for each fleet, and then one for each group alone, as a log can name it."""
        for number, fleet in enumerate(settings.fleets.values()):
            if fleet.charge_points:
                self.is_open[number] = np.isin(wiring.names, fleet.charge_points)
        row = self._row = rows["fleet"].copy()
        if logged_groups is not None and settings.charge_points:
            log = len(settings.fleets)
            alone = {name: len(stays.fleet_names) + n for n, name in enumerate(wiring.names)}
            row[rows["fleet"] == log] = [alone[name] if name else log for name in logged_groups]

        sizes = np.diff([*stays.first_vehicles, len(stays.vehicles)])
        self.luck = np.concatenate(
            [
                streams.of(name).draw("charge point").random(size)
                for name, size in zip(stays.fleet_names, sizes, strict=True)
            ]
        )
        """By vehicle."""
        luck = self._luck_of_stay = self.luck[rows["vehicle"]]
        self.booked = np.zeros(len(rows), np.int64)
        for each in np.unique(row):
            self.booked[row == each] = picked(self.is_open[each], self.count, luck[row == each])

    def open_to(self, stay: int) -> np.ndarray:
        return self.is_open[self._row[stay]]

    def group_for(self, stay: int, first_choice: int, free: np.ndarray) -> int:
        """Where its driver goes, given how many are free in each group; or -1."""
        if free[first_choice]:
            return first_choice
        others = self.open_to(stay) * (free > 0)
        return int(picked(others, free, self._luck_of_stay[stay])) if others.any() else -1


def places_of(rows: np.ndarray, choices: Choices) -> Places:
    """Where no point fails."""
    taken = np.where(rows["arrival_ms"] < NEVER, choices.booked, -1)
    if np.isfinite(choices.count).any():
        free, leaving = choices.count.copy(), list[tuple[int, int]]()
        for stay in np.argsort(rows["arrival_ms"], kind="stable")[: (taken >= 0).sum()].tolist():
            while leaving and leaving[0][0] <= rows["arrival_ms"][stay]:
                free[heapq.heappop(leaving)[1]] += 1
            group = taken[stay] = choices.group_for(stay, taken.item(stay), free)
            if group >= 0:
                free[group] -= 1
                heapq.heappush(leaving, (int(rows["departure_ms"][stay]), group))
    return Places(choices.booked, taken)


def picked(is_open: np.ndarray, count: np.ndarray, luck: np.ndarray) -> np.ndarray:
    """Every point is as likely as any other; or every group, where one has no count."""
    groups = np.flatnonzero(is_open)
    has_counts = np.isfinite(count[groups]).all() and count[groups].any()
    weights = np.cumsum(count[groups] if has_counts else np.ones(len(groups)))
    return groups[np.searchsorted(weights / weights[-1], luck, side="right")]
