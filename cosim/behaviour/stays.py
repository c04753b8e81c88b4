"""The truth about an aggregator's stays. No policy is given any of it."""

from dataclasses import dataclass, field

import numpy as np

from cosim.base.timeline import HOUR_MS
from cosim.policy.battery_tables import TAPER_FLOOR
from cosim.scenario.fleets import VehicleModel

BATTERY_SPEC = np.dtype(
    [
        ("capacity_kwh", "f8"),
        ("min_kwh", "f8"),
        ("max_kwh", "f8"),
        ("max_charge_kw", "f8"),
        ("max_discharge_kw", "f8"),
        ("charge_efficiency", "f8"),
        ("discharge_efficiency", "f8"),
        ("taper_from_kwh", "f8"),
        ("replacement_cost", "f8"),
        ("target_kwh", "f8"),
        ("initial_kwh", "f8"),
    ]
)

STAY = np.dtype(
    [
        ("vehicle", "i8"),
        ("driver", "i8"),
        ("fleet", "i8"),
        ("arrival_ms", "i8"),  # NEVER for a no-show
        ("departure_ms", "i8"),
        ("booked_ms", "i8"),  # NEVER for an unannounced stay
        ("declared_arrival_ms", "i8"),
        ("declared_departure_ms", "i8"),  # as known at plug-in
        ("is_declared", "?"),  # False where that departure is only assumed
        ("trip_kwh", "f8"),  # driven since the vehicle's last stay
        ("usual_trip_kwh", "f8"),
        ("target_kwh", "f8"),
        ("max_kwh", "f8"),
        ("previous_target_kwh", "f8"),
        ("charge_hours", "u4"),  # a bit for each hour of the day
        ("discharge_hours", "u4"),
    ],
    align=True,
)

PAST = np.dtype([("wear", "f8"), ("declared_h", "f8"), ("missed_h", "f8")])
ENDED_STAY = np.dtype(
    [
        ("id", "i8"),
        ("driver", "i8"),
        ("arrival_h", "f8"),
        ("departure_h", "f8"),
        ("declared_departure_h", "f8"),
    ]
)
EVERY_HOUR = 2**24 - 1

REVISION = np.dtype([("stay", "i8"), ("made_ms", "i8"), ("departure_ms", "i8")])


@dataclass(frozen=True)
class Stays:
    """Row order breaks every tie. A vehicle's stays are in order of time and never overlap."""

    rows: np.ndarray
    vehicles: np.ndarray
    past: np.ndarray
    """By driver."""
    fleet_names: list[str]
    revisions: np.ndarray = field(default_factory=lambda: np.zeros(0, REVISION))
    """Departures declared after plugging in."""
    ids: dict[int, np.ndarray] = field(default_factory=dict)
    """By fleet, where a log names its stays."""
    driver_names: dict[int, np.ndarray] = field(default_factory=dict)
    """By fleet and stay, where a log names its drivers."""
    first_vehicles: tuple[int, ...] = (0,)
    """By fleet."""
    earlier: np.ndarray = field(default_factory=lambda: np.zeros(0, ENDED_STAY))
    """The stays of the fleets' past."""


def join_fleets(fleets: list[Stays]) -> Stays:
    """One table from those of single fleets, with stays, vehicles and drivers renumbered."""
    if len(fleets) == 1:
        return fleets[0]
    rows, revisions, earlier = [], [], []
    stays = vehicles = drivers = 0
    for number, fleet in enumerate(fleets):
        rows.append(fleet.rows.copy())
        rows[-1]["fleet"] = number
        rows[-1]["vehicle"] += vehicles
        rows[-1]["driver"] += drivers
        revisions.append(fleet.revisions.copy())
        revisions[-1]["stay"] += stays
        earlier.append(fleet.earlier.copy())
        earlier[-1]["driver"][fleet.earlier["driver"] >= 0] += drivers
        stays += len(fleet.rows)
        vehicles += len(fleet.vehicles)
        drivers += len(fleet.past)
    return Stays(
        np.concatenate(rows),
        np.concatenate([fleet.vehicles for fleet in fleets]),
        np.concatenate([fleet.past for fleet in fleets]),
        [fleet.fleet_names[0] for fleet in fleets],
        np.concatenate(revisions),
        {number: fleet.ids[0] for number, fleet in enumerate(fleets) if fleet.ids},
        {number: fleet.driver_names[0] for number, fleet in enumerate(fleets) if fleet.ids},
        tuple(np.cumsum([0, *(len(fleet.vehicles) for fleet in fleets[:-1])]).tolist()),
        np.concatenate(earlier),
    )


