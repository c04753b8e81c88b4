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
    play,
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
        self._known, self._first_h = set[int](), math.inf
        self._stays, self._known_h = np.zeros((0, COLUMNS)), np.zeros(0)

    def note(self, now: AggregatorObservation, vehicles: Vehicles) -> None:
        ids, known = vehicles.id.tolist(), self._known
        self._known = {*ids, *(now.stranded.id.tolist() if now.points_down else ())}
        if not now.period or self._known <= known:
            return
        is_new = np.array([stay not in known for stay in ids])
        is_new &= vehicles.arrival_h < now.time_h + 24 - 2 * now.step_h
        if is_new.any():
            self._first_h = min(self._first_h, now.time_h)
            kept = self._known_h > now.time_h - 24 * MEMORY_DAYS
            self._stays = np.concatenate([self._stays[kept], _table_of(vehicles, 0.0)[is_new]])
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
        if not self._first_h <= time_h < self._first_h + 24:
            return 0.0
        rating_kw = self._stays[:, FULL_KW] / self._stays[:, EFFICIENCY]
        return UNKNOWN_VISITORS * float(rating_kw.max(initial=0.0))


class WaitingRisk:
    """Plays least laxity first through a hard day, to see whom a first period leaves short.

    On that day the `surprises` come, and booked vehicles need more than they say: each could come
    empty, and those margins pool as independent errors do.
    """

    def __init__(
        self, now: AggregatorObservation, vehicles: Vehicles, surprises: Surprises
    ) -> None:
        self._now, self._vehicles = now, vehicles
        stays, here = _table_of(vehicles, now.time_h), len(now.vehicles)
        start_h = np.maximum(stays[:, START_H], 0, out=stays[:, START_H])
        start_h[here:] += 1e-9
        if not now.perfect_foresight:
            order = here + now.expected.arrival_h.argsort(kind="stable")
            pooled_kwh = np.sqrt(np.square(vehicles.stored_kwh - vehicles.min_kwh)[order].cumsum())
            pooled_kwh[1:] -= pooled_kwh[:-1]
            stays[:, STORED][order] -= pooled_kwh
        stays = np.concatenate([stays, surprises.again(now.time_h)])
        self._order = stays[:, START_H].argsort(kind="stable")
        self._stays = stays.take(self._order, axis=0)
        last_h = min(stays[:, END_H].max(), 24 * MEMORY_DAYS)
        self._periods = max(math.ceil(last_h / now.step_h), 0) + 1
        self._reserve_kw = surprises.reserve_kw(now.time_h) + RULE_MARGIN * now.site_limit_kw

    def allows(self, power_kw: np.ndarray) -> bool:
        """Whether these set points of the known stays leave nobody shorter than the rule would.

        While a stay that the limit leaves short under the rule would compete with those here now,
        there is no room to depart from the rule.
        """
        short_kwh, busy_h = self._played(self._gain_kw(power_kw), self._now.site_limit_kw)
        if short_kwh.max() <= TOLERANCE_KWH:
            return True
        if (short_kwh > self._by_rule_kwh + TOLERANCE_KWH).any():
            return False
        competes = self._stays[:, START_H] + 1e-12 < busy_h
        by_rule_kwh = self._by_rule_kwh[competes]
        return not (
            (by_rule_kwh > TOLERANCE_KWH).any()
            and (by_rule_kwh > self._unlimited_kwh[competes] + TOLERANCE_KWH).any()
        )

    @cached_property
    def _by_rule_kwh(self) -> np.ndarray:
        return self._played(np.zeros(0), self._now.site_limit_kw)[0]

    @cached_property
    def _unlimited_kwh(self) -> np.ndarray:
        return self._played(np.zeros(0), np.inf)[0]

    def _played(self, first_kw: np.ndarray, limit_kw: float) -> tuple[np.ndarray, float]:
        short_kwh, step_h = np.zeros(len(self._stays)), self._now.step_h
        return short_kwh, play(
            self._stays,
            first_kw,
            float(limit_kw),
            self._reserve_kw,
            step_h,
            self._periods,
            short_kwh,
        )

    def _gain_kw(self, power_kw: np.ndarray) -> np.ndarray:
        """The mean gain of each that comes in the first period, once the limit has scaled them."""
        now, known = self._now, len(power_kw)
        here, due = self._stays[:, START_H].searchsorted((1e-12, now.step_h))
        rows, stays = self._order[: max(due, 1)], self._stays[: max(due, 1)]
        asked_kw = power_kw.take(rows, mode="clip") * (rows < known)
        start_h, end_h = stays[:, START_H], np.where(stays[:, END_H] > 0, stays[:, END_H], np.inf)
        until_h = np.minimum(end_h, now.step_h)
        usable_h = np.maximum(until_h - start_h, 1e-12)
        if here < due:  # a newcomer that cannot wait asks for what keeps its deadline
            behind_h = (stays[:, TARGET] - stays[:, STORED]) / stays[:, FULL_KW] - (end_h - until_h)
            urgent_kw = (
                stays[:, FULL_KW] / stays[:, EFFICIENCY] * np.minimum(behind_h / usable_h, 1)
            )
            urgent_kw[:here] = 0.0
            asked_kw = np.where(urgent_kw > np.maximum(asked_kw, 0), urgent_kw, asked_kw)
        charge_kw = np.maximum(asked_kw, 0)
        fed_kw, gain_kw = charge_kw - asked_kw, charge_kw * stays[:, EFFICIENCY]
        if charge_kw.sum() > now.site_limit_kw:
            times_h = np.concatenate([start_h, until_h])
            times_h.sort()
            first, last = times_h.searchsorted(start_h), times_h.searchsorted(until_h)

            def in_all(kw: np.ndarray) -> np.ndarray:
                size = len(times_h)
                return (np.bincount(first, kw, size) - np.bincount(last, kw, size)).cumsum()[:-1]

            room_kw, kept_h = now.site_limit_kw + in_all(fed_kw), np.zeros(len(times_h))
            kept = np.minimum(room_kw / np.maximum(in_all(charge_kw), 1e-12), 1)
            (kept * (times_h[1:] - times_h[:-1])).cumsum(out=kept_h[1:])
            gain_kw *= (kept_h[last] - kept_h[first]) / usable_h
        return gain_kw - fed_kw / self._vehicles.discharge_efficiency.take(rows, mode="clip")


def _moved(stays: np.ndarray, by_h: float | np.ndarray) -> np.ndarray:
    moved = stays.copy()
    moved[:, [START_H, END_H]] += by_h
    return moved


def _table_of(vehicles: Vehicles, from_h: float) -> np.ndarray:
    taper = Taper.of(vehicles)
    times_h = vehicles.arrival_h - from_h, vehicles.declared_departure_h - from_h
    charges = vehicles.stored_kwh, vehicles.target_kwh
    curve = taper.full_kw, vehicles.charge_efficiency, taper.from_kwh, taper.span_kwh
    return np.array([*times_h, *charges, *curve]).T
