"""Goes on with an earlier period's schedule while nothing that matters has changed."""

import numpy as np

from agents.aggregators.declared import laxity_h, tapers
from agents.aggregators.mpc.site.solving import Schedule
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation

OLDEST_H, OLDEST_EMPTY_H, SOON_H, CALM_H = 1.0, 2.0, 6.0, 2.0
DRIFT = 0.25
"""The share of a period at its rating by which one with `CALM_H` to spare may be off course."""


def still_good(
    schedule: Schedule, now: AggregatorObservation, known: Vehicles, cap_kw: float
) -> tuple[np.ndarray, float] | None:
    """The power of each that is plugged in and of the battery, or None if it is time to solve.

    `cap_kw` is the import that the meter should keep to.
    """
    site, vehicles, meter = schedule.site, now.vehicles, now.meter
    then, slots, cells = site.now, site.slots, site.cells
    age = now.period - then.period
    slot = int(slots.edges.searchsorted(age, "right")) - 1
    if not (
        age * now.step_h < (OLDEST_H if len(vehicles) else OLDEST_EMPTY_H)
        and age < now.horizon / 4
        and (slots.edges[slot + 1] - slots.edges[slot] == 1 or not len(vehicles))
        and not (meter.battery and (site.room_kw < 0).any())  # the building will need it
        and then.meter.month[age] == 0
        and abs(now.price_per_kwh[0] - then.price_per_kwh[age]) <= 0.02 * abs(now.price_per_kwh[0])
    ):
        return None
    # Nobody has come, is due, has booked for the next hours, or has a new deadline.
    task = {stay: row for row, stay in enumerate(site.vehicles.id.tolist())}
    soon = known.arrival_h < now.time_h + SOON_H
    rows = np.array([task.get(stay, -1) for stay in known.id[soon].tolist()], np.int64)
    own = rows[: len(vehicles)]
    is_staying = (vehicles.declared_departure_h > now.time_h + now.step_h) & tapers(vehicles)
    if (
        (rows < 0).any()
        or (own >= len(then.vehicles)).any()
        or (site.vehicles.charge_point[own] != vehicles.charge_point).any()
        or (now.expected.arrival_h < now.time_h + now.step_h).any()
        or (site.vehicles.declared_departure_h[rows] != known.declared_departure_h[soon]).any()
        or (site.tasks.end_h[own] < (age + 1) * now.step_h - 1e-6)[is_staying].any()
        or (vehicles.stored_kwh < vehicles.min_kwh - 1e-9).any()
    ):
        return None

    net_kw, tasks = site.net_kw(schedule.values), site.tasks
    rate = np.where(
        net_kw > 0, tasks.charge_efficiency[cells.task], 1 / tasks.discharge_efficiency[cells.task]
    )
    gain_kwh = np.bincount(
        cells.task, net_kw * rate * cells.hours * (cells.slot < slot), len(tasks)
    )
    behind_kwh = (tasks.stored_kwh + gain_kwh)[own] - vehicles.stored_kwh
    is_calm = (laxity_h(vehicles, now.time_h) > CALM_H) & ~schedule.is_tight
    allowed_kwh = DRIFT * now.step_h * vehicles.max_charge_kw
    if ((behind_kwh > allowed_kwh * is_calm + 1e-4) | (behind_kwh < -allowed_kwh)).any():
        return None
    by_task_kw = np.bincount(cells.task, net_kw * (cells.slot == slot), len(tasks)).astype(float)
    power_kw = np.where(np.abs(by_task_kw[own]) < 1e-6, 0.0, by_task_kw[own])
    limits = now.limits
    drawn = limits.coefficients(vehicles)[1:] @ power_kw
    if (np.abs(limits.base[1:, 0] + drawn) > limits.bound[1:, 0]).any():
        return None

    # A battery that is at work takes up the forecast's error. Otherwise there must be room for it.
    other_kw = meter.building_kw[0] - meter.solar_kw[0]
    meter_kw, battery_kw = other_kw + power_kw.sum(), schedule.battery_kw(slot)
    planned_kw = site.other_kw[slot] + (net_kw * cells.share)[cells.slot == slot].sum() + battery_kw
    if (battery := meter.battery) and abs(battery_kw) > 1e-6:
        room_kwh = battery.capacity_kwh - battery.stored_kwh
        gives_kw = battery.stored_kwh * battery.discharge_efficiency / now.step_h
        high_kw = min(battery.max_charge_kw, room_kwh / battery.charge_efficiency / now.step_h)
        low_kw = -min(battery.max_discharge_kw, gives_kw)
        wanted_kw = min(planned_kw, cap_kw) - meter_kw
        battery_kw = float(
            np.clip(wanted_kw, low_kw * (battery_kw < 0), high_kw * (battery_kw > 0))
        )
    meter_kw += battery_kw
    if meter_kw > cap_kw + 1e-6 or meter_kw < min(planned_kw, 0.0) - 0.5:
        return None
    return power_kw, battery_kw
