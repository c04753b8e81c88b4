"""The range of each feature that the Gymnasium environment shows."""

from typing import Any

import numpy as np

from cosim.base.timeline import HOUR_MS, Timeline
from cosim.scenario.series import Series
from cosim.stepping.stepper import Stepper
from cosim.world.equipped_site import EquippedSite

HEADROOM = 2.0
"""A feature's bound over the largest value that the scenario shows."""
WEEK_H = 168


def feature_bounds(stepper: Stepper, slots: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The lowest and highest of each feature, from the site's own vehicles, prices and load."""
    simulation, site = stepper._simulation, stepper._site
    scenario, timeline, conditions = simulation.scenario, site.timeline, simulation.conditions
    settings = scenario.aggregators[site.name]
    # Every model too, since another day may draw one that this day did not.
    fleets = settings.fleets.values()
    models = [name for fleet in fleets for name, weight in fleet.models.items() if weight]

    def largest(name: str) -> float:
        of_models = [getattr(scenario.vehicle_models[model], name) for model in models]
        return float(max([site.stays.vehicles[name].max(initial=0), *of_models])) or 1.0

    def either_way(values: Any, error: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        size = (HEADROOM + 6 * error) * (float(np.abs(values).max()) or 1.0)
        return np.full(timeline.horizon, -size), np.full(timeline.horizon, size)

    rating_kw = max(largest("max_charge_kw"), largest("max_discharge_kw"))
    longest_h = timeline.reach_ms / HOUR_MS + WEEK_H
    most_kwh, most_kw = HEADROOM * largest("capacity_kwh"), HEADROOM * rating_kw
    plan_kw = settings.plan_kw.on(timeline) if settings.plan_kw else 0.0
    load_kw, forecast = np.abs(conditions.base_load_kw).max(), scenario.forecast
    load_error = forecast.load_error
    for each in simulation.equipped:
        load_kw += _most(scenario.aggregators[each.name].building_kw, timeline)
        load_kw += _most(scenario.aggregators[each.name].solar_kw, timeline)
        load_error = max(load_error, forecast.building_error, forecast.solar_error)
    bounds = {
        "vehicles": (
            np.tile([0, 0, -longest_h, 0, 0, 0], (slots, 1)),
            np.tile([1, most_kwh, longest_h, most_kw, most_kw, 1], (slots, 1)),
        ),
        "hour_of_day": (np.zeros(1), np.full(1, 24.0)),
        "share_of_run_left": (np.zeros(1), np.ones(1)),
        "site_limit_kw": (np.zeros(1), np.full(1, slots * rating_kw)),
        "base_load_kw": either_way(load_kw, load_error),
        "price_per_kwh": either_way(conditions.price_per_kwh, scenario.forecast.price_error),
        "plan_kw": either_way(np.append(plan_kw, slots * rating_kw)),
    }
    if not isinstance(site, EquippedSite):
        return bounds
    building_kw, solar_kw = (
        max(_most(series, timeline), np.abs(by_slot).max())
        for series, by_slot in (
            (settings.building_kw, site.meter.building_kw),
            (settings.solar_kw, site.meter.solar_kw),
        )
    )
    battery = settings.battery
    peak_kw = building_kw + slots * rating_kw + (battery.max_charge_kw if battery else 0)
    return bounds | {
        "min_kw": (np.zeros(slots), np.full(slots, most_kw)),
        "room_kw": (np.zeros(timeline.horizon), np.full(timeline.horizon, slots * rating_kw)),
        "building_kw": either_way(building_kw, forecast.building_error),
        "solar_kw": either_way(solar_kw, forecast.solar_error),
        "export_per_kwh": either_way(_most(settings.export_per_kwh, timeline))
        if settings.export_per_kwh
        else bounds["price_per_kwh"],
        "peak_so_far_kw": (np.zeros(1), np.full(1, HEADROOM * peak_kw)),
        "battery_kwh": (np.zeros(1), np.full(1, (battery.capacity_kwh if battery else 0) or 1.0)),
    }


def _most(series: Series | None, timeline: Timeline) -> float:
    return float(np.abs(series.on(timeline)).max()) if series else 0.0
