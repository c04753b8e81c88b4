"""Vehicles that come within a period and cannot wait, which the others have to make room for."""

from collections import defaultdict, deque

import numpy as np

from cosim.policy.observations import Event
from cosim.policy.reactions import charge_if_urgent

PERIODS_AN_HOUR = 28
"""How many periods are remembered for each hour of the day."""


class Newcomers:
    """What they took in earlier periods at the same hour stands for what they will take."""

    def __init__(self) -> None:
        self._by_hour: dict[tuple[int, bool], deque[list[float]]] = defaultdict(
            lambda: deque(maxlen=PERIODS_AN_HOUR)
        )
        self._taken = [0.0, 0.0]
        self._alike = [[0.0, 0.0]]

    def open_period(self, hour_of_day: float, is_empty: bool) -> None:
        """The last period counts as alike too, and so does one in which nobody comes.

        Periods that found the site empty are kept apart, which tells days off from working days.
        """
        same_hour = self._by_hour[int(hour_of_day + 1e-9), is_empty]
        self._alike = [[0.0, 0.0], self._taken, *same_hour]
        self._taken = [0.0, 0.0]
        same_hour.append(self._taken)

    def note(self, energy_kwh: float, left_h: float) -> None:
        self._taken[0] += energy_kwh
        self._taken[1] += energy_kwh / left_h

    def fit_into(self, room_kw: np.ndarray) -> np.ndarray:
        """The chance that the others need give up no more than this."""
        taken_kw = np.array(sorted([power_kw for _, power_kw in self._alike]))
        return taken_kw.searchsorted(np.maximum(room_kw, 0) + 1e-9) / len(taken_kw)

    def fill(self, lacking_kwh: float, room_kw: float) -> float:
        """The chance that they take what the plan lacks, and the others can make room for more."""
        return sum(
            kwh >= lacking_kwh and bool((kwh - lacking_kwh) / max(kwh, 1e-12) * power_kw <= room_kw)
            for kwh, power_kw in self._alike
        ) / len(self._alike)


def urgent_charge(event: Event, end_h: float) -> tuple[float, float, float] | None:
    """For one that cannot wait: a set point, the mean power that gives, and until when.

    The set point is the least steady one that keeps up with full power, so its energy is known.
    """
    if not (urgent := charge_if_urgent(event, end_h)):
        return None
    declared_h = event.declared_departure_h
    until_h = declared_h if event.time_h < declared_h < end_h else end_h
    charge_time_h = max(event.charge_time_h, event.needed_kwh / event.max_charge_kw)
    share = min(charge_time_h / (until_h - event.time_h), 1)
    power_kw = min(share * event.max_charge_kw, urgent[event.id])
    return power_kw, min(power_kw, share * event.needed_kwh / charge_time_h), until_h
