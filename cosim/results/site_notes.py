"""What a run assumes or ignores of a site's equipment."""

from collections.abc import Iterator

import numpy as np

from cosim.base.timeline import QUARTER_MS, Timeline
from cosim.scenario.aggregators import Aggregator
from cosim.world.charge_points import Wiring
from cosim.world.demand_charge import MonthlyPeaks
from cosim.world.inputs import Inputs
from cosim.world.simulation import Simulation


def equipment_notes(inputs: Inputs) -> Iterator[str]:
    for name, settings in inputs.scenario.aggregators.items():
        log = inputs.logs.get(name)
        if log and settings.log and settings.charge_points and log.stays.max_kw.isna().any():
            fastest_kw = max(filter(np.isfinite, Wiring.of(settings).max_kw), default=0)
            if fastest_kw > 1.01 * settings.log.max_kw:
                yield (
                    f"{name}: stays that the log gives no rating draw {settings.log.max_kw:g} kW, "
                    f"or their mean power, though charge points give up to {fastest_kw:.3g} kW. "
                    "If the vehicles can take more, raise log.max_kw, or peaks will be too low."
                )
        if log and any(log.stays.get("charge_point", ())) and not settings.charge_points:
            yield (
                f"The charge points that the log of {name} names are ignored, since "
                f"aggregators.{name}.charge_points lists none."
            )
        if idle := _idle_circuits(settings):
            yield (
                f"aggregators.{name}.circuits: no charge point is on {', '.join(idle)}, so that "
                "limit has no effect. Set circuit in a table under charge_points."
            )
        groups = settings.charge_points.values()
        if settings.failures and groups and all(each.failures for each in groups):
            yield f"aggregators.{name}.failures has no effect, since each group has its own."
        yield from (f"{name}: {note}" for note in _of_bill(settings, inputs.timeline))
    scenario = inputs.scenario
    failing = [name for name, each in scenario.aggregators.items() if each.can_fail]
    failing += [name for name, each in scenario.stations.items() if each.failures]
    if failing and scenario.forecast.is_perfect:
        yield (
            f"Perfect foresight does not include failures, so the result of {', '.join(failing)} "
            "is no bound on what a policy can do."
        )


def _idle_circuits(settings: Aggregator) -> list[str]:
    feeding: set[str] = set()
    for points in settings.charge_points.values():
        name = points.circuit if points.count != 0 else None
        while name in settings.circuits and name not in feeding:
            feeding.add(name)
            name = settings.circuits[name].within
    return [name for name in settings.circuits if name not in feeding]


def _of_bill(settings: Aggregator, timeline: Timeline) -> Iterator[str]:
    battery = settings.battery if settings.battery and settings.battery.capacity_kwh else None
    if battery and battery.initial_soc:
        yield (
            f"its battery starts {battery.initial_soc:.0%} full, with energy that is in no bill. "
            "Compare bills together with battery_gained_kwh."
        )
    if settings.demand_charge_per_kw:
        shares = MonthlyPeaks(timeline, 1.0).cost_per_kw
        if parts := [f"{share:.1%}" for share in shares if share < 1]:
            yield (
                f"the run covers {' of one month and '.join(parts)} of "
                f"{'another' if parts[1:] else 'a month'}, and pays that share of the demand "
                "charge on its own peak. A whole month's peak may be higher."
            )
        building = settings.building_kw
        if building and building.file and (step_s := building.read().step_s) > QUARTER_MS / 1000:
            yield (
                f"building_kw has a value for each {step_s / 60:g} minutes, so its quarter hours' "
                "peak, and the demand charge, are probably too low."
            )
    if settings.solar_kw and not settings.export_per_kwh and settings.export_limit_kw != 0:
        yield "any export earns the full price of import. Set export_per_kwh if it earns less."
    if settings.building_kw or settings.solar_kw or battery:
        yield (
            "its costs and aggregator_payoff are the whole meter's, and only drivers pay it for "
            "energy. Compare with a run with vehicles = 0 for their own part."
        )


def meter_notes(simulation: Simulation) -> Iterator[str]:
    """Those that depend on what happened."""
    regulating = simulation.regulation.fleets if simulation.regulation else ()
    for site in simulation.equipped:
        stretches = site.meter.stretches
        moves = np.abs(stretches["battery_kwh"]).sum() > 1e-6
        if site.meter.battery and not (stretches["battery_kwh"] < -1e-9).any():
            why = (
                " The plain rule stores spare solar and holds the meter to a limit, and does not "
                "trade on prices: set battery.shave_above_kw, or choose a policy that runs it."
            )
            is_by_rule = site.meter.battery_request_kw is None
            yield f"{site.name}: its battery never discharged.{why * is_by_rule}"
        has_plan = not np.isnan(site.plan_kw).all() or site in regulating
        if has_plan and (moves or stretches["curtailed_kwh"].any()):
            yield (
                f"{site.name}: plans and regulation are measured at its vehicles. Its battery or "
                "curtailed solar can offset them at the meter, which is what the grid sees."
            )
