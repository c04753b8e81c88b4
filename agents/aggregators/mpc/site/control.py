"""What `mpc` does in a period at a site that is not plain."""

from dataclasses import dataclass, replace

import numpy as np

from agents.aggregators.mpc.site.bill import QUARTER_H, add_bill, dearest_per_kwh, import_cap_kw
from agents.aggregators.mpc.site.fallback import laxity_within_peak
from agents.aggregators.mpc.site.margins import Margins
from agents.aggregators.mpc.site.program import SiteProgram
from agents.aggregators.mpc.site.reuse import still_good
from agents.aggregators.mpc.site.set_points import SetPoints, beside_battery
from agents.aggregators.mpc.site.slots import Slots
from agents.aggregators.mpc.site.solving import RollingSolver, Schedule
from agents.aggregators.mpc.site.squares import Squares
from agents.aggregators.mpc.site.unbooked import Unbooked
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation
from cosim.policy.tasks import tasks_until

TURNS_H = 0.5
"""How much earlier a stay is due at a point with a least current."""
TRACE = 2e-5
"""Of the dearest price: what settles ties."""


@dataclass(frozen=True)
class Decision:
    set_points: SetPoints
    battery_kw: float | None
    is_peak_at_stake: bool
    is_short: bool
    """Whether the limits leave some short who are plugged in."""
    is_rounded: bool

    @property
    def hands_on(self) -> bool:
        """Whether all spare power should go to drivers."""
        return (self.is_short or self.set_points.is_crowded) and not self.is_peak_at_stake


