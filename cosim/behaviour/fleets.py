"""Draws a fleet's vehicles and stays, a day at a time so that a longer run starts the same."""

import numpy as np

from cosim.base.timeline import HOUR_MS, MINUTE_MS, NEVER, Timeline, to_ms
from cosim.behaviour.fitted import fitted_visits
from cosim.behaviour.honesty import break_word
from cosim.behaviour.stays import PAST, STAY, Stays, battery_specs, catch_up, ideal_batteries
from cosim.behaviour.streams import Streams
from cosim.scenario.fleets import Fleet, VehicleModel

SHORTEST_STAY_MS = 15 * MINUTE_MS
CUT_OFF = 4
"""The most standard deviations by which a time is drawn from its mean."""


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
    return Stays(rows, vehicles, past, [name])


def _from_distances(
    fleet: Fleet, models: dict[str, VehicleModel], timeline: Timeline, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    days = _days_that_matter(fleet, timeline)
    draw = _visitors if fleet.pattern == "public" else _regulars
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
        first_ms = int(to_ms(min(each.arrival_h - CUT_OFF * each.arrival_sd_h for each in windows)))
        last_h = max(
            each.leaves_h + CUT_OFF * max(each.arrival_sd_h, each.departure_sd_h)
            for each in windows
        )
        last_ms = int(to_ms(last_h)) + len(windows) * SHORTEST_STAY_MS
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
    weights = np.cumsum(list(fleet.models.values()))
    model = np.searchsorted(weights / weights[-1], quantile, side="right")
    kwh_per_km = np.array([each.kwh_per_km for each in used])
    return battery_specs(used, fleet.target_soc)[model], kwh_per_km[model]


def _set_bounds(rows: np.ndarray, vehicles: np.ndarray, fleet: Fleet) -> None:
    """Gives each stay the bounds and hours of its window. Rows go by day, window and vehicle."""
    windows = fleet.windows
    slot = np.arange(len(rows)) // max(len(vehicles), 1) % len(windows)
    targets = [fleet.target_soc if each.target_soc is None else each.target_soc for each in windows]
    size_kwh, low_kwh, high_kwh = (
        vehicles[name][rows["vehicle"]] for name in ("capacity_kwh", "min_kwh", "max_kwh")
    )
    for name, by_window in (
        ("target_kwh", np.array(targets)),
        ("previous_target_kwh", np.roll(targets, 1)),
        ("max_kwh", np.array([each.max_soc for each in windows])),
    ):
        rows[name] = np.clip(by_window[slot] * size_kwh, low_kwh, high_kwh)
    for name in ("charge_hours", "discharge_hours"):
        masks = [sum(1 << hour for hour in set(getattr(each, name))) for each in windows]
        rows[name] = np.array(masks)[slot]


def _regulars(
    fleet: Fleet, days: list[int], timeline: Timeline, streams: Streams
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    count, windows = fleet.vehicles, fleet.windows
    tendency = streams.draw("tendency").standard_normal(count)
    rows = np.zeros((len(days), len(windows), count), STAY)
    trip_km = np.zeros(rows.shape)
    free_from_ms = np.full(count, -NEVER)
    for position, day in enumerate(days):
        daily_km = streams.log_normal(fleet.daily_km, fleet.daily_sd_km, count, "distance", day)
        trip_km[position] = daily_km / len(windows)
        for slot, window in enumerate(windows):
            spread = np.zeros((count, 2))
            if window.arrival_sd_h or window.departure_sd_h:
                spread = streams.draw("times", day, slot).standard_normal((count, 2))
                spread = spread.clip(-CUT_OFF, CUT_OFF)
            arrival_ms = timeline.clock_ms(
                day, window.arrival_h + window.arrival_sd_h * spread[:, 0]
            )
            departure_ms = timeline.clock_ms(
                day, window.leaves_h + window.departure_sd_h * spread[:, 1]
            )
            arrival_ms = np.maximum(arrival_ms, free_from_ms)
            free_from_ms = np.maximum(departure_ms, arrival_ms + SHORTEST_STAY_MS)
            stays = rows[position, slot]
            _declare(stays, np.arange(count), arrival_ms, free_from_ms)
            stays["booked_ms"] = arrival_ms - to_ms(fleet.notice_h)
            if ((free_from_ms > 0) & (arrival_ms < timeline.reach_ms)).any():
                break_word(stays, tendency, fleet.honesty, streams, day, slot)
    usual_km = fleet.daily_km / len(windows)
    model_quantile = (
        streams.draw("model").random(count) if len(fleet.models) > 1 else np.zeros(count)
    )
    return rows.ravel(), trip_km.ravel(), usual_km, model_quantile


def _visitors(
    fleet: Fleet, days: list[int], timeline: Timeline, streams: Streams
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    visits = fleet.visits
    share_by_hour = np.cumsum([0, *visits.hourly_weights]) / sum(visits.hourly_weights)
    counts = [int(streams.draw("visits", day).poisson(fleet.vehicles)) for day in days]
    rows = np.zeros(sum(counts), STAY)
    trip_km, model_quantile = np.zeros((2, len(rows)))
    for day, count, end in zip(days, counts, np.cumsum(counts), strict=True):
        today = slice(end - count, end)
        hour = np.interp(streams.draw("times", day).random(count), share_by_hour, np.arange(25))
        stay_h = streams.log_normal(visits.stay_h, visits.stay_sd_h, count, "stay", day)
        arrival_ms = timeline.clock_ms(day, hour)
        _declare(
            rows[today], np.arange(end - count, end), arrival_ms, arrival_ms + to_ms(stay_h) + 1
        )
        tendency = streams.draw("tendency", day).standard_normal(count)
        honesty = fleet.honesty.model_copy(update={"unannounced": 1})
        break_word(rows[today], tendency, honesty, streams, day, 0)
        trip_km[today] = streams.log_normal(
            fleet.daily_km, fleet.daily_sd_km, count, "distance", day
        )
        model_quantile[today] = streams.draw("model", day).random(count)
    return rows, trip_km, fleet.daily_km, model_quantile


def _declare(
    stays: np.ndarray, vehicle: np.ndarray, arrival_ms: np.ndarray, departure_ms: np.ndarray
) -> None:
    stays["vehicle"] = stays["driver"] = vehicle
    stays["arrival_ms"] = stays["declared_arrival_ms"] = arrival_ms
    stays["departure_ms"] = stays["declared_departure_ms"] = departure_ms
    stays["is_declared"] = True


def _within_run(
    rows: np.ndarray, vehicles: np.ndarray, fleet: Fleet, timeline: Timeline, start_empty: bool
) -> np.ndarray:
    """Keeps the stays that can matter."""
    over_ms = np.minimum(rows["departure_ms"], rows["declared_departure_ms"])
    over_ms = rows["departure_ms"] if fleet.habits else over_ms  # these may outstay their word
    keep = (over_ms > 0) & (rows["declared_arrival_ms"] < timeline.reach_ms)
    if start_empty:
        keep &= rows["declared_arrival_ms"] >= 0
    rows = rows[keep]
    seen, first = np.unique(rows["vehicle"], return_index=True)
    vehicles["initial_kwh"][seen] = rows["previous_target_kwh"][first]
    if fleet.past.soc is not None:
        initial_kwh = fleet.past.soc * vehicles["capacity_kwh"]
        vehicles["initial_kwh"] = np.clip(initial_kwh, vehicles["min_kwh"], vehicles["max_kwh"])
    catch_up(rows, vehicles)
    return rows
