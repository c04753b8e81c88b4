"""Checks a swap station's batteries."""

from cosim.audit.chargers import TOLERANCE_KWH
from cosim.timeline import NEVER
from cosim.world.station import StationSite


def audit_swaps(site: StationSite) -> dict[str, int]:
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
