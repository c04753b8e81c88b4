"""Draws a fleet's vehicles and stays, a day at a time so that a longer run starts the same."""

import functools

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER, Timeline, one_to_ms
from cosim.behaviour.fitted import fitted_visits
from cosim.behaviour.past import remember
from cosim.behaviour.patterns import CUT_OFF, SHORTEST_STAY_MS, earlier_regulars, regulars, visitors
from cosim.behaviour.stays import PAST, Stays, battery_specs, catch_up, ideal_batteries
from cosim.behaviour.streams import Streams
from cosim.scenario.fleets import Fleet, VehicleModel


def draw_fleet(
    name: str,
    fleet: Fleet,
    models: dict[str, VehicleModel],
    timeline: Timeline,
    streams: Streams,
    start_empty: bool,
) -> Stays:
    drive = _from_habits if fleet.habits else _from_distances
    rows, vehicles = drive(fleet, models, timeline, streams)
    rows = _within_run(rows, vehicles, fleet, timeline, start_empty)

    past = np.zeros(len(vehicles), PAST)
    past["declared_h"], past["missed_h"] = fleet.past.declared_h, fleet.past.missed_h
    if fleet.past.wear:
        wear = streams.log_normal(fleet.past.wear, fleet.past.wear_sd, len(past), "wear")
        past["wear"] = np.minimum(wear, 1)
    if not (days := _past_days(fleet, timeline)):
        return Stays(rows, vehicles, past, [name])
    earlier = remember(_earlier_stays(fleet, days, timeline, streams), past)
    return Stays(rows, vehicles, past, [name], earlier=earlier)


def _past_days(fleet: Fleet, timeline: Timeline) -> list[int]:
    """They end before yesterday, whose stays the run draws itself."""
    days = range(-1 - fleet.past.days, -1)
    return [day for day in days if not fleet.weekdays_only or timeline.midnight(day).dayofweek < 5]


def _earlier_stays(
    fleet: Fleet, days: list[int], timeline: Timeline, streams: Streams
) -> np.ndarray:
    """The same drivers' stays, with luck of their own."""
    luck = streams.of("past")
    if fleet.habits:
        rows = fitted_visits(fleet, timeline, luck, days)[0]
    elif fleet.pattern == "public":
        rows = visitors(fleet, days, timeline, luck)[0]
    else:
        return earlier_regulars(fleet, days, timeline, streams)
    rows["driver"] = -1
    return rows


