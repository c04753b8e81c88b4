"""Draws new days from habits that were fitted to a log."""

import math
from collections.abc import Iterable

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER, Timeline, to_ms
from cosim.behaviour.honesty import breaches, common_shock, cut_exponential
from cosim.behaviour.stays import STAY
from cosim.behaviour.streams import Streams
from cosim.scenario.fleets import Fleet
from cosim.scenario.habits import ENERGY_SHARES, STAY_CLASSES, STAY_SHARES, Habits


def fitted_visits(
    fleet: Fleet, timeline: Timeline, streams: Streams, days: Iterable[int] | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stays, the energy that each takes at the meter, and a quantile that picks its model."""
    habits = fleet.habits
    assert habits is not None
    if days is None:  # the run's, and earlier ones whose long stays are still under way
        long_h = max(group.stay_h[-2] for group in habits.weekday + habits.weekend)
        days = range(-max(math.ceil(long_h / 24), 1), timeline.calendar_days().stop)
    drawn = [_day(fleet, habits, day, timeline, streams) for day in days]
    rows, energy_kwh, model_quantile = (np.concatenate(part) for part in zip(*drawn, strict=True))
    rows["vehicle"] = rows["driver"] = np.arange(len(rows))
    return rows, energy_kwh, model_quantile


def stays_and_energies(
    habits: Habits, is_weekend: np.ndarray, hour: np.ndarray, quantiles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Hours and kWh for arrivals at these hours, from two uniform numbers each."""
    stay_h, energy_kwh = np.zeros((2, len(hour)))
    stay_class = np.searchsorted(STAY_CLASSES, quantiles[:, 0], side="right") - 1
    for weekend, groups in ((False, habits.weekday), (True, habits.weekend or habits.weekday)):
        member = np.searchsorted([group.from_h for group in groups], hour, side="right") - 1
        for number, group in enumerate(groups):
            rows = np.flatnonzero((member == number) & (is_weekend == weekend))
            stay_h[rows] = np.interp(quantiles[rows, 0], STAY_SHARES, group.stay_h)
            for each, knots in enumerate(group.energy_kwh if len(rows) else ()):
                alike = rows[stay_class[rows] == each]
                energy_kwh[alike] = np.interp(quantiles[alike, 1], ENERGY_SHARES, knots)
    return stay_h, np.minimum(energy_kwh, habits.peak_kw * stay_h)


def _day(
    fleet: Fleet, habits: Habits, day: int, timeline: Timeline, streams: Streams
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    weekday = timeline.midnight(day).dayofweek
    rates = np.cumsum([0, *habits.arrivals[weekday]])
    mean = fleet.vehicles * rates[-1] * (weekday < 5 or not fleet.weekdays_only)
    if variance := habits.daily_spread**2:
        mean *= streams.draw("bustle", day).gamma(1 / variance, variance)
    count = int(streams.draw("visits", day).poisson(mean))
    luck = streams.draw("visit", day).random((count, 6))
    hour = np.interp(luck[:, 0] * rates[-1], rates, np.arange(25))
    stay_h, energy_kwh = stays_and_energies(
        habits, np.full(count, weekday >= 5), hour, luck[:, 1:3]
    )

    rows = np.zeros(count, STAY)
    rows["booked_ms"] = NEVER
    rows["arrival_ms"] = rows["declared_arrival_ms"] = timeline.clock_ms(day, hour)
    stay_ms = to_ms(stay_h) + 1
    rows["departure_ms"] = rows["arrival_ms"] + stay_ms
    # The log shows true stays, so it is the declaration that errs.
    honesty, tendency = fleet.honesty, streams.draw("tendency", day).standard_normal(count)
    shock = common_shock(honesty, streams, day)
    early = breaches("early", honesty.early_leave, tendency, shock, honesty, streams, day, 0)
    error_ms = np.where(
        early,
        1 + cut_exponential(luck[:, 3], honesty.early_h * HOUR_MS, np.inf),
        -cut_exponential(luck[:, 3], habits.overstay_h * HOUR_MS, stay_ms - 1),
    )
    rows["is_declared"] = luck[:, 4] < habits.declared
    rows["declared_departure_ms"] = np.where(
        rows["is_declared"],
        rows["departure_ms"] + error_ms,
        rows["arrival_ms"] + to_ms(habits.assumed_stay_h),
    )
    return rows, energy_kwh, luck[:, 5]
