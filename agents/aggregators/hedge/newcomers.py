"""Stays that may come unannounced: those of the earlier days that most resemble this one."""

from dataclasses import fields

import numpy as np

from agents.aggregators.hedge.departures import CURVE
from cosim.policy.battery_tables import Vehicles

DAYS, LIKE_DAYS, LOOK_BACK_H, AHEAD_H = 21, 3, 8.0, 14.0
MOST_A_PERIOD = 8
"""More than so many are thinned out, and the rest made larger."""
NEWCOMER = np.dtype(
    [(name, "f8") for name in ("arrival_h", "needed_kwh", "kw")]
    + [("id", "i8"), ("charge_point", "i8"), ("curve", "f8", CURVE)]
)


class Newcomers:
    def __init__(self) -> None:
        self._stays, self._first_h = np.zeros(0, NEWCOMER), np.inf
        self._added: list[np.ndarray] = []

    def add(self, vehicles: Vehicles, busy_h: np.ndarray, curves: np.ndarray) -> None:
        """`busy_h` is the time that each needed at full power when it came."""
        kept = np.argsort(vehicles.arrival_h)[:: (len(vehicles) - 1) // MOST_A_PERIOD + 1]
        new = np.zeros(len(kept), NEWCOMER)
        for name in ("arrival_h", "id", "charge_point"):
            new[name] = getattr(vehicles, name)[kept]
        new["kw"], new["curve"] = pace_kw(vehicles)[kept] * len(vehicles) / len(kept), curves[kept]
        new["needed_kwh"] = new["kw"] * busy_h[kept]
        self._added.append(new)
        self._first_h = min(self._first_h, new["arrival_h"][0])
        if new["arrival_h"][0] > self._added[0]["arrival_h"][0] + LOOK_BACK_H:
            self._gather(new["arrival_h"][0])

    def days_like(self, time_h: float, step_h: float) -> list[np.ndarray]:
        """A few days' newcomers from the next period on, the likeliest day first.

        Days are alike in the energy that their last hours brought, and in their day of the week.
        """
        if time_h < self._first_h + 24 - AHEAD_H:
            return []
        self._gather(time_h)
        back = np.arange(min((time_h + AHEAD_H - self._first_h) // 24, DAYS) + 1)
        edges_h = time_h - 24 * back + np.array([[-LOOK_BACK_H], [0], [AHEAD_H]])
        before, then, after = self._stays["arrival_h"].searchsorted(edges_h)
        so_far_kwh = np.append(0, np.cumsum(self._stays["needed_kwh"]))
        level = np.sqrt(so_far_kwh[then] - so_far_kwh[before])
        usual = np.sqrt(so_far_kwh[-1] / len(back)) + 1e-9
        distance = np.abs(level - level[0]) / usual + 0.15 * (back % 7 > 0) + 0.005 * back
        days = []
        for day in 1 + np.argsort(distance[1:], kind="stable")[:LIKE_DAYS]:
            stays = self._stays[then[day] : after[day]].copy()
            stays["arrival_h"] = np.maximum(stays["arrival_h"] + 24 * day, time_h + step_h)
            days.append(stays)
        return days

    def _gather(self, time_h: float) -> None:
        if self._added:
            first = self._stays["arrival_h"].searchsorted(time_h - 24 * DAYS - LOOK_BACK_H)
            self._stays, self._added = np.concatenate([self._stays[first:], *self._added]), []


def pace_kw(vehicles: Vehicles) -> np.ndarray:
    """The mean of the most that each can draw on the way to its target."""
    busy_h = vehicles.charge_time_h
    return np.divide(
        vehicles.needed_kwh, busy_h, out=vehicles.available_kw.copy(), where=busy_h > 1e-6
    )


def as_vehicles(stays: np.ndarray) -> Vehicles:
    """With ideal, empty batteries, and negative ids."""
    columns = dict.fromkeys((each.name for each in fields(Vehicles)), np.zeros(len(stays)))
    for name in ("target_kwh", "max_kwh", "capacity_kwh", "taper_from_kwh"):
        columns[name] = stays["needed_kwh"]
    columns["charge_efficiency"] = columns["discharge_efficiency"] = np.ones(len(stays))
    columns["id"] = columns["driver"] = -1 - stays["id"]
    columns["arrival_h"], columns["max_charge_kw"] = stays["arrival_h"], stays["kw"]
    return Vehicles(**columns | {"charge_point": stays["charge_point"]})
