"""The scenario section of the regulation signal and its market."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, model_validator

from cosim.base.ranges import Efficiency, NotNegative, Number, Positive
from cosim.scenario.messages import problems_in
from cosim.scenario.section import Section
from cosim.scenario.series import Series


def _as_series(value: Any, info: ValidationInfo) -> Any:
    """A number stays one. A series is checked here, since a union would hide its error."""
    if not isinstance(value, list | dict):
        return value
    try:
        return Series.model_validate(value, context=info.context)
    except ValidationError as error:
        key, message = problems_in(error, Series)[0]
        raise ValueError(f"{key}: {message}".lstrip(": ").rstrip(".")) from None


def _not_negative(value: Any, info: ValidationInfo) -> Any:
    price = _as_series(value, info)
    given = price.values or [] if isinstance(price, Series) else [price]
    if below := [each for each in given if isinstance(each, int | float) and each < 0]:
        raise ValueError(f"got {below[0]:g}, but it should be greater than or equal to 0")
    return price


Price = Annotated[Number | Series, BeforeValidator(_not_negative)]
SignedPrice = Annotated[Number | Series, BeforeValidator(_as_series)]


class RegulationPrices(Section):
    """A MW held for an hour, up or down, earns score x (capacity + mileage ratio x mileage)."""

    capacity_per_mw: Price = 15.0
    """The price of holding a MW for an hour."""
    mileage_per_mw: Price = 1.0
    """The price of a MW of movement."""
    score: Efficiency = 0.9
    """The performance score."""


class RegulationSeller(Section):
    """Each `[regulation.sellers.NAME]` has one unit's or regulating aggregator's own terms."""

    capacity_per_mw: Price | None = None
    """By default that of `regulation.units` or `regulation.vehicles`, as are the next two."""
    mileage_per_mw: Price | None = None
    """The price of a MW of movement."""
    score: Efficiency | None = None
    """The performance score."""
    up_cost_per_mwh: SignedPrice | None = None
    """What a unit's energy costs when deployed up. By default `deployment_cost_per_mwh`."""
    down_cost_per_mwh: SignedPrice | None = None
    """The same when deployed down. Below 0, the unit pays."""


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
    sellers: dict[str, RegulationSeller] | None = None
    """Own terms, by the name of a unit, such as `"unit at 30"`, or of a regulating aggregator."""
    mileage_ratio: NotNegative | None = None
    """The MW moved in an hour for each MW held. By default the history's."""
    deployment_cost_per_mwh: Price = 5.0
    """What a unit's deployed energy costs, up or down."""
    shortfall_cost_per_mwh: Positive = 10_000.0
    """The cost of the signal that nobody follows, and of load that a commitment cannot match."""

    @model_validator(mode="before")
    @classmethod
    def _removed(cls, value: Any) -> Any:
        return {} if value is None else value
