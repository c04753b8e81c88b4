"""Checks a swap station's batteries."""

import numpy as np

from cosim.audit.chargers import TOLERANCE_KWH, count_crowded
from cosim.audit.failures import CHECK, audit_racks
from cosim.base.timeline import DAY_MS, NEVER
from cosim.world.failing_station import FailingStation
from cosim.world.station import StationSite


def audit_swaps(site: StationSite) -> dict[str, int]:
    return _follow_batteries(site) | {
        "reversals_within_budget": _days_over_budget(site),
        "rack_limit": count_crowded(site.chargers.visits, site.racks),
        **({CHECK: audit_racks(site)} if isinstance(site, FailingStation) else {}),
    }


def _follow_batteries(site: StationSite) -> dict[str, int]:
    """Follows every battery from a vehicle to the rack, the stock and a vehicle again."""
    visits, swaps, requests = site.chargers.visits, site.swaps, site.requests
    full_kwh, low_kwh = site.spec["max_kwh"], site.spec["min_kwh"]
    shelved = dict.fromkeys(range(site.spares), (0, full_kwh))
    carried = [(site.spares + vehicle, full_kwh) for vehicle in range(len(site.battery_in))]
    lost = not_full = unbalanced = 0
    for request, swap, visit in zip(
        requests.tolist(), swaps.tolist(), visits.tolist(), strict=True
    ):
        (vehicle, _, trip_kwh, *_), (served_ms, _, battery_out, *handed_in) = request, swap
        battery_in, racked_ms, shelved_ms, start_kwh, end_kwh, _ = visit
        battery, stored_kwh = carried[vehicle]
        carried[vehicle] = battery, max(stored_kwh - trip_kwh, low_kwh)
        if served_ms == NEVER:
            continue
        if racked_ms == NEVER:
            battery_in, start_kwh = handed_in
        lost += battery_in != battery or battery_out not in shelved or racked_ms < served_ms
        unbalanced += not abs(start_kwh - carried[vehicle][1]) <= TOLERANCE_KWH
        ready_ms, out_kwh = shelved.pop(battery_out, (0, full_kwh))
        not_full += ready_ms > served_ms or not out_kwh >= full_kwh - TOLERANCE_KWH
        carried[vehicle] = battery_out, out_kwh
        shelved[battery_in] = shelved_ms, end_kwh
    racked = visits["battery"][site.chargers.connected()].tolist()
    in_line = swaps["battery_in"][list(site.backlog)].tolist()
    lost += sorted(shelved) != sorted([*site.stock, *racked, *in_line])
    lost += [battery for battery, _ in carried] != site.battery_in.tolist()
    return {"batteries_conserved": lost, "handed_out_full": not_full, "energy_balance": unbalanced}


def _days_over_budget(site: StationSite) -> int:
    """The pairs of battery and day with too many changes in the sign of metered energy."""
    rows = site.chargers.ledger[site.chargers.ledger["grid_kwh"] != 0]
    battery = site.chargers.battery_of[rows["visit"]]
    order = np.lexsort((rows["start_ms"], battery))
    rows, battery = rows[order], battery[order]
    feeds = rows["grid_kwh"] < 0
    fed_before = np.roll(feeds, 1) & (np.diff(battery, prepend=-1) == 0)
    battery_day = battery * (site.timeline.end_ms // DAY_MS + 1) + rows["start_ms"] // DAY_MS
    _, reversals = np.unique(battery_day[feeds != fed_before], return_counts=True)
    return int(np.sum(reversals > site.chargers.budget))
