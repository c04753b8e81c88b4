"""A quantity at equal steps."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from cosim.readers.money import is_hundredths
from cosim.readers.numbers import KW, KWH


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Each value holds for one step of elapsed time, so a day may have 23 or 25 hours."""

    values: np.ndarray
    """NaN in a gap."""
    step_s: float
    start: pd.Timestamp | None = None
    """None for a file without dates, which starts at a midnight."""
    unit: str | None = None
    zone_is_guessed: bool = False
    """The zone of `start` has the file's clock changes, but perhaps not its offset."""
    rows: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    understood: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    is_typical: bool = False
    """It holds for any year, in standard time. The year of `start` means nothing."""

    def resampled(self, step_s: float) -> "TimeSeries":
        """The mean of each whole new step, which conserves energy. One that touches a gap is NaN.

        Amounts, such as kWh a step, are added up instead.
        """
        count = int(round(len(self.values) * self.step_s / step_s, 6))
        means = self.means(np.arange(count) * step_s, step_s)
        scale = step_s / self.step_s if self.unit in KWH else 1
        return replace(self, values=means * scale, step_s=step_s)

    def interpolated(self) -> "TimeSeries":
        """With straight lines across the gaps that have a value on both sides."""
        filled = pd.Series(self.values).interpolate(limit_area="inside")
        return replace(self, values=filled.to_numpy())

    def means(self, from_s: np.ndarray, length_s: float) -> np.ndarray:
        """The mean over `length_s` from each of these seconds after the start; NaN off the ends."""
        places = np.array([from_s, from_s + length_s]) / self.step_s
        # An edge that rounding moved must not reach into the gap beside it.
        low, high = np.where(np.abs(places - np.rint(places)) < 1e-7, np.rint(places), places)
        inside = (low >= 0) & (high <= len(self.values))
        if not inside.any():
            return np.full(len(from_s), np.nan)
        first = int(low[inside].min())
        window = self.values[first : int(np.ceil(high[inside].max()))]

        def area(heights: np.ndarray) -> np.ndarray:
            total = np.concatenate([[0], np.cumsum(heights)])
            edges = first + np.arange(len(total))
            return np.interp(high, edges, total) - np.interp(low, edges, total)

        means = area(np.nan_to_num(window)) / (high - low)
        # Within one step the value is taken as it is, so that equal prices stay tied.
        single = inside & (np.ceil(high) - np.floor(low) == 1)
        means[single] = self.values[low[single].astype(int)]
        return np.where(inside & (area(np.isnan(window)) == 0), means, np.nan)

    @property
    def quantity(self) -> str | None:
        """`power`, `price` of energy, or None for any other unit."""
        if self.unit in KW or self.unit in KWH:
            return "power"
        return "price" if (self.unit or "").rpartition("/")[2] in KWH else None

    @property
    def to_kw_or_per_kwh(self) -> float:
        """The factor that gives power in kW, or a price in whole money per kWh."""
        unit = self.unit or ""
        if self.quantity == "power":
            return KW[unit] if unit in KW else KWH[unit] * 3600 / self.step_s
        if self.quantity == "price":
            money, _, energy = unit.rpartition("/")
            return (0.01 if is_hundredths(money) else 1) / KWH[energy]
        return 1.0
