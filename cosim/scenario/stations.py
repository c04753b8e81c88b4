"""The scenario section of a swap station."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cosim.base.ranges import NotNegative
from cosim.scenario.equipment import MOST_THAT_FAIL
from cosim.scenario.failures import Failures
from cosim.scenario.section import PolicyChoice, Section
from cosim.scenario.series import Series


class Station(Section):
    """A swap station, and the vehicles that each come to it once a day."""

    bus: int | str | None = None
    """Its bus, by the network's own name or number. Needed with a grid."""
    policy: PolicyChoice = PolicyChoice(name="uncontrolled")
    """Who decides each battery's power."""
    vehicles: Annotated[int, Field(ge=0)]
    """How many vehicles it serves."""
    model: str = "compact"
    """The vehicle model of all its batteries."""
    spare_ratio: NotNegative = 0.9
    """Its own batteries, full at the start, for each vehicle."""
    arrival_h: Annotated[float, Field(ge=0, lt=24)] = 17.6
    """The mean hour of the normally distributed arrival."""
    arrival_sd_h: NotNegative = 3.4
    """Its standard deviation."""
    daily_km: NotNegative = 60.0
    """The mean of the log-normal daily distance."""
    daily_sd_km: NotNegative = 40.0
    """Its standard deviation."""
    patience_h: Annotated[float, Field(ge=0, le=24)] = 0.5
    """How long a driver waits for a full battery."""
    racks: Annotated[int, Field(ge=1)] | None = None
    """How many batteries can be on a charger at once; by default all. The rest wait in line."""
    failures: Failures | None = None
    """Of each of its `racks`."""
    max_reversals: Annotated[int, Field(ge=0, le=10**18)] = 4
    """How often in a day a battery may change between charging and discharging."""
    site_limit_kw: NotNegative | None = None
    """The most net power that it may draw or feed in, at any instant."""
    plan_kw: Series | None = None
    """A fixed plan, in place of the dispatcher's."""

    @property
    def spares(self) -> int:
        return round(self.spare_ratio * self.vehicles)

    @model_validator(mode="after")
    def _counts_what_fails(self) -> Self:
        if self.failures and self.racks is None:
            raise ValueError("its failures need racks: say how many there are")
        if self.failures and (self.racks or 0) > MOST_THAT_FAIL:
            raise ValueError(f"at most {MOST_THAT_FAIL:,} racks can fail: lower racks")
        return self
