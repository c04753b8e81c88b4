"""Stays that nobody has announced, guessed from those of the past week."""

from dataclasses import replace

import numpy as np

from agents.aggregators.mpc.site.margins import Margins
from agents.aggregators.mpc.waiting_risk import MEMORY_DAYS, UNKNOWN_VISITORS
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation

USUAL = Margins(share=0.1, building=0.2, solar=0.4, battery_soc=0.25)
UNBOOKED_SHARE = 0.4


class Unbooked:
    """Remembers the stays that became known less than a day before they began."""

    def __init__(self) -> None:
        self._known, self._known_h = np.zeros(0, np.int64), np.zeros(0)
        self._stays: Vehicles | None = None
        self._first_h, self._arrivals_h = np.inf, np.zeros(0)

    def note(self, now: AggregatorObservation, vehicles: Vehicles) -> None:
        is_new = ~np.isin(vehicles.id, self._known) & (now.period > 0)
        notice_h = min(24, now.horizon * now.step_h) - 2 * now.step_h
        is_new &= (vehicles.arrival_h <= now.time_h + max(notice_h, 0)) & (vehicles.needed_kwh > 0)
        self._known = np.append(vehicles.id, now.stranded.id) if now.points_down else vehicles.id
        came_h = now.vehicles.arrival_h[now.vehicles.arrival_h > now.time_h - now.step_h]
        recent_h = self._arrivals_h[self._arrivals_h > now.time_h - 24 * MEMORY_DAYS]
        self._arrivals_h = np.append(recent_h, came_h)
        if is_new.any():
            new, kept = vehicles[is_new], self._known_h > now.time_h - 24 * MEMORY_DAYS
            self._stays = new if self._stays is None else self._stays[kept].followed_by(new)
            self._known_h = np.append(self._known_h[kept], np.full(len(new), now.time_h))
            self._first_h = min(self._first_h, now.time_h)

    @property
    def rating_kw(self) -> float:
        """The usual one, or 0 if all have booked."""
        return 0.0 if self._stays is None else float(self._stays.max_charge_kw.mean())

    def margins(self, time_h: float) -> Margins:
        """Wider as more stays are unbooked, and most before a whole day of them has been seen."""
        unbooked = min(len(self._known_h) / max(len(self._arrivals_h), 1), 1.0)
        is_first_day = time_h < self._first_h + 24
        return replace(
            USUAL,
            share=USUAL.share + UNBOOKED_SHARE * unbooked * is_first_day,
            most_share=USUAL.share + UNBOOKED_SHARE * unbooked * (1 + is_first_day),
            visitors_kw=self.rating_kw * (UNKNOWN_VISITORS if is_first_day else 1),
        )

    def again(self, now: AggregatorObservation) -> Vehicles | None:
        """Those of the week's heaviest day, once more, from the next period. Ids are negative."""
        if self._stays is None:
            return None
        day = ((now.time_h - self._known_h) // 24).astype(int)
        heaviest = int(np.bincount(day, self._stays.needed_kwh)[:MEMORY_DAYS].argmax())
        shift_h = 24 * (heaviest + 1)
        stays = self._stays[
            (day == heaviest)
            & (self._stays.arrival_h + shift_h < now.time_h + now.horizon * now.step_h)
        ]
        return replace(
            stays,
            id=-1 - stays.id,
            arrival_h=np.maximum(stays.arrival_h + shift_h, now.time_h + now.step_h),
            declared_departure_h=stays.declared_departure_h + shift_h,
        )
