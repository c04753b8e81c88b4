"""Scenario sections for quantities that vary with time."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from cosim.scenario.section import NotNegative, Section
from cosim.timeline import Timeline

# Our own shape of a weekday, by hour: a morning shoulder and an evening peak.
WEEKDAY_LOAD = [
    *(0.66, 0.62, 0.60, 0.59, 0.60, 0.63, 0.70, 0.79, 0.86, 0.90, 0.92, 0.93),
    *(0.91, 0.89, 0.88, 0.88, 0.91, 0.96, 1.00, 0.99, 0.95, 0.88, 0.79, 0.71),
]
TIME_OF_USE_PRICE = [0.10] * 7 + [0.20] * 10 + [0.30] * 4 + [0.20] * 2 + [0.10]


class Series(Section):
    """Equal steps from the first day's midnight, which repeat. A bare list or number will do."""

    values: Annotated[list[float], Field(min_length=1)]
    """The steps: 24 are hours, 96 are quarter hours, one is a constant."""
    days: Annotated[int, Field(ge=1)] = 1
    """How many days the values span."""

    @model_validator(mode="before")
    @classmethod
    def _from_values(cls, value: Any) -> Any:
        if isinstance(value, list):
            return {"values": value}
        return {"values": [value]} if isinstance(value, int | float) else value

    def on(self, timeline: Timeline) -> np.ndarray:
        """The mean in each period, which conserves energy."""
        return timeline.daily(self.values, self.days)


class BaseLoad(Section):
    """The load that is there without vehicles."""

    shape: Series = Series(values=WEEKDAY_LOAD)
    """Its course in any unit. It is scaled so that its largest value is the peak."""
    peak_kw: NotNegative | None = None
    """The peak. By default it is the sum of the network's loads, or 0 without a grid."""
    bus_kw: dict[str, Series] = Field(default_factory=dict)
    """Active load by bus name, in place of those buses' share of the shape."""


class Prices(Section):
    """What the grid charges for energy."""

    per_kwh: Series = Series(values=TIME_OF_USE_PRICE)
    """The price, which may be negative."""
    currency: str = "USD"
    """A label for every sum of money. Nothing is converted."""
