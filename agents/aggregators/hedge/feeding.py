"""Whether discharging could improve a schedule at a plain site.

Without it, the program has a third of the variables and few rows. Its schedule is then still the
best if, at its own prices of room, no stay gains by giving up a kWh and making that up later.
"""

import numpy as np

from agents.aggregators.mpc.site.slots import Cells
from agents.aggregators.mpc.site.solving import Schedule
from cosim.policy.tasks import Tasks


def feeding_may_pay(
    schedule: Schedule, tasks: Tasks, cells: Cells, chance: np.ndarray, costs: np.ndarray
) -> bool:
    """`costs` has those of a kWh drawn and of one fed in, by cell, without the bill or chance."""
    site, task, slot = schedule.site, cells.task, cells.slot
    price, room_price = site.slots.mean(site.now.price_per_kwh)[slot], _room_prices(schedule)[slot]
    drawn = chance * (costs[0] + price) + room_price / cells.hours
    fed = chance * (costs[1] - price) - room_price * cells.share / cells.hours
    worth, planned_kw = np.zeros((2, len(tasks), len(site.slots)))
    own, charge_kw = (site.cells.task, site.cells.slot), schedule.values[site.charge]
    planned_kw[own] = charge_kw
    # What a kWh of room in the battery is worth: to a slot that can take more, from this one on,
    # or to any such slot if the battery is still to fill.
    worth[task, slot] = np.maximum(-drawn / tasks.charge_efficiency[task], 0)
    worth[own] *= charge_kw < site.max_charge_kw - 1e-9
    worth, later_kw = np.maximum.accumulate(np.array([worth, planned_kw])[..., ::-1], axis=2)[
        ..., ::-1
    ]
    best = worth[task, np.where(later_kw[task, slot] > 1e-9, 0, slot)]
    pays = best > fed * tasks.discharge_efficiency[task] + 1e-12
    return bool((pays & (tasks.max_discharge_kw[task] > 0)).any())


def _room_prices(schedule: Schedule) -> np.ndarray:
    """Of a kW by slot. The limit is a row, and also the bound of the import."""
    site, answer = schedule.site, schedule.answer
    is_full = schedule.values[site.imports] > site.room_kw - 1e-7
    prices = np.maximum(-answer.reduced_costs[site.imports], 0) * is_full
    prices[site.tight] -= answer.row_prices[site.connection]
    return prices
