"""The scenario section of an aggregator."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cosim.base.ranges import NotNegative
from cosim.scenario.fleets import Fleet
from cosim.scenario.logs import Log
from cosim.scenario.section import Name, PolicyChoice, Section
from cosim.scenario.series import Series


class Aggregator(Section):
    """Chargers at one bus, under one policy."""

    bus: int | str | None = None
    """Its bus, by the network's own name or number. Needed with a grid."""
    policy: PolicyChoice = PolicyChoice(name="uncontrolled")
    """Who decides each vehicle's power."""
    site_limit_kw: NotNegative | None = None
    """The most net power that it may draw or feed in, at any instant."""
    chargers: Annotated[int, Field(ge=0)] | None = None
    """How many vehicles can be plugged in. A driver who finds none free drives on."""
    plan_kw: Series | None = None
    """A fixed plan, in place of the dispatcher's."""
    retail_per_kwh: Series | None = None
    """The posted price that its drivers pay. By default the grid's."""
    discharge_per_kwh: Series | None = None
    """What they earn for discharging. By default the retail price."""
    count_wear: bool = False
    """Count battery wear among the drivers' costs."""
    fleets: dict[Name, Fleet] = Field(default_factory=dict)
    """Its generated drivers, by name."""
    log: Log | None = None
    """Its real stays."""

    @model_validator(mode="after")
    def _has_drivers(self) -> Self:
        if not self.fleets and not self.log:
            raise ValueError("it has no drivers: add a table under fleets, or a log")
        return self
