"""What a tapering battery can gain, in the forms that a convex program needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cosim.policy.battery_tables import TAPER_FLOOR, Batteries

CHORD_ERROR_KWH, MOST_CHORDS = 0.004, 16


@dataclass(frozen=True)
class Taper:
    """Above `from_kwh`, the most that a battery gains falls in a line to 0 over `span_kwh`."""

    from_kwh: np.ndarray
    span_kwh: np.ndarray
    full_kw: np.ndarray
    """What it gains at its rating."""

    @classmethod
    def of(cls, batteries: Batteries) -> Self:
        span_kwh = (batteries.capacity_kwh - batteries.taper_from_kwh) / (1 - TAPER_FLOOR)
        full_kw = batteries.max_charge_kw * batteries.charge_efficiency
        return cls(batteries.taper_from_kwh, np.maximum(span_kwh, 1e-12), full_kw)

    def __getitem__(self, which: np.ndarray) -> Self:
        return type(self)(self.from_kwh[which], self.span_kwh[which], self.full_kw[which])

    @property
    def zero_kwh(self) -> np.ndarray:
        return self.from_kwh + self.span_kwh

    @property
    def rate_per_h(self) -> np.ndarray:
        return self.full_kw / self.span_kwh

    def gain_kwh(self, stored_kwh: np.ndarray, set_kw: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """At a set point above 0, counted in the battery."""
        bend_kwh = np.maximum(self.zero_kwh - set_kw / self.rate_per_h, stored_kwh)
        flat_h = np.minimum((bend_kwh - stored_kwh) / set_kw, hours)
        slowed = -np.expm1(-self.rate_per_h * (hours - flat_h))
        return set_kw * flat_h + (self.zero_kwh - bend_kwh) * slowed

    def set_kw(self, stored_kwh: np.ndarray, gain_kwh: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """The inverse of `gain_kwh`, by bisection."""
        low_kw = gain_kwh / hours
        high_kw = np.minimum(self.full_kw, self.rate_per_h * (self.zero_kwh - stored_kwh))
        for _ in range(30):
            middle_kw = (low_kw + high_kw) / 2
            is_enough = self.gain_kwh(stored_kwh, middle_kw, hours) >= gain_kwh
            low_kw, high_kw = np.where(is_enough, [low_kw, middle_kw], [middle_kw, high_kw])
        return high_kw

    def gain_lines(self, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lines in the stored energy, whose least is the most that a battery gains in its hours.

        The true curve is concave. These are chords across its bend, and its straight end.
        Returns each line's battery, intercept and slope.
        """
        bend_kwh = self.full_kw * hours
        chords = np.ceil(bend_kwh / np.sqrt(8 * CHORD_ERROR_KWH * self.span_kwh))
        chords = np.clip(chords, 1, MOST_CHORDS).astype(int)
        owner = np.repeat(np.arange(len(hours)), chords + 1)
        to_end = np.cumsum(chords + 1)[owner] - 1 - np.arange(len(owner))
        own, width_kwh = self[owner], (bend_kwh / chords)[owner]
        left_kwh = own.from_kwh - to_end * width_kwh
        right_kwh = np.where(to_end > 0, left_kwh + width_kwh, own.zero_kwh)
        left, right = own.gain_kwh(np.array([left_kwh, right_kwh]), own.full_kw, hours[owner])
        slope = (right - left) / (right_kwh - left_kwh)
        return owner, left - slope * left_kwh, slope

    def overshoot(self, hours: np.ndarray) -> np.ndarray:
        """The set point exceeds the mean by at most this times the mean's excess over the end."""
        decay = np.clip(self.rate_per_h * hours, 1e-3, 3.0)
        mean = -np.expm1(-decay) / decay
        return (1 - mean) / (mean - np.exp(-decay))