def battery_specs(models: list[VehicleModel], target_soc: float) -> np.ndarray:
    """A battery of each model, charged to its target."""
    return np.array([_spec(model, target_soc) for model in models], BATTERY_SPEC)


def _spec(model: VehicleModel, target_soc: float) -> tuple[float, ...]:
    size_kwh = model.capacity_kwh
    target_kwh = min(max(target_soc, model.min_soc), model.max_soc) * size_kwh
    derived = {
        "min_kwh": model.min_soc * size_kwh,
        "max_kwh": model.max_soc * size_kwh,
        "taper_from_kwh": model.taper_from_soc * size_kwh,
        "replacement_cost": model.battery_cost_per_kwh * size_kwh,
        "target_kwh": target_kwh,
        "initial_kwh": target_kwh,
    }
    names = BATTERY_SPEC.names or ()
    return tuple([derived[name] if name in derived else getattr(model, name) for name in names])


def ideal_batteries(rows: np.ndarray, energy_kwh: np.ndarray, rating_kw: np.ndarray) -> np.ndarray:
    """A battery a stay, which comes empty and takes exactly its energy. Sets the stays' needs."""
    vehicles = np.zeros(len(rows), BATTERY_SPEC)
    for name in ("capacity_kwh", "max_kwh", "target_kwh", "taper_from_kwh", "initial_kwh"):
        vehicles[name] = energy_kwh
    for name in ("trip_kwh", "usual_trip_kwh", "target_kwh", "max_kwh", "previous_target_kwh"):
        rows[name] = energy_kwh
    rows["charge_hours"] = rows["discharge_hours"] = EVERY_HOUR
    vehicles["max_charge_kw"] = rating_kw
    vehicles["charge_efficiency"] = vehicles["discharge_efficiency"] = 1.0
    return vehicles


def catch_up(rows: np.ndarray, vehicles: np.ndarray) -> None:
    """Moves the stays that are under way at the start to it. They have charged at once so far."""
    rows["declared_arrival_ms"] = np.maximum(rows["declared_arrival_ms"], 0)
    if not len(under_way := (rows["arrival_ms"] < 0).nonzero()[0]):
        return
    battery = vehicles[rows["vehicle"][under_way]]
    elapsed_h = rows["arrival_ms"][under_way] / -HOUR_MS
    came_kwh = np.maximum(battery["initial_kwh"] - rows["trip_kwh"][under_way], battery["min_kwh"])
    gain_kw = battery["max_charge_kw"] * battery["charge_efficiency"]
    span_kwh = np.maximum(battery["capacity_kwh"] - battery["taper_from_kwh"], 1e-12)
    span_kwh /= 1 - TAPER_FLOOR
    bend_kwh = np.maximum(battery["taper_from_kwh"], came_kwh)
    flat_kwh = np.minimum(gain_kw * elapsed_h, bend_kwh - came_kwh)
    tapered_kwh = (battery["taper_from_kwh"] + span_kwh - bend_kwh) * -np.expm1(
        -np.maximum(gain_kw * elapsed_h - flat_kwh, 0) / span_kwh
    )
    gain_kwh = np.clip(rows["target_kwh"][under_way] - came_kwh, 0, flat_kwh + tapered_kwh)
    vehicles["initial_kwh"][rows["vehicle"][under_way]] = came_kwh + gain_kwh
    rows["trip_kwh"][under_way] = 0
    rows["arrival_ms"][under_way] = 0
