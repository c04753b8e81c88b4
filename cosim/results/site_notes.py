"""What a run assumes or ignores of a site's equipment."""

from collections.abc import Iterator

import numpy as np

from cosim.scenario.aggregators import Aggregator
from cosim.world.equipped_site import EquippedSite
from cosim.world.inputs import Inputs
from cosim.world.simulation import Simulation


def wiring_notes(inputs: Inputs) -> Iterator[str]:
    for name, settings in inputs.scenario.aggregators.items():
        log = inputs.logs.get(name)
        if log and "charge_point" in log.stays and not settings.charge_points:
            yield (
                f"The charge points that the log of {name} names are ignored, since "
                f"aggregators.{name}.charge_points lists none."
            )
        if idle := _idle_circuits(settings):
            yield (
                f"aggregators.{name}.circuits: no charge point is on {', '.join(idle)}, so that "
                "limit has no effect. Set circuit in a table under charge_points."
            )


def _idle_circuits(settings: Aggregator) -> list[str]:
    feeding: set[str] = set()
    for points in settings.charge_points.values():
        name = points.circuit if points.count != 0 else None
        while name in settings.circuits and name not in feeding:
            feeding.add(name)
            name = settings.circuits[name].within
    return [name for name in settings.circuits if name not in feeding]


def meter_notes(simulation: Simulation) -> Iterator[str]:
    regulating = simulation.regulation.fleets if simulation.regulation else ()
    for site in simulation.equipped:
        settings = simulation.scenario.aggregators[site.name]
        has_plan = not np.isnan(site.plan_kw).all() or site in regulating
        yield from (f"{site.name}: {note}" for note in _of_meter(site, settings, has_plan))


def _of_meter(site: EquippedSite, settings: Aggregator, has_plan: bool) -> Iterator[str]:
    meter, stretches = site.meter, site.meter.stretches
    moves = np.abs(stretches["battery_kwh"]).sum() > 1e-6
    if battery := meter.battery:
        start_kwh = battery.settings.initial_soc * battery.settings.capacity_kwh
        if start_kwh and moves:
            yield (
                f"its battery starts with {start_kwh:,.1f} kWh, which are in no bill, and ends "
                f"with {battery.stored_kwh:,.1f}."
            )
        if not moves:
            yield (
                "its battery never charged or discharged. The plain rule stores spare solar and "
                "holds the meter to a limit, and does not trade on prices: set "
                "battery.shave_above_kw, or choose a policy that runs the battery."
            )
    if charge_per_kw := settings.demand_charge_per_kw:
        shares = meter.peaks.cost_per_kw / charge_per_kw
        if parts := [f"{share:.1%}" for share in shares if share < 1 - 1e-9]:
            yield (
                f"the run covers {' of one month and '.join(parts)} of "
                f"{'another' if parts[1:] else 'a month'}, and pays that share of the demand "
                "charge on its own peak. A whole month's peak may be higher."
            )
    if (
        meter.solar_kw.any()
        and not settings.export_per_kwh
        and stretches["meter_kwh"].min() < -1e-6
    ):
        yield "its export earns the full price of import. Set export_per_kwh if it earns less."
    if has_plan and (moves or stretches["curtailed_kwh"].any()):
        yield (
            "plans and regulation are measured at its vehicles. Its battery or curtailed solar "
            "can offset them at the meter, which is what the grid sees."
        )
    if meter.building_kw.any() or meter.solar_kw.any() or moves:
        yield (
            "energy_cost and aggregator_payoff count the whole meter, and nobody pays the "
            "aggregator for a building's energy."
        )
