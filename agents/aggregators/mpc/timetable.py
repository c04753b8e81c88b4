"""Carries out the first period of a schedule, as drivers come and go."""

from bisect import bisect_left
from functools import cached_property

import numpy as np

from agents.aggregators.declared import laxity_h, least_kw
from agents.aggregators.mpc.problem import Solution
from agents.aggregators.mpc.waiting_risk import UNKNOWN_VISITORS
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation, Event


def known_stays(now: AggregatorObservation) -> Vehicles:
    """Those plugged in, then those expected."""
    return now.vehicles.followed_by(now.expected) if len(now.vehicles) else now.expected


class Timetable:
    """Set points with a row for each slot of the period, and a column for each known stay."""

    def __init__(
        self, now: AggregatorObservation, solution: Solution | None, known: Vehicles | None = None
    ) -> None:
        """`known` is the table of `known_stays`, if the caller has it."""
        self.now, self.vehicles = now, known_stays(now) if known is None else known
        self.kw = solution.setpoints_kw() if solution else np.zeros((1, len(self.vehicles)))
        edges = solution.problem.edges[: len(self.kw) + 1].tolist() if solution else [0, 1]
        self._edges_h = [now.time_h + edge * now.step_h for edge in edges]
        self._unplanned_kw = 0.0
        self.is_crowded = False
        """Whether a stay that was not planned for wants more than it could be given."""
        self._gone: set[int] = set()

    @property
    def first_kw(self) -> np.ndarray:
        """For those plugged in now."""
        return self.kw[0, : len(self.now.vehicles)]

    def keep_pace(self, which: np.ndarray) -> None:
        """Raises these to what their deadlines need, as far as the limit leaves room."""
        now, vehicles, edges_h = self.now, self.vehicles, np.array(self._edges_h)[:, None]
        leaves_h = np.where(
            vehicles.declared_departure_h > now.time_h, vehicles.declared_departure_h, np.inf
        )
        is_there = (vehicles.arrival_h < edges_h[1:] - 1e-9) & (leaves_h > edges_h[:-1] + 1e-9)
        lift_kw = (
            (least_kw(vehicles, now.time_h, now.step_h) - self.kw).clip(min=0) * is_there * which
        )
        line = np.argsort(laxity_h(vehicles, now.time_h), kind="stable")
        lift_kw = lift_kw[:, line]
        left_kw = now.site_limit_kw - self.kw.sum(axis=1, keepdims=True) - lift_kw.cumsum(axis=1)
        self.kw[:, line] += np.clip(left_kw + lift_kw, 0, lift_kw)

    def changes(self, event: Event) -> dict[int, float]:
        """New set points by id, with those that free power first."""
        slot = min(bisect_left(self._edges_h, event.time_h + 1e-8) - 1, len(self.kw) - 1)
        changes: dict[int, float] = {}
        if len(self.kw) > 1:
            order = np.argsort(self.kw[slot] - self.kw[max(slot - 1, 0)], kind="stable")
            order = order[self.vehicles.arrival_h[order] <= event.time_h]
            changes = dict(
                zip(self.vehicles.id[order].tolist(), self.kw[slot, order].tolist(), strict=True)
            )
        if event.kind == "unplug":
            self._gone.add(event.id)
        elif event.kind == "plug_in" or not self.now.perfect_foresight:
            changes |= self._serve(event, slot)
        return changes

    def _serve(self, event: Event, slot: int) -> dict[int, float]:
        """A stay gets what was planned, unless it is at risk, or harder than was planned for."""
        column = self._column_of.pop(event.id, None)
        planned_kw = event.power_kw if column is None else self.kw.item(slot, column)
        if column is not None and not (self._needed_kwh[column] or self.now.perfect_foresight):
            planned_kw = max(planned_kw, 0.0)  # an event does not say how much it has to spare
        self._unplanned_kw += event.max_charge_kw * (column is None and event.kind == "plug_in")
        has_time = 2 * event.charge_time_h < event.declared_departure_h - event.time_h
        # Where the limit may bind, it cannot count on its rating later. If it has not booked,
        # others who have not may follow.
        unclaimed_kw = self.now.site_limit_kw - (self._rated_kw + self._unplanned_kw)
        is_at_risk = (
            unclaimed_kw < UNKNOWN_VISITORS * event.max_charge_kw
            if column is None
            else unclaimed_kw < 0 and not has_time
        )
        if (
            column is not None
            and (self.now.perfect_foresight or not is_at_risk)
            and event.needed_kwh <= self._needed_kwh[column] + 1e-6
            and event.time_h <= self.vehicles.arrival_h[column] + 1e-9
        ):
            return {event.id: planned_kw}
        urgent_kw = self._urgent_kw(event)
        wanted_kw = event.max_charge_kw if is_at_risk and event.needed_kwh else urgent_kw
        if wanted_kw <= planned_kw or len(self.kw) > 1:
            return {event.id: max(wanted_kw, planned_kw)}
        room_kw = event.power_kw + event.spare_kw
        changes, lent_kw = self._borrowed(urgent_kw - room_kw, event.id)
        self.is_crowded |= room_kw + lent_kw < wanted_kw - 1e-9
        return changes | {event.id: max(min(wanted_kw, room_kw + lent_kw), planned_kw)}

    def _urgent_kw(self, event: Event) -> float:
        """What keeps the deadline of one that cannot wait for the next period."""
        end_h = self._edges_h[-1]
        behind_h = event.charge_time_h - max(event.declared_departure_h - end_h, 0)
        usable_h = max(min(event.declared_departure_h, end_h) - event.time_h, 1e-9)
        return event.max_charge_kw * min(max(behind_h, 0) / usable_h, 1)

    def _borrowed(self, wanted_kw: float, borrower: int) -> tuple[dict[int, float], float]:
        """Lower set points for those with the most time to spare, and the power that this frees."""
        changes, freed_kw = {}, 0.0
        while freed_kw < wanted_kw - 1e-9 and self._lenders:
            lender, power_kw, floor_kw = self._lenders.pop()
            if power_kw > floor_kw and lender != borrower and lender not in self._gone:
                changes[lender] = max(power_kw - (wanted_kw - freed_kw), floor_kw)
                freed_kw += power_kw - changes[lender]
                self._lenders.append((lender, changes[lender], floor_kw))
        return changes, freed_kw

    @cached_property
    def _column_of(self) -> dict[int, int]:
        """By id, for those that are due within the period."""
        now = self.now
        coming = len(now.vehicles) + (now.expected.arrival_h < self._edges_h[-1]).nonzero()[0]
        return dict(zip(self.vehicles.id[coming].tolist(), coming.tolist(), strict=True))

    @cached_property
    def _needed_kwh(self) -> np.ndarray:
        return self.vehicles.needed_kwh

    @cached_property
    def _rated_kw(self) -> float:
        return float(self.vehicles.max_charge_kw @ (self._needed_kwh > 0))

    @cached_property
    def _lenders(self) -> list[tuple[int, float, float]]:
        """Id, set point and the least that it needs, with the calmest last."""
        now, vehicles = self.now, self.now.vehicles
        floor_kw = least_kw(vehicles, now.time_h, now.step_h).clip(min=0)
        line = np.argsort(laxity_h(vehicles, now.time_h), kind="stable")
        columns = (each[line].tolist() for each in (vehicles.id, self.first_kw, floor_kw))
        return list(zip(*columns, strict=True))
