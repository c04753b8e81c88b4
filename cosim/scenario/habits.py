"""The scenario sections that `cosim calibrate` writes."""

import functools
import itertools
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.base.ranges import NotNegative, Positive, Share
from cosim.scenario.section import Section

STAY_SHARES = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1)
ENERGY_SHARES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1)
STAY_CLASSES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)
LONGEST_STAY_H = 14 * 24


def _rising(quantiles: list[float]) -> list[float]:
    if any(later < earlier for earlier, later in itertools.pairwise(quantiles)):
        raise ValueError("quantiles cannot fall: put them in order")
    return quantiles


def _of_length(count: int) -> Any:
    return Field(min_length=count, max_length=count)


StayQuantiles = Annotated[
    list[Annotated[float, Field(ge=0, le=LONGEST_STAY_H)]],
    _of_length(len(STAY_SHARES)),
    AfterValidator(_rising),
]
EnergyQuantiles = Annotated[
    list[NotNegative], _of_length(len(ENERGY_SHARES)), AfterValidator(_rising)
]


class ArrivalGroup(Section):
    """The stays that start from one hour of the day until the next group's."""

    from_h: Annotated[int, Field(ge=0, le=23)]
    """Its first hour."""
    stay_h: StayQuantiles
    """The stay at 0, 2, 5, 10, 20, ..., 90, 95, 98 and 100% of its distribution."""
    energy_kwh: Annotated[list[EnergyQuantiles], _of_length(len(STAY_CLASSES) - 1)]
    """At 0, 10, 25, 50, 75, 90, 97 and 100%. Rows part at 10, 25, 50, 75 and 90% of `stay_h`."""


class Habits(Section):
    """One-time visitors, as fitted to a log."""

    arrivals: Annotated[list[Annotated[list[NotNegative], _of_length(24)]], _of_length(7)]
    """Mean arrivals for each of the fleet's `vehicles`: a row a day from Monday, by hour."""
    daily_spread: Annotated[float, Field(ge=0, le=10)] = 0.0
    """The relative standard deviation of a day's rate, beyond Poisson chance."""
    weekday: Annotated[list[ArrivalGroup], Field(min_length=1)]
    """Stay and energy by the hour of arrival, from Monday to Friday."""
    weekend: list[ArrivalGroup] = Field(default_factory=list)
    """The same for Saturday and Sunday. By default the weekdays' groups."""
    max_kw: Positive = 7.4
    """The rating of an ideal battery, raised to its stay's mean power where that is higher."""
    peak_kw: Positive
    """No stay has a higher mean power."""
    declared: Share = 1.0
    """The share of drivers who declare a departure, on plugging in."""
    overstay_h: NotNegative = 0.0
    """For those who do not leave early, the mean exponential time past it, cut to fit the stay."""
    assumed_stay_h: Positive = 4.0
    """How long a stay without a declaration is assumed to last."""

    @model_validator(mode="after")
    def _groups_cover_the_day(self) -> Self:
        for groups in filter(None, (self.weekday, self.weekend)):
            hours = [group.from_h for group in groups]
            if hours[0] != 0 or hours != sorted(set(hours)):
                raise ValueError("the groups' from_h must rise from 0: put them in order")
        return self


@functools.cache
def built_in_habits(name: str) -> dict[str, Any]:
    """The `habits` and `honesty` tables of a pattern that was fitted to public data."""
    return tomllib.loads(Path(__file__).with_name(f"{name}.toml").read_text(encoding="utf-8"))
