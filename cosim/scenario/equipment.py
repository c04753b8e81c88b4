"""The scenario sections of a site's battery, circuits and charge points."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from cosim.base.phases import CONNECTIONS, Phases
from cosim.base.ranges import Efficiency, NotNegative, Positive, Share
from cosim.scenario.failures import Failures
from cosim.scenario.section import Section

MOST_THAT_FAIL = 100_000
"""In one group of charge points, or at one station."""


class SiteBattery(Section):
    """A stationary battery behind the meter. A plain rule runs it, unless the policy does."""

    capacity_kwh: NotNegative
    """The energy that can be used. 0 is no battery."""
    max_charge_kw: NotNegative
    """The most that it draws."""
    max_discharge_kw: NotNegative
    """The most that it gives."""
    charge_efficiency: Efficiency = 0.95
    """The share of the energy drawn that it stores."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the stored energy that it gives back."""
    initial_soc: Share = 0.0
    """Its state of charge at the start. Whatever it starts with comes free."""
    wear_cost_per_kwh: NotNegative = 0.0
    """What each kWh that it gives costs in wear."""
    shave_above_kw: NotNegative | None = None
    """The import that the rule holds the meter to. By default the site limit; without one, under a
    demand charge, the month's peak so far."""
    reserve_soc: Share | None = None
    """The charge that the rule keeps for that, and refills from the grid. The rest stores solar.
    By default 1; or 0.5 with solar; or 0 with no import to hold."""


class Circuit(Section):
    """A cable or breaker of three lines that feeds charge points."""

    limit_a: NotNegative
    """The most current on each line."""
    within: str | None = None
    """The circuit that feeds it."""


class ChargePoints(Section):
    """A group of alike charge points."""

    count: Annotated[int, Field(ge=0)] | None = None
    """How many there are. By default as many as are needed."""
    phases: Phases | None = None
    """One line to neutral (`L2`), a pair (`L1-L2`), or `L1-L2-L3`. By default that; but where a
    fleet has `buses`, its home's line."""
    max_a: Positive | None = None
    """The rating, on each of its lines. A vehicle's own rating holds too."""
    max_kw: Positive | None = None
    """The rating as a power. Of the two, the lower holds."""
    min_a: NotNegative = 0.0
    """The least current. Below it, the point is off."""
    circuit: str | None = None
    """The circuit that feeds it."""
    failures: Failures | None = None
    """By default the aggregator's. It needs `count`; but where fleets have `buses`, each vehicle
    has a point of its own."""

    @field_validator("phases", mode="before")
    @classmethod
    def _in_any_order(cls, phases: Any) -> Any:
        lines = sorted(str(phases).upper().split("-"))
        return next((each for each in CONNECTIONS if sorted(each.split("-")) == lines), phases)
