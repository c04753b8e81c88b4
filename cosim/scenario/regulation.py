"""The scenario section of the regulation signal and its market."""

from typing import Annotated

from pydantic import Field

from cosim.base.ranges import Efficiency, NotNegative, Positive
from cosim.scenario.section import Section
from cosim.scenario.series import Series


class RegulationPrices(Section):
    """A MW held for an hour, up or down, earns score x (capacity + mileage ratio x mileage)."""

    capacity_per_mw: NotNegative = 15.0
    """The price of holding a MW for an hour."""
    mileage_per_mw: NotNegative = 1.0
    """The price of a MW of movement."""
    score: Efficiency = 0.9
    """The performance score."""


class Regulation(Section):
    """The signal that `dispatcher.regulation` follows. Positive asks for more generation."""

    signal: Series | None = None
    """A recorded signal, per unit or in a unit of power. By default one is generated."""
    scale_mw: Positive | None = None
    """The MW of a signal of 1. By default 2% of the base load's peak."""
    deviation: Annotated[float, Field(gt=0, le=1)] = 0.25
    """The standard deviation of the generated signal, which is cut off at -1 and 1."""
    correlation: Annotated[float, Field(gt=-1, lt=1)] = 0.7
    """The correlation of the generated signal from one 5-minute step to the next."""
    history_days: Annotated[int, Field(ge=1)] | None = None
    """The days that policies may fit: 28 generated ones, or the first half of `signal`."""
    units: RegulationPrices = RegulationPrices()
    """What generating units are paid."""
    vehicles: RegulationPrices = RegulationPrices()
    """What regulating fleets are paid."""
    mileage_ratio: NotNegative | None = None
    """The MW moved in an hour for each MW held. By default the history's."""
    deployment_cost_per_mwh: NotNegative = 5.0
    """What a unit's deployed energy costs, up or down."""
    shortfall_cost_per_mwh: Positive = 10_000.0
    """The cost of the signal that nobody follows, and of load that a commitment cannot match."""
