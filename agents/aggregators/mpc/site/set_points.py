"""Carries out the first period of a site's schedule, as drivers come and go."""

from functools import cached_property

import numpy as np

from agents.aggregators.declared import laxity_h, least_kw
from cosim.base.fitting import fill_in_order
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation, Event


class SetPoints:
    """A row for each slot of the period, and a column for each stay that is there or due in it.

    `cap_kw` is what the vehicles may draw without raising the month's peak. Only a driver who
    cannot wait, and for whom nobody else can, takes them above it.
    """

    def __init__(
        self,
        now: AggregatorObservation,
        vehicles: Vehicles,
        planned_kw: np.ndarray,
        edges_h: np.ndarray,
        cap_kw: float,
        is_tight: bool,
        short: np.ndarray,
    ) -> None:
        """`is_tight` says that room which goes unused now may be missed later.

        The stays whose ids are in `short` get all that they can take, in the order of laxity.
        """
        self._now, self._vehicles, self._edges_h = now, vehicles, now.time_h + edges_h
        self._cap_kw, self._is_tight = cap_kw, is_tight
        self._column = {stay: column for column, stay in enumerate(vehicles.id.tolist())}
        self._is_there = np.arange(len(vehicles)) < len(now.vehicles)
        self._strangers_kw: dict[int, float] = {}
        self.kw = planned_kw
        end_h = self._edges_h[-1]
        until_h = np.where(
            vehicles.declared_departure_h > now.time_h, vehicles.declared_departure_h, end_h
        )
        self._share = (
            until_h.clip(max=end_h) - vehicles.arrival_h.clip(min=now.time_h)
        ) / now.step_h
        self._allowed_kw = max(cap_kw, float(planned_kw[0] @ self._share))
        self._min_kw = now.limits.min_kw(vehicles)
        self.is_crowded = False
        """Whether a newcomer wants more than it could be given."""
        if not len(vehicles):
            return
        if not now.perfect_foresight:
            self._put_urgent_first(np.isin(vehicles.id, short) if len(short) else False)
        for row, power_kw in enumerate(planned_kw):
            if ((power_kw != 0) & (np.abs(power_kw) < self._min_kw - 1e-9)).any():
                self.kw[row] = self._above_least(power_kw)
        if len(now.limits) > 1 and len(self.kw) == 1:
            # The program's tangents admit a trace too much, and not every limit is enforced.
            there = self._is_there
            self.kw[0, there] = self._fitted(self.kw[0] * there, np.inf, 0.0)[there]

    @property
    def first_kw(self) -> np.ndarray:
        """For those plugged in now."""
        return self.kw[0, : len(self._now.vehicles)].copy()

    def hold_cap(self, help_kw: float) -> float:
        """Makes up for rounding and urgency. Returns how much of the battery's help it takes."""
        excess_kw = float(self.kw[0] @ self._share) - self._allowed_kw
        if len(self.kw) > 1 or excess_kw < 1e-6:
            return 0.0
        if excess_kw > help_kw:
            there, power_kw = self._is_there, self.kw[0] * self._is_there
            fitted_kw = self._fitted(power_kw, power_kw.sum() - excess_kw + help_kw, 0.0)
            self.kw[0, there] = fitted_kw[there]
        self._cap_kw += min(excess_kw, help_kw)
        return min(excess_kw, help_kw)

    def changes(self, event: Event) -> dict[int, float]:
        """New set points by id, with those that free power first."""
        slot = min(int(self._edges_h.searchsorted(event.time_h + 1e-7)) - 1, len(self.kw) - 1)
        column = self._column.get(event.id)
        if column is not None:
            self._is_there[column] = event.kind != "unplug"
        if event.kind == "unplug":
            self._strangers_kw.pop(event.id, None)
            if column is not None:
                self.kw[:, column] = 0.0
        if self._now.perfect_foresight:
            order = np.argsort(self.kw[slot] - self.kw[max(slot - 1, 0)], kind="stable")
            return self._by_id(order[self._is_there[order]], self.kw[slot])
        return {} if event.kind == "unplug" else self._serve(event, column)

    def _serve(self, event: Event, column: int | None) -> dict[int, float]:
        """What was planned for it, what it cannot do without, and free room if it should hurry."""
        own_kw = self._strangers_kw.pop(event.id, 0.0)
        if column is not None:
            own_kw, self.kw[0, column] = self.kw.item(0, column), 0.0
            if event.kind == "plug_in" and not self._vehicles.needed_kwh[column]:
                own_kw = max(own_kw, 0.0)  # an event does not say how much it has to spare
            del self._column[event.id]
        strangers_kw, urgent_kw = sum(self._strangers_kw.values()), self._urgent_kw(event)
        spare_kw, left_h = (
            event.power_kw + event.spare_kw,
            event.declared_departure_h - event.time_h,
        )
        free_kw = max(min(spare_kw, self._cap_kw - self.kw[0].sum() - strangers_kw), 0.0)
        if own_kw > 0 and event.kind == "plug_in":
            own_kw = min(own_kw, spare_kw)
        if event.needed_kwh and self._should_hurry(event, is_planned=column is not None):
            least_kw = self._min_kw.max(initial=0.0)  # an event does not name its charge point
            own_kw = max(own_kw, min(event.max_charge_kw, free_kw) * (free_kw >= least_kw))
        changes = {}
        if urgent_kw > max(own_kw, 0.0):
            own_kw = urgent_kw
            if urgent_kw > free_kw:
                before_kw = self.kw[0] * self._is_there
                claim_kw = (strangers_kw + urgent_kw) * (urgent_kw > spare_kw)
                cap_kw = self._cap_kw - strangers_kw - urgent_kw
                after_kw = self._fitted(before_kw, cap_kw, claim_kw)
                lenders = np.flatnonzero(after_kw < before_kw - 1e-9)
                self.kw[0, lenders] = after_kw[lenders]
                changes = self._by_id(lenders, after_kw)
        self._strangers_kw[event.id] = own_kw
        hurried_kw = event.max_charge_kw * (self._is_tight or left_h < 2 * event.charge_time_h)
        self.is_crowded |= event.needed_kwh > 0 and max(urgent_kw, hurried_kw) > spare_kw + 1e-9
        return changes | {event.id: own_kw}

    def _should_hurry(self, event: Event, is_planned: bool) -> bool:
        now, left_h = self._now, event.declared_departure_h - event.time_h
        if self._is_tight:
            return True
        if is_planned:
            return False
        prices = now.price_per_kwh[: max(int(min(left_h / now.step_h, now.horizon)), 1)]
        return left_h < 2 * event.charge_time_h or bool(prices[0] <= prices.min())

    def _urgent_kw(self, event: Event) -> float:
        """What keeps the deadline of one that cannot wait for the next period."""
        end_h = self._edges_h[-1]
        behind_h = event.charge_time_h - max(event.declared_departure_h - end_h, 0)
        usable_h = max(min(event.declared_departure_h, end_h) - event.time_h, 1e-9)
        return event.max_charge_kw * min(max(behind_h, 0) / usable_h, 1)

    def _put_urgent_first(self, is_short: np.ndarray | bool) -> None:
        """The program counts kWh, so it would drop a stay that loads a line more than others do."""
        vehicles, there, planned_kw = self._vehicles, self._is_there, self.kw[0]
        lifted_kw = np.where(is_short, vehicles.available_kw, self._floor_kw)
        lifted_kw *= (
            there & (vehicles.needed_kwh > 1e-6) & (vehicles.stored_kwh >= vehicles.min_kwh)
        )
        if (lifts := lifted_kw > np.maximum(planned_kw, 0) + 1e-6).any():
            wanted_kw = np.where(lifts, lifted_kw, planned_kw) * there
            cap_kw = max(self._cap_kw, planned_kw.sum()) - planned_kw[~there].sum()
            planned_kw[there] = self._fitted(self._at_least(wanted_kw), cap_kw, 0.0)[there]

    def _at_least(self, wanted_kw: np.ndarray) -> np.ndarray:
        is_small = np.abs(wanted_kw) < self._min_kw - 1e-9
        return np.where(is_small, self._min_kw * (wanted_kw > 0), wanted_kw)

    def _above_least(self, planned_kw: np.ndarray) -> np.ndarray:
        """Pools the powers that are too small, so that some of their stays can be on."""
        wanted_kw = self._at_least(planned_kw)
        cap_kw = planned_kw.sum() + self._min_kw.max() * (0.5 + self._is_tight)
        return self._fitted(wanted_kw, min(cap_kw, max(self._cap_kw, planned_kw.sum())), 0.0)

    def _fitted(self, wanted_kw: np.ndarray, cap_kw: float, claim_kw: float) -> np.ndarray:
        """First what cannot wait; then the rest by laxity, under the cap and beside the claim.

        The claim is that of a stay whose charge point is not known, so it loads every limit.
        """
        limits, power_kw = self._now.limits, np.zeros(len(wanted_kw))
        load, bound = limits.base[:, 0].astype(complex), limits.bound[:, 0].copy()
        high_kw, low_kw = self._now.site_limit_kw, self._now.export_room_kw[0]
        reach_kw = 1.0 + np.abs(wanted_kw).sum()
        by_stay = self._min_kw, self._line, np.arange(len(wanted_kw)), self._coefficients

        def fill(goal_kw: np.ndarray, most_kw: float) -> None:
            total_kw = power_kw.sum()
            top_kw = min(max(most_kw, total_kw), reach_kw)
            bottom_kw = min(-min(low_kw, reach_kw), wanted_kw.sum())
            load[0], bound[0] = total_kw - (top_kw + bottom_kw) / 2, (top_kw - bottom_kw) / 2
            fill_in_order(power_kw, goal_kw, *by_stay, load, bound)

        if cap_kw < np.inf or claim_kw:
            fill(np.minimum(wanted_kw, self._floor_kw), high_kw)
            claim = claim_kw * np.abs(self._coefficients).max(axis=0, initial=0.0)
            bound[:] = np.maximum(bound - claim, np.abs(load))
        fill(wanted_kw, min(cap_kw, high_kw - claim_kw))
        return power_kw

    def _by_id(self, columns: np.ndarray, power_kw: np.ndarray) -> dict[int, float]:
        stays = self._vehicles.id[columns].tolist()
        return dict(zip(stays, power_kw[columns].tolist(), strict=True))

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.array(self._now.limits.coefficients(self._vehicles).T, complex, order="C")

    @cached_property
    def _line(self) -> np.ndarray:
        return np.argsort(laxity_h(self._vehicles, self._now.time_h), kind="stable")

    @cached_property
    def _floor_kw(self) -> np.ndarray:
        floor_kw = least_kw(self._vehicles, self._now.time_h, self._now.step_h)
        return np.where(floor_kw > 1e-9, np.maximum(floor_kw, self._min_kw), 0.0)


def beside_battery(
    now: AggregatorObservation,
    vehicles: Vehicles,
    planned_kw: np.ndarray,
    edges_h: np.ndarray,
    battery_kw: float | None,
    import_kw: float,
    is_tight: bool,
    short: np.ndarray,
) -> tuple[SetPoints, float | None]:
    """Set points that keep the meter to `import_kw`, and the battery's power once it has helped."""
    meter, help_kw = now.meter, 0.0
    beside_kw = meter.building_kw[0] - meter.solar_kw[0] + (battery_kw or 0.0)
    cap_kw = import_kw - beside_kw
    if meter.battery and battery_kw is not None:
        # It gives only what it is asked for, and yields to vehicles.
        cap_kw = min(cap_kw, meter.import_limit_kw[0] - beside_kw + max(battery_kw, 0.0))
        gives_kw = meter.battery.stored_kwh * meter.battery.discharge_efficiency / now.step_h
        help_kw = max(battery_kw + min(gives_kw, meter.battery.max_discharge_kw), 0.0)
    points = SetPoints(now, vehicles, planned_kw, edges_h, cap_kw, is_tight, short)
    taken_kw = points.hold_cap(help_kw)
    return points, None if battery_kw is None else battery_kw - taken_kw
