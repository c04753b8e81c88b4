"""`hedge` at a site that is not plain, or with discharging, as the linear program of `mpc`.

The stays' cells are weighed by the chance that they are there: on the meter, and in what a kWh
saves of unmet energy. Limits hold as if all who may be there were.
"""

from dataclasses import replace

import numpy as np

from agents.aggregators.hedge.needs import Needs
from agents.aggregators.hedge.newcomers import as_vehicles
from agents.aggregators.hedge.site_period import SitePeriod
from agents.aggregators.hedge.watch import Watch
from agents.aggregators.mpc.site.bill import QUARTER_H, add_bill, dearest_per_kwh, import_cap_kw
from agents.aggregators.mpc.site.margins import Margins
from agents.aggregators.mpc.site.program import SiteProgram
from agents.aggregators.mpc.site.reuse import still_good
from agents.aggregators.mpc.site.slots import Slots
from agents.aggregators.mpc.site.solving import RollingSolver, Schedule
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation
from cosim.policy.tasks import tasks_until

MARGINS = Margins(building=0.2, solar=0.4, battery_soc=0.25)
LEAST_CHANCE = 0.1
"""No power is planned for a stay from when it is less likely than this to be there."""
PEAK_H, PEAK_DAYS = 1.5, 20
"""A higher peak serves the rest of the month, of which a schedule sees a day. So a kW of it counts
for no more than so many unmet kWh, or than its cost spread over so many days if that is more."""
TRACE = 2e-5
"""Of the dearest price: what settles ties."""


