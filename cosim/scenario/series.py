"""Scenario sections for quantities that vary with time."""

from dataclasses import replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cosim.base.ranges import NotNegative, Number, Positive
from cosim.base.timeline import Timeline
from cosim.readers.alignment import period_means
from cosim.readers.series import read_series
from cosim.readers.time_series import TimeSeries
from cosim.scenario import ieee_rts
from cosim.scenario.files import DataFile
from cosim.scenario.section import FilePath, Section

# Our own shape of a weekday, by hour: a morning shoulder and an evening peak.
WEEKDAY_LOAD = [
    *(0.66, 0.62, 0.60, 0.59, 0.60, 0.63, 0.70, 0.79, 0.86, 0.90, 0.92, 0.93),
    *(0.91, 0.89, 0.88, 0.88, 0.91, 0.96, 1.00, 0.99, 0.95, 0.88, 0.79, 0.71),
]
TIME_OF_USE_PRICE = [0.10] * 7 + [0.20] * 10 + [0.30] * 4 + [0.20] * 2 + [0.10]


class Series(DataFile):
    """A file, or equal steps from the first midnight, which repeat. A list or number will do."""

    values: Annotated[list[Number], Field(min_length=1)] | None = None
    """The steps: 24 are hours, 96 are quarter hours, one is a constant."""
    days: Annotated[int, Field(ge=1)] = 1
    """How many days the values span."""
    file: FilePath | None = None
    """A file in place of `values`. Power becomes kW, and a price becomes money per kWh."""
    series: str | None = None
    """One of the file's several series: a column, or a name in its rows, such as a zone."""
    first_day: date | None = None
    """The file's date that the run's first day takes. By default the run's own date."""
    gaps: Literal["refuse", "interpolate"] = "refuse"
    """What to do where the run needs a value that the file lacks."""
    step_s: Positive | None = None
    """The seconds between the values of a file that has no times."""
    cumulative: bool | None = None
    """Whether a file's energy is a meter's running total. By default the file shows it."""
    scale: Number = 1.0
    """A factor on every value: 25 makes a 100 kW array of a 4 kW array's file."""

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, value: Any) -> Any:
        if isinstance(value, list):
            return {"values": value}
        return {"values": [value]} if isinstance(value, int | float) else value

    @field_validator("first_day", mode="before")
    @classmethod
    def _from_text(cls, day: Any) -> Any:
        return date.fromisoformat(day) if isinstance(day, str) else day

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.values is None) == (self.file is None):
            raise ValueError("it needs either values or a file: give one of them")
        own = {"file"} if self.file else {"values", "days"}
        changed = set(self.model_dump(exclude_defaults=True)) - own - {"scale"}
        if stray := changed & {"days"} if self.file else changed:
            raise ValueError(f"{min(stray)} does not go with {max(own)}: remove it")
        return self

    def read(self) -> TimeSeries:
        """The whole series in its own unit. A file is read once, and travels with the scenario."""
        return self._series

    @cached_property
    def _series(self) -> TimeSeries:
        if self.values is not None:
            return TimeSeries(
                self.scale * np.array(self.values), self.days * 86_400 / len(self.values)
            )
        series = read_series(Path(str(self.file)), self.reading)
        series = replace(series, values=self.scale * series.values)
        return series.interpolated() if self.gaps == "interpolate" else series

    @property
    def largest(self) -> float:
        """The largest value, in the unit that `on` gives."""
        return float(np.fmax.reduce(self.read().values)) * self.read().to_kw_or_per_kwh

    def on(self, timeline: Timeline) -> np.ndarray:
        """The mean in each period, which conserves energy."""
        if self.values is not None:
            return timeline.daily(self.values, self.days) * self.scale
        means = period_means(self.read(), timeline, self.first_day, str(self.file))
        return np.round(means * self.read().to_kw_or_per_kwh, 9)


class BaseLoad(Section):
    """The load that is there without vehicles."""

    shape: Series = Series(values=WEEKDAY_LOAD)
    """Its course in any unit. It is scaled so that its largest value is the peak.
    `"ieee_rts"` is the Reliability Test System's 52 weeks."""
    peak_kw: NotNegative | None = None
    """The peak. By default the sum of the network's loads; without a grid, a file's own or 0."""
    bus_kw: dict[str, Series] = Field(default_factory=dict)
    """Load by bus name, in place of the shape or profiles. It keeps the bus's power factor."""
    bus_kvar: dict[str, Number] = Field(default_factory=dict)
    """A constant reactive load by bus name, in place of one that follows the active load."""
    spread: Annotated[float, Field(ge=0, le=5)] = 0.0
    """Draws each load of the network around the shape, with this relative standard deviation."""

    @field_validator("shape", mode="before")
    @classmethod
    def _by_name(cls, shape: Any) -> Any:
        if isinstance(shape, str) and shape == ieee_rts.NAME:
            return {"values": list(ieee_rts.hourly_percent()), "days": ieee_rts.DAYS}
        return shape


class Generation(Section):
    """The network's static generators. Without this section they feed in their saved power."""

    shape: Series
    """The share of nameplate that those without a profile feed in."""


class Prices(Section):
    """What the grid charges for energy."""

    per_kwh: Series = Series(values=TIME_OF_USE_PRICE)
    """The price, which may be negative."""
    currency: str = "USD"
    """A label for every sum of money. Nothing is converted."""
