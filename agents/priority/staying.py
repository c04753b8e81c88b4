"""Each driver's chance of staying through a period, learned from the aggregator's stays."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammaincinv, ndtr

from agents.aggregators.declared import present_h
from agents.priority import hazard
from cosim.base.compiled import compiled
from cosim.policy.battery_tables import EndedStays, Vehicles
from cosim.policy.observations import AggregatorObservation

MEMORY_H = 180 * 24
REFIT_SHARE, LONGEST_FIT_H = 0.1, 7 * 24
"""The fit is renewed when the record is that much older, and at least so often."""
USUAL_STAY_H = 8.0
_RATES_A_STAY = np.geomspace(100, 1e-6, 200)


@dataclass(frozen=True)
class Chances:
    """The chance of staying of each vehicle (a column), under each level of the common shock."""

    keep: np.ndarray
    weights: np.ndarray
    """The probability of each level. Given the level, drivers are independent."""

    @classmethod
    def independent(cls, keep: np.ndarray) -> "Chances":
        return cls(keep[None], np.ones(1))

    @property
    def mean(self) -> np.ndarray:
        return self.weights @ self.keep


class _Beliefs:
    """The shape and rate of each day's, or each driver's, gamma-distributed factor.

    Departures add to the shape, and those that were expected to the rate.
    """

    def __init__(self, prior: float) -> None:
        self._prior, self._rows = prior, np.zeros((2, 0))

    def add(self, group: np.ndarray, left: np.ndarray, expected: np.ndarray) -> None:
        self._make_room(group)
        np.add.at(self._rows[0], group, left)
        np.add.at(self._rows[1], group, expected)

    def of(self, group: np.ndarray) -> np.ndarray:
        """A row of shapes, and one of rates."""
        self._make_room(group)
        return self._rows.take(group, axis=1)

    def factor(self, group: np.ndarray) -> np.ndarray:
        rows = self.of(group)
        return rows[0] / rows[1]

    def _make_room(self, group: np.ndarray) -> None:
        if len(group) and (size := group.item(group.argmax()) + 1) > self._rows.shape[1]:
            self._rows = np.concatenate([self._rows, np.full((2, size), self._prior)], axis=1)


class Staying:
    """Keeps the fit of `hazard` up to date. Between fits, only days and drivers are learned."""

    def __init__(self, prior_honesty: float, prior_h: float) -> None:
        self._prior_per_h = float(_rate_a_stay(prior_honesty)) / USUAL_STAY_H
        self._prior_h = max(prior_h, 1e-6)
        self._refit_h, self._seen = -np.inf, 0

    def chances(self, now: AggregatorObservation, honesty: np.ndarray) -> Chances:
        """Of `now.vehicles`, to the end of the period or to a declared departure within it."""
        vehicles, time_h = now.vehicles, now.time_h
        if now.perfect_foresight or not len(vehicles):
            return Chances.independent(np.ones(len(vehicles)))
        if time_h >= self._refit_h:
            self._fit(now)
        elif len(now.ended) > self._seen:
            self._count(now.ended[self._seen :])
        self._seen = len(now.ended)

        arrival_h, declared_h = vehicles.arrival_h, vehicles.declared_departure_h
        times_h = np.empty((4, len(vehicles)))
        times_h[0], times_h[1], times_h[3] = arrival_h, time_h, declared_h
        times_h[2] = time_h + present_h(vehicles, time_h, now.step_h)
        moments, day = hazard.Moments(times_h, arrival_h, declared_h), self._day(vehicles)
        (days,) = np.bincount(day).nonzero()
        day, of_days = days.searchsorted(day), self._days.of(days)
        of_drivers, risks = self._drivers.of(vehicles.driver), np.empty((3, len(vehicles)))
        _fill_risks(
            times_h,
            self._rates.until(moments),
            self._plain.until(moments),
            _rate_a_stay(honesty),
            self._departures / self._prior_h,
            self._prior_per_h,
            day,
            of_days,
            of_drivers,
            risks,
        )

        def keep(shocks: np.ndarray) -> np.ndarray:
            kept = np.empty((len(shocks), len(day)))
            _fill_keep(shocks, day, of_drivers[0], risks, kept)
            return kept

        # Doubt about the pool's own rate is common to all, as the shock is.
        variance = 1 / of_days[0] + 1 / (1 + self._departures)
        leaves = 1 - keep(np.ones((1, len(days))))[0]
        shares, weights = _levels(float(leaves.dot(variance[day])))
        return Chances(keep(gammaincinv(1 / variance, shares[:, None]) * variance), weights)

    def _day(self, stays: Vehicles | EndedStays) -> np.ndarray:
        """The day of arrival. Stays under way at the start do not tell theirs, and share day 0."""
        day = np.maximum((stays.arrival_h - self._first_midnight_h).astype(int) // 24, 1)
        return day * (stays.arrival_h != 0)

    def _fit(self, now: AggregatorObservation) -> None:
        ended, vehicles, time_h = now.ended, now.vehicles, now.time_h
        ended = ended[np.searchsorted(ended.departure_h, time_h - MEMORY_H) :]
        arrival_h, declared_h, driver = (
            np.concatenate([getattr(ended, name), getattr(vehicles, name)])
            for name in ("arrival_h", "declared_departure_h", "driver")
        )
        age_h = time_h - arrival_h.min()
        self._refit_h = time_h + min(REFIT_SHARE * age_h, LONGEST_FIT_H)
        self._first_midnight_h = time_h - now.hour_of_day - 24 * (age_h // 24 + 2)
        day = np.concatenate([self._day(ended), self._day(vehicles)])
        if not (is_known := driver >= 0).all():
            driver = np.where(is_known, driver, driver.max() + np.cumsum(~is_known))
        until_h = np.append(ended.departure_h, np.full(len(vehicles), time_h))
        start, end = (hazard.Moments(each, arrival_h, declared_h) for each in (arrival_h, until_h))
        left = np.append(_left_otherwise(ended), np.zeros(len(vehicles)))
        fit = hazard.fit(start, end, left, [day, driver], self._prior_per_h, self._prior_h)
        self._rates, self._plain, (of_day, of_driver) = fit.rates, fit.plain, fit.factors
        self._departures = float(left.sum())
        self._days, self._drivers = map(_Beliefs, fit.shapes)
        over = slice(len(ended))
        self._days.add(day[over], left[over], (fit.pooled * of_driver)[over])
        (known,) = is_known[over].nonzero()
        self._drivers.add(driver[known], left[known], (fit.pooled * of_day)[known])

    def _count(self, ended: EndedStays) -> None:
        times_h = np.array([ended.arrival_h, ended.departure_h])
        until = self._rates.until(
            hazard.Moments(times_h, ended.arrival_h, ended.declared_departure_h)
        )
        pooled = np.maximum(until[1] - until[0], 0)
        left, day = _left_otherwise(ended), self._day(ended)
        self._days.add(day, left, pooled * self._drivers.factor(ended.driver))
        self._drivers.add(ended.driver, left, pooled * self._days.factor(day))


def _left_otherwise(ended: EndedStays) -> np.ndarray:
    return (ended.departure_h != ended.declared_departure_h).astype(float)


def _rate_a_stay(honesty: np.ndarray | float) -> np.ndarray:
    """The steady rate of leaving, for each declared stay, at which this share of it is kept."""
    return np.asarray(np.interp(honesty, _kept_shares(), _RATES_A_STAY))


@functools.cache
def _kept_shares() -> np.ndarray:
    return exprel(-_RATES_A_STAY)


def _levels(excess_variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Quantiles of the shock and their weights: the more, the more it outweighs drivers' luck."""
    return _quantiles(int(min(max(9 * math.sqrt(excess_variance), 9), 65)))


