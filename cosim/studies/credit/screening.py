"""Picks days to simulate, and says by how much a fixed profile of the agents' power errs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.optimize import brentq

from cosim.base.timeline import DAY_MS
from cosim.behaviour.streams import Streams
from cosim.scenario.series import Series
from cosim.studies.credit.convolution import CapacityTable
from cosim.studies.credit.days import Day, DayResult, bare_balance, bare_world, first_day
from cosim.world.inputs import Inputs

MOST_RUNS_A_BATCH = 20_000
UNLIKELY = 0.01
"""The weight of an hour that only an unusual draw of the agents would make short."""


@dataclass(frozen=True)
class Batch:
    """What one batch of days says of the credit."""

    days: int
    """As asked for, which is its weight."""
    simulated: int
    credit_mw: float
    variance_mw2: float
    degrees: float
    """Of freedom in that variance: few, if a few days made most of it."""
    plain_variance_mw2: float
    """About that of the credit from one whole run with the agents, and one without."""


class Screening:
    """The profile is the agents' mean power in short periods, by the time of day.

    Each batch uses the profile of those before it, so it is no source of bias.
    """

    def __init__(self, inputs: Inputs, warm_up_days: int) -> None:
        assert inputs.generators is not None
        self._inputs, self._bare, self._warm_up_days = inputs, bare_world(inputs), warm_up_days
        self._table, self._runs = CapacityTable(inputs.generators), count()
        self._capacity_mw = inputs.generators.capacity_mw.sum()
        self._a_day = DAY_MS // inputs.timeline.step_ms
        self._load = bare_balance(self._bare, 0)
        self._sums = np.zeros((4, self._a_day))
        """By the time of day: all periods and their power, then short ones and theirs."""
        self.most_mw = most_kw(inputs) / 1000
        self.days = self.audit_violations = 0
        self.highest_mw = 0.0
        self.level_mwh = self._expected_mwh(np.zeros(self._a_day))
        self.level_h = self._expected_h(np.zeros(self._a_day))
        self.profile_mw = np.zeros(self._a_day)
        self._usual_mw = np.zeros(self._a_day)

    def batch(
        self, days: int, added_mw: float, run: Callable[[list[Day]], Iterable[DayResult]]
    ) -> Batch:
        """Simulates about `days`. Each day at risk has a chance, and counts for its inverse."""
        thresholds = self._thresholds()
        weight = max(sum(share * self._expected_h(mw + added_mw) for share, mw in thresholds), 1e-9)
        # So many that a day's chance seldom reaches 1.
        runs = int(np.clip(days * 24 / weight, days, MOST_RUNS_A_BATCH))
        picked: list[tuple[int, Day, float, float]] = []
        plain = np.zeros(runs)
        for position in range(runs):
            number = next(self._runs)
            balance = bare_balance(self._bare, number)
            lacking_mw = balance.load_mw - balance.available_mw + added_mw
            time = self._time_of_day(balance.start_ms)
            by_profile = balance.sums(np.maximum(lacking_mw + self.profile_mw[time], 0), DAY_MS)
            plain[position] = by_profile.sum() - balance.hours @ balance.shed_mw
            risk = np.sum([share * (lacking_mw + mw[time] > 0) for share, mw in thresholds], axis=0)
            chance = np.minimum(balance.sums(risk, DAY_MS) * days / (runs * weight), 1)
            luck = Streams(self._inputs.scenario.seed, number).draw("days").random(len(chance))
            is_tight = balance.sums(lacking_mw + self._usual_mw[time] > 0, DAY_MS) > 0
            for day in np.flatnonzero(luck < chance).tolist():
                first = first_day(day, is_tight, self._warm_up_days)
                picked.append(
                    (position, Day(number, day, first, added_mw), by_profile[day], chance[day])
                )
        errors, profile_mw, squared_mwh2 = np.zeros(runs), self.profile_mw, 0.0
        results = run([day for _, day, _, _ in picked])
        for (position, _, by_profile_mwh, share), result in zip(picked, results, strict=True):
            error_mwh = result.energy_not_served_mwh - by_profile_mwh
            errors[position] += error_mwh / share
            squared_mwh2 += error_mwh**2 / share
            self._learn(result)

        # The error is kept as a factor, which hardly changes with the added load.
        exact_mwh = max(self._expected_mwh(profile_mw + added_mw), 1e-300)
        factor = max(1 + errors.mean() / exact_mwh, 0.01)
        credit_mw = self._added_mw_for(self.level_mwh / factor, profile_mw)
        slope_h = factor * self._expected_h(profile_mw + credit_mw)
        errors_mw = (errors - errors.mean()) * self.level_mwh / (factor * exact_mwh * slope_h)
        squares = np.square(errors_mw)
        return Batch(
            days,
            len(picked),
            credit_mw,
            squares.sum() / (runs * (runs - 1)),
            2 * squares.sum() ** 2 / max(np.square(squares).sum(), 1e-300),
            (plain.var(ddof=1) + squared_mwh2 / runs) / slope_h**2,
        )

    def profile_credit_mw(self) -> float:
        return self._added_mw_for(self.level_mwh, self.profile_mw)

    def _added_mw_for(self, expected_mwh: float, profile_mw: np.ndarray) -> float:
        far_mw = self._capacity_mw + np.abs(self._load.load_mw).max() + np.abs(profile_mw).max()
        far_mw += 2 * expected_mwh / self._load.hours.sum()
        return brentq(
            lambda mw: self._expected_mwh(profile_mw + mw) - expected_mwh, -far_mw, far_mw
        )

    def _thresholds(self) -> list[tuple[float, np.ndarray]]:
        """Powers of the agents by the time of day, and the weight of an hour short under each."""
        usual_mw = np.maximum(self._usual_mw, 0)
        return [
            (1, self.profile_mw),
            (0.5, usual_mw),
            (UNLIKELY, np.full(self._a_day, self.most_mw)),
        ]

    def _learn(self, result: DayResult) -> None:
        power_mw, short = result.agents_mw, result.short_share
        self._sums[:, : len(short)] += [np.ones(len(short)), power_mw, short, short * power_mw]
        periods, all_mw, short_periods, short_mw = self._sums
        self._usual_mw = all_mw / np.maximum(periods, 1)
        # A time that was seldom short leans on the mean of all its periods.
        self.profile_mw = (short_mw + 0.1 * self._usual_mw) / (short_periods + 0.1)
        self.days += 1
        self.audit_violations += result.audit_violations
        self.highest_mw = max(self.highest_mw, float(power_mw.max()))

    def _expected_mwh(self, by_time_mw: np.ndarray) -> float:
        return float(self._load.hours @ self._table.expected_shed_mw(self._with(by_time_mw)))

    def _expected_h(self, by_time_mw: np.ndarray) -> float:
        return float(self._load.hours @ self._table.loss_probability(self._with(by_time_mw)))

    def _with(self, by_time_mw: np.ndarray) -> np.ndarray:
        return self._load.load_mw + by_time_mw[self._time_of_day(self._load.start_ms)]

    def _time_of_day(self, time_ms: np.ndarray) -> np.ndarray:
        return time_ms % DAY_MS // self._inputs.timeline.step_ms


def most_kw(inputs: Inputs) -> float:
    """All that the agents could draw at once. Of visitors, it takes a mean day's."""
    scenario, total_kw = inputs.scenario, 0.0
    rating_kw = {name: model.max_charge_kw for name, model in scenario.vehicle_models.items()}
    for name, site in scenario.aggregators.items():
        own_kw = 0.0
        for fleet in inputs.fleets[name].values():
            ratings = [rating_kw[model] for model, weight in fleet.models.items() if weight]
            ratings += [fleet.habits.peak_kw] if fleet.habits else []
            own_kw += max(fleet.vehicles, fleet.stays_a_day * fleet.has_visitors) * max(ratings)
        if isinstance(site.site_limit_kw, int | float):
            own_kw = min(own_kw, site.site_limit_kw + _largest(site.solar_kw))
        total_kw += own_kw + _largest(site.building_kw)
    for station in scenario.stations.values():
        racks = station.racks or station.vehicles + station.spares
        total_kw += min(racks * rating_kw[station.model], station.site_limit_kw or np.inf)
    return total_kw


def _largest(series: Series | None) -> float:
    return max(series.largest, 0.0) if series else 0.0
