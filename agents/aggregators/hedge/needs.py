"""Stays as a schedule sees them: what each needs, and when it may be there."""

from typing import NamedTuple, Self

import numpy as np

from agents.aggregators.hedge.departures import staying
from agents.aggregators.hedge.newcomers import pace_kw
from cosim.policy.battery_tables import Vehicles
from cosim.policy.observations import AggregatorObservation, Event


class Needs(NamedTuple):
    """A row a stay. Energy is counted at the meter."""

    hours: np.ndarray
    """A column a period, as has `chances`."""
    chances: np.ndarray
    kw: np.ndarray
    needed_kwh: np.ndarray
    worth_per_kwh: np.ndarray

    @classmethod
    def of(
        cls, vehicles: Vehicles, curves: np.ndarray, now: AggregatorObservation, worth: float
    ) -> Self:
        """`worth` is that of a kWh in the battery."""
        there = staying(curves, now.time_h - vehicles.arrival_h, now.step_h, now.horizon)
        worth_per_kwh = worth * vehicles.charge_efficiency
        return cls(*there, pace_kw(vehicles), vehicles.needed_kwh, worth_per_kwh)

    @classmethod
    def of_newcomers(cls, stays: np.ndarray, now: AggregatorObservation, worth: float) -> Self:
        curves, stayed_h = stays["curve"].copy(), now.time_h - stays["arrival_h"]
        there = staying(curves, stayed_h, now.step_h, now.horizon)
        return cls(
            *there, stays["kw"].copy(), stays["needed_kwh"].copy(), np.full(len(stays), worth)
        )

    @classmethod
    def of_event(
        cls,
        event: Event,
        curve: np.ndarray,
        arrival_h: float,
        now: AggregatorObservation,
        worth: float,
    ) -> Self:
        there = staying(curve[None], np.array([now.time_h - arrival_h]), now.step_h, now.horizon)
        there[0][0, 0] = min(there[0][0, 0], now.time_h + now.step_h - event.time_h)
        kw = event.needed_kwh / event.charge_time_h
        return cls(*there, np.array([kw]), np.array([event.needed_kwh]), np.array([worth]))

    def followed_by(self, others: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self, others, strict=True)))

    def rows(self, which: np.ndarray) -> Self:
        return type(self)(*(column[which] for column in self))

    def wants_all(self, planned_kwh: np.ndarray) -> np.ndarray:
        """Whether a plan has each take as much as it can in the first period."""
        most_kwh = np.minimum(self.kw * self.hours[:, 0], self.needed_kwh)
        return planned_kwh[:, 0] > most_kwh - 1e-9
