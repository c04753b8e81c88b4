"""The constraints of a site's schedule, to which a policy adds its objective."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agents.aggregators.mpc.site.margins import Margins
from agents.aggregators.mpc.site.slots import Slots
from agents.aggregators.mpc.site.warm_start import KeyedProgram, keys
from cosim.policy.battery_tables import Vehicles
from cosim.policy.meter import SiteBattery
from cosim.policy.tasks import Tasks


@dataclass(frozen=True)
class Exclusive:
    """Pairs of variables of which one must be 0, though the linear program may want both."""

    pairs: np.ndarray
    """Two rows, as has `most`."""
    most: np.ndarray
    worth: ArrayLike
    """Of a unit of the second, in units of the first. Rounding keeps the larger."""
    is_tempting: np.ndarray
    """Where prices reward both at once."""


class SiteProgram(KeyedProgram):
    """Choose each stay's `charge` and `discharge` by cell, and the battery's by block, such that

        ratings and bounds of charge hold, and a vehicle below its reserve charges at once;
        each stay ends at its target, less its `shortfall`;
        the meter stays within the import limit, less the margins.

    A vehicle's variable is its set point. One that is there for a part of a slot loads the limits
    as if for all of it. `solving.solve` adds the other rows of `now.limits` as they are needed.
    `add_bill` or `Squares`, and `put_needs_first` or `hold_limits`, make the objective.
    """

    def __init__(self, slots: Slots, vehicles: Vehicles, tasks: Tasks, margins: Margins) -> None:
        """`vehicles` has a row for each task, and starts with those plugged in."""
        super().__init__()
        self.now, self.slots, self.margins = slots.now, slots, margins
        self.vehicles, self.tasks, self.cells = vehicles, tasks, slots.cells(tasks)
        self.exclusive: list[Exclusive] = []
        meter = self.now.meter
        self.other_kw = slots.mean(meter.building_kw - meter.solar_kw)
        self.lowest_price = slots.mean(np.minimum(self.now.price_per_kwh, meter.export_per_kwh))
        self._add_vehicles()
        self.most_drawn_kw = self._by_slot(self.max_charge_kw)
        self.most_fed_kw = self._by_slot(tasks.max_discharge_kw[self.cells.task])
        self.battery = self.battery_kwh = np.zeros((2, 0), np.int64)
        """The variables of charging and discharging, and of the charge after each block."""
        if meter.battery:
            self._add_battery(meter.battery)
        self._add_connection()

    def add_vehicles_to(self, rows: np.ndarray, weight: np.ndarray) -> None:
        """Adds each cell's net power times its weight to its row."""
        self.extend(rows, (weight, self.charge))
        self.extend(rows[self.feeding], (-weight[self.feeding], self.discharge))

    def add_battery_to(self, rows: np.ndarray, blocks: np.ndarray) -> None:
        if self.battery.size:
            self.extend(rows, (1, self.battery[0, blocks]), (-1, self.battery[1, blocks]))

    def net_kw(self, values: np.ndarray) -> np.ndarray:
        """By cell."""
        power_kw = values[self.charge]
        power_kw[self.feeding] -= values[self.discharge]
        return power_kw

    def put_needs_first(self, steepest: float, trace: float, weight: np.ndarray) -> None:
        """Ranks the limit, reserves, targets and margins, in that order, above the objective.

        One kWh changes the objective by at most `steepest`. `weight` ranks the stays, from 1 to
        2. A `trace` for each kWh and hour of delay settles ties, so the least lax goes first.
        """
        tasks, cells, slots = self.tasks, self.cells, self.slots
        efficiency = (tasks.charge_efficiency**2 * tasks.discharge_efficiency).min(initial=1.0)
        if battery := self.now.meter.battery:
            efficiency *= battery.charge_efficiency * battery.discharge_efficiency
        cost = 10 * steepest / efficiency
        busy_h = (tasks.target_kwh - tasks.stored_kwh).clip(min=0) / tasks.max_charge_kw
        haste = 1 + 1 / (1 + (tasks.end_h - busy_h).clip(min=0))
        self.minimise(
            (cost * weight[self.served], self.shortfall),
            (trace * haste[cells.task] * slots.edges_h[cells.slot] * cells.hours, self.charge),
            (10 * trace * cells.hours[self.feeding], self.discharge),
        )
        self.hold_limits(cost, trace)

    def hold_limits(self, kwh_worth: float, trace: float) -> None:
        """Prices the soft limits, given the least that a driver's kWh is worth."""
        hours = self.slots.hours[self._tight]
        self.minimise(
            (4 * kwh_worth, self._below_reserve),
            (8 * kwh_worth * hours, self._overload),
            (kwh_worth / 3 * hours, self.margin_used),
        )
        if self.battery.size:
            hours = self.slots.block_hours
            self.minimise(
                (30 * trace * hours, self.battery), (-trace / 4 * hours, self.battery_kwh)
            )

    def _by_slot(self, by_cell: np.ndarray) -> np.ndarray:
        return np.bincount(self.cells.slot, by_cell, len(self.slots)).astype(float)

    def _add_vehicles(self) -> None:
        tasks, cells, vehicles = self.tasks, self.cells, self.vehicles
        task, stay, end_s = cells.task, vehicles.id[cells.task], self.slots.end_s[cells.slot]
        self.max_charge_kw = np.where(
            self.slots.block[cells.slot] == 0,
            vehicles.available_kw[task],
            tasks.max_charge_kw[task],
        )
        self.charge = self.columns(keys("charge", stay, end_s), 0, self.max_charge_kw)
        feeding = self.feeding = np.flatnonzero(tasks.max_discharge_kw[task] > 0)
        """The cells that have a variable in `discharge`."""
        most_kw = np.array([self.max_charge_kw[feeding], tasks.max_discharge_kw[task[feeding]]])
        self.discharge = self.columns(keys("feed", stay[feeding], end_s[feeding]), 0, most_kw[1])
        gain, drain = tasks.charge_efficiency[task], 1 / tasks.discharge_efficiency[task[feeding]]
        pairs, pays = np.array([self.charge[feeding], self.discharge]), self.lowest_price < 0
        self.exclusive.append(
            Exclusive(pairs, most_kw, drain / gain[feeding], pays[cells.slot[feeding]])
        )

        # A battery's charge is followed only where a bound on it can bind.
        is_last = np.diff(task, append=-1) != 0
        self.served = served = task[is_last]
        """The tasks that have cells, and so a variable in `shortfall`."""
        reach_kwh = np.cumsum(step_kwh := self.max_charge_kw * gain * cells.hours)
        reach_kwh += (
            tasks.stored_kwh[task] - (reach_kwh - step_kwh)[task.searchsorted(task, side="left")]
        )
        reserve_kwh = np.minimum(vehicles.min_kwh, tasks.max_kwh)[task]
        can_feed = tasks.max_discharge_kw[task] > 0
        is_low = (tasks.stored_kwh[task] < reserve_kwh - 1e-7) & (
            can_feed | (reach_kwh - step_kwh < reserve_kwh)
        )
        closes = is_last | can_feed | is_low
        ends, link = np.flatnonzero(closes), np.cumsum(closes) - closes
        owner, is_final = task[ends], is_last[ends]
        is_first = np.diff(owner, prepend=-1) != 0
        floor_kwh = tasks.min_kwh[owner]
        floor_kwh[is_final] = np.clip(
            tasks.target_kwh[served], floor_kwh[is_final], reach_kwh[is_last]
        )
        stored = self.columns(
            keys("stored", stay[ends], end_s[ends]), floor_kwh, tasks.max_kwh[owner]
        )
        spare_kwh = floor_kwh[is_final] - tasks.min_kwh[served]
        self.shortfall = self.columns(keys("short", stay[is_last], 0), 0, spare_kwh)
        start_kwh = tasks.stored_kwh[owner] * is_first
        balance = self.rows(keys("balance", stay[ends], end_s[ends]), start_kwh, start_kwh)
        self.extend(balance, (1, stored))
        self.extend(balance[~is_first], (-1, stored[~is_final]))
        self.extend(balance[is_final], (-1, self.shortfall))
        self.extend(balance[link], (-gain * cells.hours, self.charge))
        self.extend(balance[link[feeding]], (drain * cells.hours[feeding], self.discharge))

        if self.now.perfect_foresight:
            self._carry_over(balance[is_first], balance[is_final], stored[is_final])

        low = np.flatnonzero(is_low)
        key = keys("reserve", stay[low], end_s[low])
        self._below_reserve = self.columns(key, 0, np.inf)
        if len(low):
            rows = self.rows(key, np.minimum(reserve_kwh, reach_kwh)[low], np.inf)
            self.extend(rows, (1, stored[link[low]]), (1, self._below_reserve))
            last = is_last[low]
            self.extend(rows[last], (-1, self.shortfall[served.searchsorted(task[low[last]])]))

    def _carry_over(self, first: np.ndarray, last: np.ndarray, final_kwh: np.ndarray) -> None:
        """What a vehicle takes beyond its target, it brings to its next stay."""
        tasks, vehicles = self.tasks, self.vehicles[self.served]
        order = np.lexsort((vehicles.arrival_h, vehicles.driver))
        before, after = order[:-1], order[1:]
        room_kwh = (tasks.max_kwh - tasks.target_kwh)[self.served]
        returns = (vehicles.driver[before] == vehicles.driver[after]) & (room_kwh[before] > 1e-6)
        ends_within = vehicles.declared_departure_h <= self.now.time_h + self.slots.edges_h[-1]
        returns &= (ends_within & (vehicles.stored_kwh > vehicles.min_kwh))[after]
        before, after = before[returns], after[returns]
        key = keys("carried", vehicles.id[before], 0)
        carried = self.columns(key, 0, room_kwh[before])
        self.extend(last[before], (1, carried))
        self.extend(first[after], (-1, carried))
        rows = self.rows(key, -np.inf, tasks.max_kwh[self.served[before]])
        self.extend(rows, (1, carried), (1, final_kwh[before]))

    def _add_battery(self, battery: SiteBattery) -> None:
        hours, end_s = self.slots.block_hours, self.slots.block_end_s
        most_kw = np.outer([battery.max_charge_kw, battery.max_discharge_kw], np.ones(len(hours)))
        self.battery = self.columns(keys("battery", [[0], [1]], end_s), 0, most_kw)
        stored = self.battery_kwh = self.columns(keys("battery", 2, end_s), 0, battery.capacity_kwh)
        start_kwh = battery.stored_kwh * (np.arange(len(hours)) == 0)
        balance = self.rows(keys("battery", 0, end_s), start_kwh, start_kwh)
        gain, drain = battery.charge_efficiency, 1 / battery.discharge_efficiency
        self.extend(balance, (1, stored), (np.outer([-gain, drain], hours), self.battery))
        follows = np.arange(1, len(hours))
        if self.now.perfect_foresight:  # as a bound on the run's bill, it buys for no later one
            follows = follows[self.slots.block_edges[follows] != self.now.meter.billed_periods]
        self.extend(balance[follows], (-1, stored[follows - 1]))
        pays = np.bincount(self.slots.block, self.lowest_price < 0) > 0
        self.exclusive.append(Exclusive(self.battery, most_kw, drain / gain, pays))
        self.most_drawn_kw += battery.max_charge_kw
        self.most_fed_kw += battery.max_discharge_kw

    def keep_battery_ready(self, cost_per_kwh_h: float) -> None:
        """Charges for time below the margin, where there is a limit or a peak to hold."""
        battery, slots = self.now.meter.battery, self.slots
        if battery and self.margins.battery_soc:
            key = keys("ready", 0, slots.block_end_s)
            lack = self.columns(key, 0, np.inf, cost_per_kwh_h * slots.block_hours)
            rows = self.rows(key, self.margins.battery_soc * battery.capacity_kwh, np.inf)
            self.extend(rows, (1, self.battery_kwh), (1, lack))

    def _add_connection(self) -> None:
        slots, cells = self.slots, self.cells
        room_kw = slots.least(self.now.meter.import_limit_kw) - self.other_kw
        self.room_kw = room_kw
        """By slot, for vehicles and battery. Below 0, the building alone breaks the limit."""
        finite_kw = np.where(room_kw < np.inf, room_kw.clip(min=0), 0)
        margin_kw = self.margins.share_of(finite_kw, slots) * finite_kw
        margin_kw += self.margins.error_kw(slots)
        is_tight = self.most_drawn_kw > room_kw - margin_kw
        tight = self._tight = np.flatnonzero(is_tight)
        key = keys("connection", 0, slots.end_s[tight])
        self._overload = self.columns(key, 0, (-room_kw[tight]).clip(min=0))
        self.margin_used = self.columns(keys("margin", 0, slots.end_s[tight]), 0, margin_kw[tight])
        rows = self.rows(key, -np.inf, (room_kw - margin_kw)[tight])
        self.extend(rows, (-1, self._overload), (-1, self.margin_used))
        self.add_battery_to(rows, slots.block[tight])
        row = (np.cumsum(is_tight) - 1)[cells.slot]
        drawing, feeding = is_tight[cells.slot], is_tight[cells.slot[self.feeding]]
        self.extend(rows[row[drawing]], (1, self.charge[drawing]))
        # No driver is left short for the sake of the building's own overload.
        relief = (cells.share * (room_kw >= 0)[cells.slot])[self.feeding[feeding]]
        self.extend(rows[row[self.feeding[feeding]]], (-relief, self.discharge[feeding]))

    def add_export_limit(self) -> None:
        """For an objective without the bill, whose own variables hold this limit."""
        slots, cells = self.slots, self.cells
        room_kw = (slots.least(self.now.meter.export_limit_kw) + self.other_kw).clip(min=0)
        if (self.most_fed_kw > room_kw).any():
            rows = self.rows(keys("export", 0, slots.end_s), -room_kw, np.inf)
            self.add_vehicles_to(rows[cells.slot], cells.share)
            self.add_battery_to(rows, slots.block)
