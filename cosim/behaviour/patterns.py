"""Draws when regular drivers and visitors come and go."""

import numpy as np

from cosim.base.timeline import MINUTE_MS, NEVER, Timeline, one_to_ms, to_ms
from cosim.behaviour.honesty import break_word, common_shock
from cosim.behaviour.stays import STAY
from cosim.behaviour.streams import Streams
from cosim.scenario.fleets import Fleet

SHORTEST_STAY_MS = 15 * MINUTE_MS
CUT_OFF = 4
"""The most standard deviations by which a time is drawn from its mean."""


def regulars(
    fleet: Fleet, days: list[int], timeline: Timeline, streams: Streams
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    count, windows = fleet.vehicles, fleet.windows
    tendency = _tendency(fleet, streams)
    rows = np.zeros((len(days), len(windows), count), STAY)
    trip_km = np.zeros(rows.shape)
    free_from_ms = np.full(count, -NEVER)
    for position, day in enumerate(days):
        daily_km = streams.log_normal(fleet.daily_km, fleet.daily_sd_km, count, "distance", day)
        trip_km[position] = daily_km / len(windows)
        shock = common_shock(fleet.honesty, streams, day)
        for slot, window in enumerate(windows):
            spread = np.zeros((count, 2))
            if window.arrival_sd_h or window.departure_sd_h:
                spread = streams.draw("times", day, slot).standard_normal((count, 2))
                spread = np.minimum(np.maximum(spread, -CUT_OFF), CUT_OFF)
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
            stays["booked_ms"] = arrival_ms - one_to_ms(fleet.notice_h)
            if np.count_nonzero((free_from_ms > 0) & (arrival_ms < timeline.reach_ms)):
                break_word(stays, tendency, shock, fleet.honesty, streams, day, slot)
    usual_km = fleet.daily_km / len(windows)
    model_quantile = (
        streams.draw("model").random(count) if len(fleet.models) > 1 else np.zeros(count)
    )
    return rows.ravel(), trip_km.ravel(), usual_km, model_quantile


def earlier_regulars(
    fleet: Fleet, days: list[int], timeline: Timeline, streams: Streams
) -> np.ndarray:
    """As `regulars`, but all days at once, since a study's short runs each draw a long past."""
    tendency, luck = _tendency(fleet, streams), streams.of("past")
    count, windows = fleet.vehicles, fleet.windows
    means_h = np.array([[each.arrival_h, each.leaves_h] for each in windows]).T
    spreads_h = np.array([[each.arrival_sd_h, each.departure_sd_h] for each in windows]).T
    spread = luck.draw("times").standard_normal((2, len(days), len(windows), count))
    hours = means_h[:, None, :, None] + spreads_h[:, None, :, None] * spread.clip(-CUT_OFF, CUT_OFF)
    hours += 24 * np.array(days)[:, None, None]
    turns = len(days) * len(windows)
    arrival_ms, departure_ms = timeline.clock_ms(0, hours).reshape(2, turns, count)
    # Each stay waits for the one before, and lasts at least the shortest time.
    least_ms = SHORTEST_STAY_MS * np.arange(turns)[:, None]
    departure_ms = np.maximum(departure_ms, arrival_ms + SHORTEST_STAY_MS)
    departure_ms = np.maximum.accumulate(departure_ms - least_ms) + least_ms
    arrival_ms[1:] = np.maximum(arrival_ms[1:], departure_ms[:-1])

    rows = np.zeros(turns * count, STAY)
    _declare(rows, np.tile(np.arange(count), turns), arrival_ms.ravel(), departure_ms.ravel())
    shocks = [common_shock(fleet.honesty, luck, day) for day in days]
    shock = np.repeat(shocks, len(windows) * count)
    break_word(rows, np.tile(tendency, turns), shock, fleet.honesty, luck)
    return rows


def visitors(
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
        break_word(
            rows[today], tendency, common_shock(honesty, streams, day), honesty, streams, day, 0
        )
        trip_km[today] = streams.log_normal(
            fleet.daily_km, fleet.daily_sd_km, count, "distance", day
        )
        model_quantile[today] = streams.draw("model", day).random(count)
    return rows, trip_km, fleet.daily_km, model_quantile


def _tendency(fleet: Fleet, streams: Streams) -> np.ndarray:
    return streams.draw("tendency").standard_normal(fleet.vehicles)


def _declare(
    stays: np.ndarray, vehicle: np.ndarray, arrival_ms: np.ndarray, departure_ms: np.ndarray
) -> None:
    stays["vehicle"] = stays["driver"] = vehicle
    stays["arrival_ms"] = stays["declared_arrival_ms"] = arrival_ms
    stays["departure_ms"] = stays["declared_departure_ms"] = departure_ms
    stays["is_declared"] = True
