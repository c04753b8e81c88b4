"""Whether drivers can afford a period's schedule, if more is asked of the site than is booked."""

import math
from functools import cached_property

import numpy as np

from agents.aggregators.mpc.laxity_rollout import (
    COLUMNS,
    EFFICIENCY,
    END_H,
    FULL_KW,
    START_H,
    STORED,
    TARGET,
    shortfalls_kwh,
)
from agents.aggregators.mpc.taper import Taper
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation

TOLERANCE_KWH = 1e-4
RULE_MARGIN = 0.03
"""The share of the limit that is kept back, since the real rule takes a slightly other course."""
MEMORY_DAYS, LATEST_H = 7, 3.0
ECHOES, FIRST_DAY_ECHOES = 2, 8
UNKNOWN_VISITORS = 3


class Surprises:
    """Remembers the stays that became known less than a day before they began."""

    def __init__(self) -> None:
        self._known, self._first_h = np.zeros(0, np.int64), math.inf
        self._stays, self._known_h = np.zeros((0, COLUMNS)), np.zeros(0)

    def note(self, now: AggregatorObservation, vehicles: Vehicles) -> None:
        is_new = ~np.isin(vehicles.id, self._known) & (now.period > 0)
        is_new &= vehicles.arrival_h < now.time_h + 24 - 2 * now.step_h
        self._known = vehicles.id
        if is_new.any():
            self._first_h = min(self._first_h, now.time_h)
            kept = self._known_h > now.time_h - 24 * MEMORY_DAYS
            self._stays = np.vstack([self._stays[kept], _table_of(vehicles[is_new], 0.0)])
            self._known_h = np.append(self._known_h[kept], np.full(is_new.sum(), now.time_h))

    def again(self, time_h: float) -> np.ndarray:
        """The week's heaviest day once more, and the latest stays in each of the coming hours.

        On the first day, when nothing bounds what may come, all that have come count as the latest.
        """
        if not len(self._stays):
            return self._stays
        ago_h = time_h - self._known_h
        day = (ago_h // 24).astype(int)
        need_kwh = (self._stays[:, TARGET] - self._stays[:, STORED]).clip(min=0)
        heaviest = int(np.bincount(day, need_kwh)[:MEMORY_DAYS].argmax())
        parts = [_moved(self._stays[day == heaviest], 24 * (heaviest + 1) - time_h)]
        is_first_day = time_h < self._first_h + 24
        latest = self._stays if is_first_day else self._stays[ago_h < LATEST_H]
        hours = FIRST_DAY_ECHOES if is_first_day else ECHOES
        parts += [_moved(latest, hour - latest[:, [START_H]]) for hour in range(hours)]
        stays = np.vstack(parts)
        stays[:, START_H] = stays[:, START_H].clip(min=1e-9)
        return stays[stays[:, END_H] > stays[:, START_H]]

    def reserve_kw(self, time_h: float) -> float:
        """On the first day, a few more may need their chargers' full power at any time."""
        rating_kw = self._stays[:, FULL_KW] / self._stays[:, EFFICIENCY]
        return UNKNOWN_VISITORS * float(rating_kw.max(initial=0.0)) * (time_h < self._first_h + 24)


class WaitingRisk:
    """Plays least laxity first through a hard day, to see whom a first period leaves short.

    On that day the `surprises` come, and booked vehicles need more than they say: each could come
    empty, and those margins pool as independent errors do.
    """

    def __init__(
        self, now: AggregatorObservation, vehicles: Vehicles, surprises: Surprises
    ) -> None:
        self._now, self._vehicles = now, vehicles
        stays, coming = _table_of(vehicles, now.time_h), slice(len(now.vehicles), None)
        stays[:, START_H] = stays[:, START_H].clip(min=0)
        stays[coming, START_H] += 1e-9
        if not now.perfect_foresight:
            order = len(now.vehicles) + np.argsort(now.expected.arrival_h, kind="stable")
            room_kwh = (vehicles.stored_kwh - vehicles.min_kwh)[order]
            stays[order, STORED] -= np.diff(np.sqrt(np.cumsum(room_kwh**2)), prepend=0)
        self._stays = np.vstack([stays, surprises.again(now.time_h)])
        last_h = min(self._stays[:, END_H].max(), 24 * MEMORY_DAYS)
        self._periods = math.ceil(last_h / now.step_h) + 1
        self._reserve_kw = surprises.reserve_kw(now.time_h) + RULE_MARGIN * now.site_limit_kw

    def allows(self, power_kw: np.ndarray) -> bool:
        """Whether these set points of the known stays leave nobody shorter than the rule would."""
        short_kwh, busy_h = self._played(self._gain_kw(power_kw), self._now.site_limit_kw)
        if short_kwh.max() <= TOLERANCE_KWH:
            return True
        by_rule_kwh, crowded_from_h = self._by_rule
        return busy_h <= crowded_from_h and bool((short_kwh <= by_rule_kwh + TOLERANCE_KWH).all())

    @cached_property
    def _by_rule(self) -> tuple[np.ndarray, float]:
        """The rule's shortfalls, and the start of the first stay that the limit leaves short.

        While that stay would compete with those here now, there is no room to depart from the rule.
        """
        short_kwh, anyway_kwh = (
            self._played(np.zeros(0), limit_kw)[0] for limit_kw in (self._now.site_limit_kw, np.inf)
        )
        is_crowded = short_kwh > anyway_kwh + TOLERANCE_KWH
        return short_kwh, self._stays[is_crowded, START_H].min(initial=np.inf)

    def _played(self, first_kw: np.ndarray, limit_kw: float) -> tuple[np.ndarray, float]:
        return shortfalls_kwh(
            self._stays, first_kw, limit_kw, self._reserve_kw, self._now.step_h, self._periods
        )

    def _gain_kw(self, power_kw: np.ndarray) -> np.ndarray:
        """Each battery's mean gain while it is there, once the limit has scaled the requests."""
        now, stays = self._now, self._stays
        end_h = np.where(stays[:, END_H] > 0, stays[:, END_H], np.inf)
        start_h, until_h = np.minimum([stays[:, START_H], end_h], now.step_h)
        usable_h = np.maximum(until_h - start_h, 1e-12)
        asked_kw = np.pad(power_kw, (0, len(stays) - len(power_kw)))
        # A newcomer that cannot wait asks for what keeps its deadline.
        behind_h = (stays[:, TARGET] - stays[:, STORED]) / stays[:, FULL_KW] - (end_h - until_h)
        urgent_kw = stays[:, FULL_KW] / stays[:, EFFICIENCY] * np.minimum(behind_h / usable_h, 1)
        asked_kw = np.where((start_h > 0) & (urgent_kw > asked_kw.clip(min=0)), urgent_kw, asked_kw)
        charge_kw = asked_kw.clip(min=0)
        times_h, place = np.unique([start_h, until_h], return_inverse=True)
        first, last = place.reshape(2, -1)

        def in_all(kw: np.ndarray) -> np.ndarray:
            return np.cumsum(
                np.bincount(first, kw, len(times_h)) - np.bincount(last, kw, len(times_h))
            )[:-1]

        room_kw = now.site_limit_kw + in_all(charge_kw - asked_kw)
        kept = np.minimum(room_kw / in_all(charge_kw).clip(min=1e-12), 1)
        kept_h = np.append(0, np.cumsum(kept * np.diff(times_h)))
        gain_kw = charge_kw * stays[:, EFFICIENCY] * (kept_h[last] - kept_h[first]) / usable_h
        gain_kw[: len(power_kw)] += (
            asked_kw[: len(power_kw)].clip(max=0) / self._vehicles.discharge_efficiency
        )
        return gain_kw


def _moved(stays: np.ndarray, by_h: float | np.ndarray) -> np.ndarray:
    moved = stays.copy()
    moved[:, [START_H, END_H]] += by_h
    return moved


def _table_of(vehicles: Vehicles, from_h: float) -> np.ndarray:
    taper = Taper.of(vehicles)
    times_h = vehicles.arrival_h - from_h, vehicles.declared_departure_h - from_h
    charges = vehicles.stored_kwh, vehicles.target_kwh
    curve = taper.full_kw, vehicles.charge_efficiency, taper.from_kwh, taper.span_kwh
    return np.column_stack([*times_h, *charges, *curve])