class WholeSite:
    def __init__(self, watch: Watch, worth: float, discharge: bool, wear: float) -> None:
        self._watch, self._worth, self._discharge, self._wear = watch, worth, discharge, wear
        self._solver, self._peaks = RollingSolver(), np.zeros(0, np.int64)
        self._schedule: Schedule | None = None
        self._peak_kw, self._month_goes_on = 0.0, False
        """The month's peak, as the last schedule foresaw it."""

    def period(self, now: AggregatorObservation) -> SitePeriod:
        vehicles, meter = now.vehicles, now.meter
        self._peak_kw *= self._month_goes_on
        self._month_goes_on = not meter.month[1:2].any()
        may_move = vehicles.needed_kwh.max(initial=0) > 1e-6 or (self._discharge and len(vehicles))
        is_due = (now.expected.arrival_h < now.time_h + now.step_h).any()
        if not (may_move or is_due or meter.battery):
            return self._period(now, np.zeros(len(vehicles)), 0.0)
        if schedule := self._schedule:
            cap_kw = min(import_cap_kw(now, self._peak_kw), meter.import_limit_kw[0])
            if kept := still_good(schedule, now, vehicles.followed_by(now.expected), cap_kw):
                return self._period(now, *kept)
        self._schedule = None
        schedule = self._schedule = self._solve(now)
        self._peak_kw = float(schedule.values[self._peaks[:1]].sum())
        power_kw = schedule.set_points_kw()[0, : len(vehicles)]
        return self._period(now, power_kw, schedule.battery_kw())

    def _period(
        self, now: AggregatorObservation, power_kw: np.ndarray, battery_kw: float
    ) -> SitePeriod:
        return SitePeriod(
            now,
            self._watch,
            self._worth,
            power_kw,
            battery_kw,
            import_cap_kw(now, self._peak_kw),
            float(self._counted(now.meter.peak_cost_per_kw[0])),
            is_tight=bool(self._schedule and self._schedule.is_tight),
            expected_kw=lambda: self._expected_kw(now),
        )

    def _expected_kw(self, now: AggregatorObservation) -> np.ndarray:
        schedule = self._schedule
        if schedule is None or schedule.site.now.period < now.period:
            schedule = self._solve(now)
        site = schedule.site
        is_known = site.cells.task < len(now.vehicles) + len(now.expected)
        power_kw = site.net_kw(schedule.values) * site.cells.share * is_known
        by_slot_kw = np.bincount(site.cells.slot, power_kw, len(site.slots))
        return np.repeat(by_slot_kw.astype(float), np.diff(site.slots.block_edges))

    def _counted(self, peak_cost: np.ndarray) -> np.ndarray:
        return np.clip(PEAK_H * self._worth, peak_cost / PEAK_DAYS, peak_cost)

    def _solve(self, now: AggregatorObservation) -> Schedule:
        vehicles, needs = self._stays(now)
        end_h = _last_chance_h(now, vehicles, needs)
        tasks = replace(
            tasks_until(
                vehicles.arrival_h, vehicles, now, discharge=self._discharge, past_target=False
            ),
            end_h=end_h,
            target_kwh=vehicles.target_kwh.copy(),
            max_charge_kw=needs.kw,
        )
        slots = Slots.coarse(now)
        site = SiteProgram(slots, vehicles, tasks, Margins() if now.perfect_foresight else MARGINS)

        cells, feeding, meter = site.cells, site.feeding, now.meter
        hours = needs.hours * (np.arange(now.horizon) * now.step_h < end_h[:, None] - 1e-9)
        chance = slots.mean(needs.chances * hours) / np.maximum(slots.mean(hours), 1e-12)
        chance = np.where(cells.slot > 0, chance[cells.task, cells.slot], 1.0)
        site.cells = replace(cells, share=cells.share * chance)
        dearest, kwh = dearest_per_kwh(now), chance * cells.hours
        trace = TRACE * dearest
        drained = self._wear + 10 * trace + self._worth / tasks.discharge_efficiency[cells.task]
        delay = trace * slots.edges_h[cells.slot]
        site.minimise(
            (kwh * (delay - needs.worth_per_kwh[cells.task]), site.charge),
            ((kwh * drained)[feeding], site.discharge),
        )
        self._peaks, peak_cost = add_bill(site, 0.0), meter.peak_cost_per_kw
        if len(self._peaks):
            cost = peak_cost[np.unique(meter.month, return_index=True)[1]]
            site.minimise((self._counted(cost) - cost, self._peaks))
        site.hold_limits(10 * (self._worth + dearest + peak_cost.max() / QUARTER_H), trace)
        if len(self._peaks) or (site.most_drawn_kw > site.room_kw).any():
            site.keep_battery_ready(dearest / 2)
        return self._solver.solve(site)

    def _stays(self, now: AggregatorObservation) -> tuple[Vehicles, Needs]:
        """Those plugged in, those booked, and the newcomers of the heaviest of some like days."""
        # Room is not kept free in this period for one who may come late.
        soonest_h = np.maximum(now.expected.arrival_h, now.time_h + now.step_h)
        watch, vehicles = self._watch, now.vehicles.followed_by(now.expected)
        curves = np.concatenate([watch.plugged_in(now.vehicles), watch.booked(now.expected)])
        needs = Needs.of(vehicles, curves, now, self._worth)
        needs.hours[len(now.vehicles) :, 0] = 0.0
        vehicles = replace(vehicles, arrival_h=np.append(now.vehicles.arrival_h, soonest_h))
        if now.is_plain and now.site_limit_kw == np.inf:
            return vehicles, needs
        if days := watch.newcomers.days_like(now.time_h, now.step_h):
            day = max(days, key=lambda each: each["needed_kwh"].sum())
            vehicles = vehicles.followed_by(as_vehicles(day))
            needs = needs.followed_by(Needs.of_newcomers(day, now, self._worth))
        return vehicles, needs


def _last_chance_h(now: AggregatorObservation, vehicles: Vehicles, needs: Needs) -> np.ndarray:
    """Until when, from now, each is scheduled."""
    # A slot would blur a sudden fall in the chance, so the stay is taken to end there.
    falls = needs.chances[:, 1:] < needs.chances[:, :-1] / 2
    is_likely = needs.chances >= LEAST_CHANCE
    is_likely[:, 1:] &= ~np.logical_or.accumulate(falls, axis=1)
    last = now.horizon - 1 - is_likely[:, ::-1].argmax(axis=1)
    last = np.where(is_likely.any(axis=1), last, (needs.hours > 0).argmax(axis=1))
    from_h = np.maximum(last * now.step_h, vehicles.arrival_h - now.time_h)
    last_h = needs.hours[np.arange(len(last)), last]
    # A part of a period is kept in hand: it may be too crowded to use.
    has_time = from_h - (vehicles.arrival_h - now.time_h).clip(min=0) > vehicles.charge_time_h
    is_spare = has_time & (last_h < now.step_h - 1e-9) & (not now.perfect_foresight)
    return from_h + last_h * ~is_spare
