"""Checks a finished run against physics, from its record of metered energy.

A violation is a fault of the simulator. A missed plan or an overloaded line is not one.
"""

from collections import Counter

from cosim.audit.chargers import audit_chargers, audit_plain_bill
from cosim.audit.meter import audit_meter
from cosim.audit.regulation import audit_commitment
from cosim.audit.stays import audit_money, audit_stays
from cosim.audit.supply import audit_supply
from cosim.audit.swaps import audit_swaps
from cosim.audit.wiring import Loads, audit_wiring
from cosim.world.equipped_site import EquippedSite
from cosim.world.simulation import Simulation


def audit(simulation: Simulation) -> dict[str, int]:
    """The number of violations of each check."""
    found: Counter[str] = Counter()
    for site in simulation.sites:
        found.update(audit_chargers(site))
        if isinstance(site, EquippedSite):
            settings, loads = simulation.scenario.aggregators[site.name], Loads(site)
            found.update(audit_meter(site, settings, loads))
            found.update(audit_wiring(site, settings, loads))
        else:
            found.update(audit_plain_bill(site))
    for aggregator in simulation.aggregators:
        found.update(audit_stays(aggregator))
        found.update(audit_money(simulation.settlements[aggregator.name]))
    for station in simulation.stations:
        found.update(audit_swaps(station))
    if simulation.supply:
        found.update(audit_supply(simulation.supply, simulation))
    if simulation.day_ahead and simulation.network:
        found.update(audit_commitment(simulation.day_ahead, simulation.network))
    return {check: int(count) for check, count in found.items()}
