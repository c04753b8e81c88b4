"""Checks a finished run against physics, from its record of metered energy.

A violation is a fault of the simulator. A missed plan or an overloaded line is not one.
"""

from collections import Counter

import numpy as np

from cosim.compiled import compiled
from cosim.policy.battery_tables import TAPER_FLOOR
from cosim.timeline import HOUR_MS, NEVER
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.simulation import Simulation
from cosim.world.site import Site
from cosim.world.station import StationSite

TOLERANCE_KWH = 1e-5


def audit(simulation: Simulation) -> dict[str, int]:
    """The number of violations of each check."""
    found: Counter[str] = Counter()
    for site in simulation.sites:
        found.update(_chargers(site))
    for aggregator in simulation.aggregators:
        found.update(_stays(aggregator))
    for station in simulation.stations:
        found.update(_swaps(station))
    return {check: int(count) for check, count in found.items()}


def _differ(first: np.ndarray, second: np.ndarray) -> int:
    return int(np.sum(~(np.abs(first - second) <= TOLERANCE_KWH)))


def _chargers(site: Site) -> dict[str, int]:
    chargers, timeline = site.chargers, site.timeline
    ledger, visits = chargers.ledger, chargers.visits
    stored_kwh, unplugged, overpowered, out_of_bounds = _replay(ledger, visits, chargers.batteries)
    began = visits["start_ms"] < NEVER
    metered_kwh = np.bincount(
        ledger["start_ms"] // timeline.step_ms, ledger["grid_kwh"], timeline.periods
    )
    slack_kwh = TOLERANCE_KWH + 1e-10 * np.abs(metered_kwh)
    return {
        "no_power_while_unplugged": unplugged,
        "power_limits": overpowered,
        "charge_limits": out_of_bounds,
        "energy_balance": _differ(stored_kwh[began], visits["end_kwh"][began]),
        "meter": np.sum(~(np.abs(metered_kwh - site.power_kw * timeline.step_h) <= slack_kwh)),
        "site_limit": np.sum(np.abs(metered_kwh) > chargers.limit_kw * timeline.step_h + slack_kwh),
    }


@compiled
def _replay(
    ledger: np.ndarray, visits: np.ndarray, batteries: np.ndarray
) -> tuple[np.ndarray, int, int, int]:
    """Adds up each visit's metered energy, checking every stretch on the way."""
    stored_kwh, clock_ms = visits["start_kwh"].copy(), visits["start_ms"].copy()
    unplugged = overpowered = out_of_bounds = 0
    for row in ledger:
        visit, grid_kwh = row["visit"], row["grid_kwh"]
        battery = batteries[visits[visit]["battery"]]
        unplugged += (
            not clock_ms[visit] <= row["start_ms"] < row["end_ms"] <= visits[visit]["end_ms"]
        )
        clock_ms[visit] = row["end_ms"]
        if grid_kwh > 0:
            rating_kw = battery["max_charge_kw"]
            above_kwh = stored_kwh[visit] - battery["taper_from_kwh"]
            if above_kwh > TOLERANCE_KWH:
                tapered = above_kwh / (battery["capacity_kwh"] - battery["taper_from_kwh"])
                rating_kw *= 1 - (1 - TAPER_FLOOR) * tapered
            stored_kwh[visit] += grid_kwh * battery["charge_efficiency"]
        else:
            rating_kw = battery["max_discharge_kw"]
            stored_kwh[visit] += grid_kwh / battery["discharge_efficiency"]
        hours = (row["end_ms"] - row["start_ms"]) / HOUR_MS
        overpowered += not abs(grid_kwh) <= rating_kw * hours + TOLERANCE_KWH
        low_kwh, high_kwh = battery["min_kwh"] - TOLERANCE_KWH, battery["max_kwh"] + TOLERANCE_KWH
        out_of_bounds += not low_kwh <= stored_kwh[visit] <= high_kwh
    return stored_kwh, unplugged, overpowered, out_of_bounds


def _stays(site: AggregatorSite) -> dict[str, int]:
    rows, visits, vehicles = site.stays.rows, site.chargers.visits, site.stays.vehicles
    began = visits["start_ms"] < NEVER
    left_ms = np.where(rows["departure_ms"] <= site.timeline.end_ms, rows["departure_ms"], NEVER)
    off_script = (visits["start_ms"] != rows["arrival_ms"]) | (visits["end_ms"] != left_ms)
    off_script |= visits["battery"] != rows["vehicle"]

    # Each vehicle's stays in turn: it arrives with what it left with, less its trip.
    happened = np.flatnonzero(site.outcome != Outcome.NOT_YET)
    stays = happened[np.argsort(rows["vehicle"][happened], kind="stable")]
    vehicle = rows["vehicle"][stays]
    before_kwh = np.roll(np.where(began, visits["end_kwh"], site.arrival_kwh)[stays], 1)
    is_first = np.diff(vehicle, prepend=-1) != 0
    before_kwh[is_first] = vehicles["initial_kwh"][vehicle[is_first]]
    driven_kwh = np.maximum(before_kwh - rows["trip_kwh"][stays], vehicles["min_kwh"][vehicle])
    arrived_kwh = np.where(began, visits["start_kwh"], site.arrival_kwh)[stays]

    crowded = 0
    if site.charger_count is not None:
        starts_ms, ends_ms = np.sort(visits["start_ms"][began]), np.sort(visits["end_ms"][began])
        in_use = np.arange(1, len(starts_ms) + 1) - np.searchsorted(
            ends_ms, starts_ms, side="right"
        )
        crowded = int(np.sum(in_use > site.charger_count))
    return {
        "no_power_while_unplugged": np.sum(off_script & began),
        "energy_balance": _differ(arrived_kwh, driven_kwh),
        "charger_count": crowded,
    }


def _swaps(site: StationSite) -> dict[str, int]:
    """Follows every battery from a vehicle to the rack, the stock and a vehicle again."""
    visits, swaps, requests = site.chargers.visits, site.swaps, site.requests
    full_kwh, low_kwh = site.spec["max_kwh"], site.spec["min_kwh"]
    shelved = dict.fromkeys(range(site.spares), (0, full_kwh))
    carried = [(site.spares + vehicle, full_kwh) for vehicle in range(len(site.battery_in))]
    lost = not_full = unbalanced = 0
    for request, swap, visit in zip(
        requests.tolist(), swaps.tolist(), visits.tolist(), strict=True
    ):
        (vehicle, _, trip_kwh, *_), (served_ms, _, battery_out) = request, swap
        battery_in, _, shelved_ms, start_kwh, end_kwh, _ = visit
        battery, stored_kwh = carried[vehicle]
        carried[vehicle] = battery, max(stored_kwh - trip_kwh, low_kwh)
        if served_ms == NEVER:
            continue
        lost += battery_in != battery or battery_out not in shelved
        unbalanced += not abs(start_kwh - carried[vehicle][1]) <= TOLERANCE_KWH
        ready_ms, out_kwh = shelved.pop(battery_out, (0, full_kwh))
        not_full += ready_ms > served_ms or not out_kwh >= full_kwh - TOLERANCE_KWH
        carried[vehicle] = battery_out, out_kwh
        shelved[battery_in] = shelved_ms, end_kwh
    racked = visits["battery"][site.chargers.connected()].tolist()
    lost += sorted(shelved) != sorted([*site.stock, *racked])
    lost += [battery for battery, _ in carried] != site.battery_in.tolist()
    return {"batteries_conserved": lost, "handed_out_full": not_full, "energy_balance": unbalanced}
