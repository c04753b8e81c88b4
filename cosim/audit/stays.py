"""Checks an aggregator's stays and money."""

from typing import Any

import numpy as np

from cosim.audit.chargers import count_crowded, count_unequal
from cosim.base.timeline import NEVER
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.settlement import Settlement


def audit_stays(site: AggregatorSite) -> dict[str, Any]:
    rows, visits, vehicles = site.stays.rows, site.chargers.visits, site.stays.vehicles
    began = visits["start_ms"] < NEVER
    left_ms = np.where(rows["departure_ms"] <= site.timeline.end_ms, rows["departure_ms"], NEVER)
    off_script = (visits["start_ms"] != rows["arrival_ms"]) | (visits["end_ms"] != left_ms)
    off_script |= visits["battery"] != rows["vehicle"]

    # Each vehicle's stays in turn: it arrives with what it left with, less its trip.
    happened = (site.outcome != Outcome.NOT_YET.value).nonzero()[0]
    stays = happened[rows["vehicle"][happened].argsort(kind="stable")]
    vehicle = rows["vehicle"][stays]
    left_kwh = np.where(began, visits["end_kwh"], site.arrival_kwh)[stays]
    before_kwh, came_before = vehicles["initial_kwh"][vehicle], vehicle[1:] == vehicle[:-1]
    before_kwh[1:][came_before] = left_kwh[:-1][came_before]
    driven_kwh = np.maximum(before_kwh - rows["trip_kwh"][stays], vehicles["min_kwh"][vehicle])
    arrived_kwh = np.where(began, visits["start_kwh"], site.arrival_kwh)[stays]

    chargers = site.charger_count
    return {
        "no_power_while_unplugged": np.count_nonzero(off_script & began),
        "energy_balance": count_unequal(arrived_kwh, driven_kwh),
        "charger_count": 0 if chargers is None else count_crowded(visits, chargers),
    }


def audit_money(settlement: Settlement) -> dict[str, int]:
    drivers_receive = settlement.side_payment - settlement.bill
    total = settlement.grid_receives + settlement.aggregator_receives + drivers_receive.sum()
    turnover = abs(settlement.grid_receives) + np.abs(drivers_receive).sum()
    return {"money_sums_to_zero": int(not abs(total) <= 1e-9 * (1 + turnover))}
