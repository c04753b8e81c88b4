"""Each driver's chance of staying through a period, learned from the aggregator's stays."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammaincinv, ndtr

from agents.aggregators.declared import present_h
from agents.aggregators.growing_arrays import with_room_for
from agents.priority import hazard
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

    def __getitem__(self, which: np.ndarray) -> "Chances":
        return Chances(self.keep[:, which], self.weights)

    @property
    def mean(self) -> np.ndarray:
        return self.weights @ self.keep


class _Tally:
    """The departures that each day or each driver has had, and those that were expected."""

    def __init__(self, shape: float) -> None:
        self._shape, self._left, self._expected = shape, np.zeros(0), np.zeros(0)

    def add(self, group: np.ndarray, left: np.ndarray, expected: np.ndarray) -> None:
        self._make_room(group)
        np.add.at(self._left, group, left)
        np.add.at(self._expected, group, expected)

    def belief(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shape and rate of each one's gamma-distributed factor."""
        self._make_room(group)
        return self._shape + self._left[group], self._shape + self._expected[group]

    def factor(self, group: np.ndarray) -> np.ndarray:
        return np.divide(*self.belief(group))

    def _make_room(self, group: np.ndarray) -> None:
        self._left = with_room_for(group, self._left)
        if len(self._expected) < len(self._left):
            self._expected = with_room_for(group, self._expected)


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

        declared_h = vehicles.declared_departure_h
        ahead_h = time_h + present_h(vehicles, time_h, now.step_h)
        times_h = np.array(
            [vehicles.arrival_h, np.full(len(vehicles), time_h), ahead_h, declared_h]
        )
        moments = hazard.Moments(times_h, vehicles.arrival_h, declared_h)
        (came, here, ahead, due), plain = self._rates.until(moments), self._plain.until(moments)
        # That a driver is still here is evidence on the day too.
        so_far, day = np.maximum(here - came, 0), self._day(vehicles)
        (days,) = np.bincount(day).nonzero()
        day = days.searchsorted(day)
        day_shape, day_rate = self._days.belief(days)
        shape, rate = self._drivers.belief(vehicles.driver)
        day_factor = (day_shape / (day_rate + np.bincount(day, so_far * shape / rate)))[day]

        # The factors say whether a driver will leave early. When is as for all who do, since
        # multiplying the rate itself would make the unreliable leave sooner than they are seen to.
        is_overdue = declared_h <= time_h
        gone = -np.expm1(np.minimum(plain[0] - plain[1:], 0))
        by_now, by_end = np.where(is_overdue, [[0], [1]], gone[:2] / np.maximum(gone[2], 1e-300))
        risk = day_factor * np.where(
            is_overdue,
            np.maximum(ahead - here, 0) / (rate + so_far * day_factor),
            np.maximum(due - came, 0) * self._led_by(honesty, now) / rate,
        )

        def keep(shock: np.ndarray | float) -> np.ndarray:
            leaves = -np.expm1(-shape * np.log1p(risk * shock))
            return (1 - leaves * by_end) / np.maximum(1 - leaves * by_now, 1e-300)

        # Doubt about the pool's own rate is common to all, as the shock is.
        variance = 1 / day_shape + 1 / (1 + self._departures)
        shares, weights = _levels(float((1 - keep(1.0)) @ variance[day]))
        shocks = gammaincinv(1 / variance, shares[:, None]) * variance
        return Chances(keep(shocks[:, day]).clip(0, 1), weights)

    def _led_by(self, honesty: np.ndarray, now: AggregatorObservation) -> np.ndarray:
        """A factor that puts each driver's honesty in place of the prior's, until others leave."""
        declared_h = now.vehicles.declared_departure_h
        own_per_h = _rate_a_stay(honesty) / np.maximum(declared_h - now.vehicles.arrival_h, 0.25)
        seen_per_h = self._departures / self._prior_h
        return (seen_per_h + own_per_h) / (seen_per_h + self._prior_per_h)

    def _day(self, stays: Vehicles | EndedStays) -> np.ndarray:
        """The day of arrival. Stays under way at the start do not tell theirs, and share day 0."""
        day = np.maximum((stays.arrival_h - self._first_midnight_h) // 24, 1).astype(int)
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
        is_known = driver >= 0
        driver = np.where(is_known, driver, driver.max() + np.cumsum(~is_known))
        until_h = np.append(ended.departure_h, np.full(len(vehicles), time_h))
        start, end = (hazard.Moments(each, arrival_h, declared_h) for each in (arrival_h, until_h))
        left = np.append(_left_otherwise(ended), np.zeros(len(vehicles)))
        fit = hazard.fit(start, end, left, [day, driver], self._prior_per_h, self._prior_h)
        self._rates, self._plain, (of_day, of_driver) = fit.rates, fit.plain, fit.factors
        self._departures = left.sum()
        self._days, self._drivers = map(_Tally, fit.shapes)
        pooled, is_over = self._rates.between(start, end), np.arange(len(left)) < len(ended)
        self._days.add(day[is_over], left[is_over], (pooled * of_driver)[is_over])
        is_over &= is_known
        self._drivers.add(driver[is_over], left[is_over], (pooled * of_day)[is_over])

    def _count(self, ended: EndedStays) -> None:
        times_h = np.array([ended.arrival_h, ended.departure_h])
        start, end = self._rates.until(
            hazard.Moments(times_h, ended.arrival_h, ended.declared_departure_h)
        )
        pooled, left, day = np.maximum(end - start, 0), _left_otherwise(ended), self._day(ended)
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
    return _quantiles(int(min(max(9 * np.sqrt(excess_variance), 9), 65)))


@functools.cache
def _quantiles(count: int) -> tuple[np.ndarray, np.ndarray]:
    normal = np.linspace(-4, 4, count)
    weights = np.exp(-(normal**2) / 2)
    return ndtr(normal), weights / weights.sum()
