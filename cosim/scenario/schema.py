"""The scenario as a whole."""

import contextlib
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from cosim.base.ranges import NotNegative, Share
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.dispatcher import Dispatcher, GridSettings
from cosim.scenario.failures import UnitGroup
from cosim.scenario.fleets import VEHICLE_MODELS, VehicleModel
from cosim.scenario.regulation import Regulation
from cosim.scenario.section import Name, Section
from cosim.scenario.series import BaseLoad, Generation, Prices
from cosim.scenario.stations import Station


class Time(Section):
    """The span of a run, and its control period."""

    start: datetime | None = None
    """The first instant: by default a log's first midnight, or else Monday 2026-03-02 00:00."""
    days: Annotated[float, Field(gt=0)] | None = None
    """The length, in days on the clock: by default to the end of a log's last day, or else 1."""
    step_minutes: Annotated[int, Field(ge=1, le=60)] = 15
    """The control period."""
    horizon_h: Annotated[float, Field(gt=0, le=168)] = 24.0
    """How far forecasts and plans reach."""
    start_empty: bool = False
    """Leave out the stays that are under way at the start."""

    @field_validator("start", mode="before")
    @classmethod
    def _any_iso_form(cls, start: Any) -> Any:
        if isinstance(start, str | date):
            with contextlib.suppress(ValueError):
                return datetime.fromisoformat(str(start))
        return start


class Forecast(Section):
    """What policies are told about the future."""

    name: Literal["declared", "perfect"] = "declared"
    """`declared` is drivers' word and the errors below. `perfect` is the truth."""
    load_error: Share = 0.02
    """The relative standard deviation of the base load's forecast, 24 h ahead."""
    price_error: Share = 0.0
    """The same for the price."""
    building_error: Share = 0.1
    """The same for a site's building."""
    solar_error: Share = 0.2
    """The same for a site's solar."""
    swap_time_error_h: NotNegative = 1.0
    """The largest error, uniform, in the time of a swap."""
    swap_charge_error: Share = 0.2
    """The largest relative error, uniform, in the charge of a battery handed in."""

    @property
    def is_perfect(self) -> bool:
        return self.name == "perfect"


class Scenario(Section):
    """Everything that decides a run. Make one with `cosim.load_scenario`."""

    format: Literal[1] = 1
    """The version of the scenario format."""
    name: str = "scenario"
    """Its title; by default the file's name."""
    description: str = ""
    """A line for the report."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The root of every random stream."""
    time: Time = Time()
    grid: GridSettings | None = None
    base_load: BaseLoad = BaseLoad()
    generation: Generation | None = None
    units: dict[Name, UnitGroup] = Field(default_factory=dict)
    prices: Prices = Prices()
    forecast: Forecast = Forecast()
    dispatcher: Dispatcher = Dispatcher()
    regulation: Regulation = Regulation()
    vehicle_models: dict[Name, VehicleModel] = Field(default_factory=dict, validate_default=True)
    aggregators: dict[Name, Aggregator] = Field(default_factory=dict)
    stations: dict[Name, Station] = Field(default_factory=dict)

    @field_validator("vehicle_models", mode="before")
    @classmethod
    def _over_built_in_models(cls, models: Any) -> Any:
        if not isinstance(models, dict):
            return models
        merged: dict[str, Any] = {
            name: model.model_dump() for name, model in VEHICLE_MODELS.items()
        }
        for name, model in models.items():
            merged[name] = merged.get(name, {}) | model if isinstance(model, dict) else model
        return merged
