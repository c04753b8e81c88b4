"""Draws the swap requests of a station's vehicles."""

import numpy as np

from cosim.base.timeline import DAY_MS, Timeline, to_ms
from cosim.behaviour.streams import Streams
from cosim.scenario.stations import Station

REQUEST = np.dtype(
    [
        ("vehicle", "i8"),
        ("arrival_ms", "i8"),
        ("trip_kwh", "f8"),
        ("time_error", "f8"),  # both uniform from -1 to 1; the forecaster scales them
        ("charge_error", "f8"),
    ]
)


def draw_requests(
    station: Station, kwh_per_km: float, timeline: Timeline, streams: Streams
) -> np.ndarray:
    """One request a vehicle in each day by the clock from the start, in order of arrival."""
    count, start_h = station.vehicles, timeline.wall_h[0]
    clock_span_ms = int(to_ms(timeline.wall_h[-1] - start_h)) + timeline.step_ms
    requests = np.zeros((-(-clock_span_ms // DAY_MS), count), REQUEST)
    for day, today in enumerate(requests):
        hour = streams.draw("times", day).normal(station.arrival_h, station.arrival_sd_h, count)
        distance_km = streams.log_normal(
            station.daily_km, station.daily_sd_km, count, "distance", day
        )
        today["vehicle"] = np.arange(count)
        today["arrival_ms"] = timeline.clock_ms(day, start_h + (hour - start_h) % 24).clip(min=0)
        today["trip_kwh"] = distance_km * kwh_per_km
        errors = streams.draw("forecast", day).uniform(-1, 1, (count, 2))
        today["time_error"], today["charge_error"] = errors.T
    return requests.ravel()[np.argsort(requests["arrival_ms"], axis=None, kind="stable")]