class SiteControl:
    def __init__(self, objective: str, discharge: bool, wear_cost_per_kwh: float) -> None:
        self._objective, self._discharge, self._wear = objective, discharge, wear_cost_per_kwh
        self._solver, self._unbooked = RollingSolver(), Unbooked()
        self._period = self._next_month = -1
        self._vehicles: Vehicles
        self._schedule: Schedule | None = None
        self._plan_kw: np.ndarray | None = None
        self._peak_kw = 0.0
        """The month's peak, as the last schedule foresaw it."""
        self._flattened: tuple[int, np.ndarray] | None = None

    def respond(self, now: AggregatorObservation) -> np.ndarray:
        return self._scheduled(now).total_kw(len(self._known(now)))

    def decide(self, now: AggregatorObservation) -> Decision:
        vehicles = self._known(now)
        due = np.flatnonzero(vehicles.arrival_h < now.time_h + now.step_h)
        if not (len(due) or now.meter.battery):
            return self._decision(now, due, np.zeros((1, 0)), None)
        has_battery, cap_kw = now.meter.battery is not None, self._import_cap_kw(now)
        schedule, kept, edges_h = self._schedule, None, None
        if schedule and schedule.site.now.period < now.period and self._may_reuse(now):
            kept = still_good(schedule, now, vehicles, min(cap_kw, now.meter.import_limit_kw[0]))
        if schedule and kept:
            power_kw, battery_kw = kept[0][None], kept[1]
        else:
            schedule = self._scheduled(now)
            power_kw, battery_kw = schedule.set_points_kw()[:, due], schedule.battery_kw()
            edges_h = schedule.site.slots.edges_h[: len(power_kw) + 1]
        return self._decision(
            now, due, power_kw, battery_kw if has_battery else None, schedule, edges_h
        )

    def by_laxity(self, now: AggregatorObservation) -> Decision:
        """For a period in which the solver has failed."""
        power_kw, battery_kw = laxity_within_peak(now, self._import_cap_kw(now))
        decision = self._decision(now, np.arange(len(power_kw)), power_kw[None], battery_kw)
        return replace(decision, is_short=True)

    def _decision(
        self,
        now: AggregatorObservation,
        due: np.ndarray,
        planned_kw: np.ndarray,
        battery_kw: float | None,
        schedule: Schedule | None = None,
        edges_h: np.ndarray | None = None,
    ) -> Decision:
        meter, import_kw = now.meter, self._import_cap_kw(now)
        edges_h = np.array([0, now.step_h]) if edges_h is None else edges_h
        short = schedule.short_ids if schedule and not now.perfect_foresight else due[:0]
        is_tight = schedule.is_tight if schedule else len(due) > 0
        points, battery_kw = beside_battery(
            now, self._known(now)[due], planned_kw, edges_h, battery_kw, import_kw, is_tight, short
        )
        return Decision(
            points,
            battery_kw,
            is_peak_at_stake=import_kw < meter.import_limit_kw[0] - 1e-6,
            is_short=bool(len(short) and np.isin(short, now.vehicles.id).any()),
            is_rounded=bool(schedule and schedule.is_rounded),
        )

    def _import_cap_kw(self, now: AggregatorObservation) -> float:
        return import_cap_kw(now, self._peak_kw) if self._objective == "cost" else np.inf

    def _may_reuse(self, now: AggregatorObservation) -> bool:
        has_plan = self._plan_kw is not None or (
            self._objective == "track" and now.plan_kw is not None
        )
        return not (now.perfect_foresight or has_plan)

    def _known(self, now: AggregatorObservation) -> Vehicles:
        """Those plugged in, then those expected."""
        if now.period != self._period:
            if now.period >= self._next_month:
                self._peak_kw = 0.0
            self._period = now.period
            self._next_month = now.period + 1 + int(not now.meter.month[1:2].any())
            self._vehicles = now.vehicles.followed_by(now.expected)
            if not now.perfect_foresight:
                self._unbooked.note(now, self._vehicles)
        return self._vehicles

    def _scheduled(self, now: AggregatorObservation) -> Schedule:
        """A schedule serves again within its period, for the same plan or for its own total."""
        stays, known = len(self._known(now)), self._schedule
        plan_kw = now.plan_kw if self._objective == "track" else None
        if (
            known is None
            or known.site.now.period < now.period
            or not (
                plan_kw is self._plan_kw
                or (plan_kw is not None and np.array_equal(plan_kw, known.total_kw(stays)))
            )
        ):
            known = self._optimise(now, plan_kw)
        self._schedule, self._plan_kw = known, plan_kw
        return known

    def _optimise(self, now: AggregatorObservation, plan_kw: np.ndarray | None) -> Schedule:
        site, meter, dearest = self._program(now, plan_kw), now.meter, dearest_per_kwh(now)
        stays, has_peak = len(self._vehicles), meter.peak_cost_per_kw.any()
        is_limited = (site.most_drawn_kw + self._unbooked.rating_kw > site.room_kw).any()
        wear = self._wear + (meter.battery.wear_cost_per_kwh if meter.battery else 0.0)
        steepest = dearest + wear + meter.peak_cost_per_kw.max() / QUARTER_H
        weight = _weights(site, stays)
        if self._objective == "cost":
            peaks = add_bill(site, self._wear)
            site.put_needs_first(steepest, TRACE * dearest, weight)
            if is_limited or has_peak:
                site.keep_battery_ready(dearest / 2)
            schedule = self._solver.solve(site, exact=now.perfect_foresight)
            self._peak_kw = float(schedule.values[peaks[:1]].sum())
            return schedule
        if plan_kw is None:
            squares = Squares(site, -now.base_load_kw, self._guess_kw(now), len(site.tasks), True)
            kwh_worth = squares.range_kw + float(np.ptp(now.base_load_kw))
        else:
            squares = Squares(site, plan_kw, plan_kw, stays, False)
            kwh_worth = squares.gentlest * dearest / steepest
        trace = squares.gentlest / 100
        if plan_kw is not None and meter.battery:
            # The plan is the vehicles' alone. Beside it, the battery keeps the bill low.
            add_bill(site, 0.0, kwh_worth / dearest)
            trace = max(10 * TRACE * kwh_worth, 1e-6)
        else:
            site.add_export_limit()
        site.put_needs_first(squares.steepest, trace, weight)
        if is_limited or (has_peak and plan_kw is not None):
            site.keep_battery_ready(kwh_worth / 2)
        schedule = self._solver.solve(site, squares)
        if plan_kw is None:
            power_kw = np.repeat(squares.power_kw(schedule.values), np.diff(site.slots.block_edges))
            self._flattened = now.period, power_kw
        return schedule

    def _program(self, now: AggregatorObservation, plan_kw: np.ndarray | None) -> SiteProgram:
        vehicles, unbooked = self._vehicles, self._unbooked
        if now.perfect_foresight:
            events_h = np.append(vehicles.arrival_h, vehicles.declared_departure_h)
            slots, margins = Slots.by_period(now, events_h), Margins()
        else:
            slots = Slots.coarse(now) if plan_kw is None else Slots.by_period(now)
            margins = unbooked.margins(now.time_h)
            if guessed := unbooked.again(now):
                guessed = replace(guessed, max_discharge_kw=0 * guessed.max_discharge_kw)
                vehicles = vehicles.followed_by(guessed)
        tasks = tasks_until(
            _due_h(now, vehicles),
            vehicles,
            now,
            discharge=self._discharge,
            past_target=self._discharge,
        )
        return SiteProgram(slots, vehicles, tasks, margins)

    def _guess_kw(self, now: AggregatorObservation) -> np.ndarray:
        if self._flattened is None:
            return np.zeros(now.horizon)
        period, power_kw = self._flattened
        return power_kw[np.minimum(np.arange(now.horizon) + now.period - period, now.horizon - 1)]


def _due_h(now: AggregatorObservation, vehicles: Vehicles) -> np.ndarray:
    """One that is overdue charges at once. Under a least current, last turns need time to spare."""
    declared_h = vehicles.declared_departure_h
    soonest_h = np.maximum(vehicles.arrival_h, now.time_h) + vehicles.charge_time_h
    # A set point lasts to the end of its period, so a deadline that is not real must be there.
    periods = np.floor((declared_h - TURNS_H) / now.step_h + 0.5)
    periods = np.maximum(periods, np.maximum(np.ceil(soonest_h / now.step_h), now.period + 1))
    early_h = np.where(now.limits.min_kw(vehicles) > 0, periods * now.step_h, np.inf)
    return np.where(declared_h <= now.time_h, soonest_h, np.minimum(early_h, declared_h))


def _weights(site: SiteProgram, stays: int) -> np.ndarray:
    """Where some must be short, a need that is certain and near goes before one that is not."""
    tasks, now = site.tasks, site.now
    if now.perfect_foresight:  # filling the small needs first leaves few drivers short
        order = np.argsort(np.argsort(tasks.stored_kwh - tasks.target_kwh, kind="stable"))
        return 1 + order / max(len(tasks), 1) / 200
    number = np.arange(len(tasks))
    return 1 + 0.3 * (number < stays) + 0.3 * (number < len(now.vehicles)) + 0.3 / (1 + tasks.end_h)
