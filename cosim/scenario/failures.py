"""The scenario sections of things that fail, and of generating units."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cosim.base.ranges import Positive
from cosim.scenario.section import Section


class Failures(Section):
    """Each thing is up and down in turn, for independent exponential times."""

    mean_up_h: Positive
    """The mean time to a failure."""
    mean_down_h: Positive
    """The mean time to its repair."""

    @property
    def down_probability(self) -> float:
        return self.mean_down_h / (self.mean_up_h + self.mean_down_h)


class UnitGroup(Section):
    """Alike generating units on one copper plate, or the failures of a network's own."""

    count: Annotated[int, Field(ge=0, le=100_000)] = 1
    """How many there are."""
    capacity_mw: Positive | None = None
    """The most that each gives."""
    in_network: Literal["all"] | Annotated[list[str], Field(min_length=1)] | None = None
    """The network's units by name, or `"all"`, in place of `count` and `capacity_mw`."""
    failures: Failures | None = None
    """By default they never fail."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.in_network is None and self.capacity_mw is None:
            raise ValueError("it needs capacity_mw; or in_network, for a network's own units")
        if self.in_network is not None and (self.capacity_mw is not None or self.count != 1):
            raise ValueError("the network gives its units' sizes: remove count and capacity_mw")
        return self