@functools.cache
def _quantiles(count: int) -> tuple[np.ndarray, np.ndarray]:
    normal = np.linspace(-4, 4, count)
    weights = np.exp(-(normal**2) / 2)
    return ndtr(normal), weights / weights.sum()


@compiled
def _fill_risks(
    times_h: np.ndarray,
    own: np.ndarray,
    plain: np.ndarray,
    by_honesty: np.ndarray,
    seen_per_h: float,
    prior_per_h: float,
    day: np.ndarray,
    of_days: np.ndarray,
    of_drivers: np.ndarray,
    risks: np.ndarray,
) -> None:
    """Rows: the risk of leaving early, and the shares of that by now and by the period's end.

    The first three have rows for arrival, now, that end and the declared departure: the times, and
    the integrals of both rates. The factors say whether a driver will leave early. When is as for
    all who do, since multiplying the rate itself would make the unreliable leave sooner than they
    are seen to. The stays so far are added to `of_days`.
    """
    for each in range(len(day)):  # that a driver is still here is evidence on the day too
        so_far = max(own[1, each] - own[0, each], 0.0)
        of_days[1, day[each]] += so_far * of_drivers[0, each] / of_drivers[1, each]
    for each in range(len(day)):
        came, here, rate = own[0, each], own[1, each], of_drivers[1, each]
        day_factor = of_days[0, day[each]] / of_days[1, day[each]]
        if times_h[3, each] <= times_h[1, each]:  # overdue
            risk = max(own[2, each] - here, 0.0) / (rate + max(here - came, 0.0) * day_factor)
            risks[1, each], risks[2, each] = 0.0, 1.0
        else:
            # The driver's honesty stands in place of the prior's, until others leave.
            own_per_h = by_honesty[each] / max(times_h[3, each] - times_h[0, each], 0.25)
            led = (seen_per_h + own_per_h) / (seen_per_h + prior_per_h)
            risk = max(own[3, each] - came, 0.0) * led / rate
            ever = max(-math.expm1(plain[0, each] - plain[3, each]), 1e-300)
            for row in range(1, 3):
                risks[row, each] = max(-math.expm1(plain[0, each] - plain[row, each]), 0.0) / ever
        risks[0, each] = day_factor * risk


@compiled
def _fill_keep(
    shocks: np.ndarray, day: np.ndarray, shape: np.ndarray, risks: np.ndarray, keep: np.ndarray
) -> None:
    """`shocks` has a row a level, and a column a day."""
    for level in range(len(shocks)):
        for each in range(len(day)):
            risk = risks[0, each] * shocks[level, day[each]]
            leaves = -math.expm1(-shape[each] * math.log1p(risk))
            kept = (1 - leaves * risks[2, each]) / max(1 - leaves * risks[1, each], 1e-300)
            keep[level, each] = min(max(kept, 0.0), 1.0)