def _from_distances(
    fleet: Fleet, models: dict[str, VehicleModel], timeline: Timeline, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    days = _days_that_matter(fleet, timeline)
    draw = visitors if fleet.pattern == "public" else regulars
    rows, trip_km, usual_km, model_quantile = draw(fleet, days, timeline, streams)
    vehicles, kwh_per_km = _pick_models(fleet, models, model_quantile)
    kwh_per_km = kwh_per_km[rows["vehicle"]]
    rows["trip_kwh"], rows["usual_trip_kwh"] = trip_km * kwh_per_km, usual_km * kwh_per_km
    _set_bounds(rows, vehicles, fleet)
    return rows, vehicles


def _days_that_matter(fleet: Fleet, timeline: Timeline) -> list[int]:
    """Those whose stays may touch the run or its last horizon, or delay a stay that does."""
    first_ms, last_ms = 0, NEVER
    if fleet.pattern != "public":
        windows = fleet.windows
        first_ms = one_to_ms(min(each.arrival_h - CUT_OFF * each.arrival_sd_h for each in windows))
        last_h = max(
            each.leaves_h + CUT_OFF * max(each.arrival_sd_h, each.departure_sd_h)
            for each in windows
        )
        last_ms = one_to_ms(last_h) + len(windows) * SHORTEST_STAY_MS
    if timeline.start.tz:  # the clocks may change
        first_ms, last_ms = first_ms - HOUR_MS, last_ms + HOUR_MS
    midnight_ms = timeline.midnight_ms
    return [
        day
        for day in timeline.calendar_days()
        if midnight_ms(day) + first_ms < timeline.reach_ms
        and midnight_ms(day) + last_ms >= min(midnight_ms(day + 1) + first_ms, 0)
        and (not fleet.weekdays_only or timeline.midnight(day).dayofweek < 5)
    ]


def _from_habits(
    fleet: Fleet, models: dict[str, VehicleModel], timeline: Timeline, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    assert fleet.habits is not None
    rows, energy_kwh, model_quantile = fitted_visits(fleet, timeline, streams)
    if fleet.batteries == "ideal":
        mean_kw = energy_kwh / (rows["departure_ms"] - rows["arrival_ms"]) * HOUR_MS
        return rows, ideal_batteries(rows, energy_kwh, np.maximum(mean_kw, fleet.habits.max_kw))
    vehicles, _ = _pick_models(fleet, models, model_quantile)
    rows["trip_kwh"] = rows["usual_trip_kwh"] = energy_kwh * vehicles["charge_efficiency"]
    _set_bounds(rows, vehicles, fleet)
    return rows, vehicles


def _pick_models(
    fleet: Fleet, models: dict[str, VehicleModel], quantile: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each vehicle's battery, and its kWh a km."""
    used = [models[model] for model in fleet.models]
    weights = np.array(list(fleet.models.values())).cumsum()
    model = (weights / weights[-1]).searchsorted(quantile, side="right")
    kwh_per_km = np.array([each.kwh_per_km for each in used])
    return battery_specs(used, fleet.target_soc).take(model), kwh_per_km[model]


def _set_bounds(rows: np.ndarray, vehicles: np.ndarray, fleet: Fleet) -> None:
    """Gives each stay the bounds and hours of its window. Rows go by day, window and vehicle."""
    windows = fleet.windows
    slot = np.arange(len(rows)) // max(len(vehicles), 1) % len(windows)
    targets = [fleet.target_soc if each.target_soc is None else each.target_soc for each in windows]
    size_kwh, low_kwh, high_kwh = (
        vehicles[name][rows["vehicle"]] for name in ("capacity_kwh", "min_kwh", "max_kwh")
    )
    for name, by_window in (
        ("target_kwh", targets),
        ("previous_target_kwh", targets[-1:] + targets[:-1]),
        ("max_kwh", [each.max_soc for each in windows]),
    ):
        rows[name] = np.minimum(np.maximum(np.array(by_window)[slot] * size_kwh, low_kwh), high_kwh)
    for name in ("charge_hours", "discharge_hours"):
        masks = [_mask(*getattr(each, name)) for each in windows]
        rows[name] = np.array(masks)[slot]


@functools.lru_cache(maxsize=64)
def _mask(*hours: int) -> int:
    return sum(1 << hour for hour in set(hours))


def _within_run(
    rows: np.ndarray, vehicles: np.ndarray, fleet: Fleet, timeline: Timeline, start_empty: bool
) -> np.ndarray:
    """Keeps the stays that can matter."""
    over_ms = np.minimum(rows["departure_ms"], rows["declared_departure_ms"])
    over_ms = rows["departure_ms"] if fleet.habits else over_ms  # these may outstay their word
    keep = (over_ms > 0) & (rows["declared_arrival_ms"] < timeline.reach_ms)
    if start_empty:
        keep &= rows["declared_arrival_ms"] >= 0
    rows = rows.take(keep.nonzero()[0])
    # Backwards, so that each vehicle's first stay has the last word.
    vehicles["initial_kwh"].put(rows["vehicle"][::-1], rows["previous_target_kwh"][::-1])
    if fleet.past.soc is not None:
        initial_kwh = fleet.past.soc * vehicles["capacity_kwh"]
        vehicles["initial_kwh"] = np.clip(initial_kwh, vehicles["min_kwh"], vehicles["max_kwh"])
    catch_up(rows, vehicles)
    return rows
