"""Scenario sections for vehicles and their drivers."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from cosim.base.limits import MAX_STAYS
from cosim.base.ranges import Efficiency, NotNegative, Positive, Share
from cosim.scenario.habits import Habits, built_in_habits
from cosim.scenario.section import Section


class VehicleModel(Section):
    """A battery and its charger."""

    capacity_kwh: Positive
    """The battery's size."""
    max_charge_kw: Positive = 7.4
    """The most that it draws from the grid."""
    max_discharge_kw: NotNegative = 0.0
    """The most that it feeds into the grid."""
    charge_efficiency: Efficiency = 0.92
    """The share of metered energy that reaches the battery."""
    discharge_efficiency: Efficiency = 0.92
    """The share of the battery's energy that reaches the meter."""
    min_soc: Share = 0.1
    """The lowest state of charge."""
    max_soc: Share = 1.0
    """The highest state of charge. A swap battery is full at this level."""
    taper_from_soc: Share = 1.0
    """Above this state of charge, power falls in a line to a tenth at 100%. 1 is no taper."""
    kwh_per_km: Positive = 0.17
    """What driving takes from the battery."""
    battery_cost_per_kwh: NotNegative = 130.0
    """The price of a new battery, which turns wear into money."""

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc}) must be below max_soc ({self.max_soc})")
        return self


VEHICLE_MODELS = {
    "compact": VehicleModel(
        capacity_kwh=40, max_charge_kw=7.4, max_discharge_kw=7.4, kwh_per_km=0.15
    ),
    "sedan": VehicleModel(capacity_kwh=60, max_charge_kw=11, max_discharge_kw=11),
    "van": VehicleModel(capacity_kwh=80, max_charge_kw=11, max_discharge_kw=11, kwh_per_km=0.26),
}


class Honesty(Section):
    """How often drivers break a declared stay. Each rate is a share of all stays."""

    no_show: Share = 0.0
    """The driver never comes."""
    late_arrival: Share = 0.0
    """The driver comes after the declared time."""
    early_leave: Share = 0.0
    """The driver leaves before the declared time."""
    unannounced: Share = 0.0
    """The driver books nothing, and declares a departure only on plugging in."""
    late_h: Positive = 1.0
    """The mean of the exponential delay, before it is cut to fit the stay."""
    early_h: Positive = 2.0
    """The mean of the exponential time by which a driver leaves early, cut likewise."""
    persistence: Share = 0.5
    """How much a driver's own tendency decides: 0 is not at all, 1 always the same drivers."""
    correlation: Share = 0.0
    """The weight of the day's common shock, which all fleets share: 0 is independent drivers."""


Hours = list[Annotated[int, Field(ge=0, le=23)]]


class Past(Section):
    """What a fleet's drivers bring from before the run."""

    soc: Share | None = None
    """The state of charge before the first trip. By default the target of the stay before."""
    wear: Share = 0.0
    """The mean of the log-normal share of battery life already used."""
    wear_sd: Share = 0.0
    """Its standard deviation."""
    declared_h: NotNegative = 0.0
    """The hours that each driver has declared."""
    missed_h: NotNegative = 0.0
    """How many of them each has missed."""
    days: Annotated[int, Field(ge=0, le=3660)] = 0
    """Days of earlier stays, which add to those hours, and which policies may learn from."""

    @model_validator(mode="after")
    def _missed_within_declared(self) -> Self:
        if self.missed_h > self.declared_h:
            raise ValueError("missed_h cannot be more than declared_h")
        return self


class Window(Section):
    """One of a day's stays, at normally distributed times."""

    arrival_h: Annotated[float, Field(ge=0, lt=24)]
    """The mean hour of arrival."""
    departure_h: Annotated[float, Field(ge=0, le=24)]
    """The mean hour of departure. One that is not after the arrival is on the next day."""
    arrival_sd_h: Annotated[float, Field(ge=0, le=6)] = 1.0
    """The standard deviation of the arrival."""
    departure_sd_h: Annotated[float, Field(ge=0, le=6)] = 1.0
    """The standard deviation of the departure."""
    target_soc: Share | None = None
    """The least state of charge at this departure, in place of the fleet's."""
    max_soc: Share = 1.0
    """The most that drivers allow in this stay, within the model's bound."""
    charge_hours: Hours = Field(default=list(range(24)))
    """The hours of the day that drivers offer for dispatched charging."""
    discharge_hours: Hours = Field(default=list(range(24)))
    """The hours of the day that they offer for dispatched discharging."""

    @property
    def leaves_h(self) -> float:
        """The mean departure, in hours from the midnight before the arrival."""
        return self.departure_h + (24 if self.departure_h <= self.arrival_h else 0)


PATTERNS = {
    "home": [Window(arrival_h=18, departure_h=7.5, arrival_sd_h=1.75, departure_sd_h=0.75)],
    "workplace": [Window(arrival_h=8.5, departure_h=17, arrival_sd_h=0.75)],
    "several_stays": [
        Window(arrival_h=arrival, departure_h=departure, arrival_sd_h=0.5, departure_sd_h=0.5)
        for arrival, departure in ((8, 11), (14, 17), (18, 7))
    ],
}


class Visits(Section):
    """A Poisson stream of one-time visitors, who book nothing."""

    hourly_weights: Annotated[list[NotNegative], Field(min_length=24, max_length=24)] = Field(
        default=[1.0] * 24
    )
    """The relative rate of arrivals in each hour."""
    stay_h: Positive = 2.0
    """The mean of the log-normal stay."""
    stay_sd_h: NotNegative = 1.0
    """Its standard deviation."""

    @model_validator(mode="after")
    def _someone_comes(self) -> Self:
        if not any(self.hourly_weights):
            raise ValueError("hourly_weights needs at least one weight above 0")
        return self


class Fleet(Section):
    """Drivers with the same habits."""

    vehicles: Annotated[int, Field(ge=0)]
    """How many there are. For `public` and fitted patterns, the mean number of visits a day."""
    buses: Literal["loads"] | Annotated[list[int | str], Field(min_length=1)] | None = None
    """Spreads them over the network's `"loads"`, or a list of buses, anew in each run."""
    share: NotNegative | None = None
    """In place of `vehicles`: so many for each load of the network."""
    pattern: Literal["home", "workplace", "several_stays", "public", "fitted", "acn_workplace"] = (
        "home"
    )
    """Their day. `fitted` follows `habits`, and `acn_workplace` has those of a real car park."""
    habits: Habits | None = None
    """Arrivals, stays and energy, as `cosim calibrate` writes them."""
    batteries: Literal["models", "ideal"] = "models"
    """With `habits`, `ideal` gives each stay a battery of exactly its energy, as in a replay."""
    stays: Annotated[list[Window], Field(min_length=1)] | None = None
    """The day's stays in order, in place of the pattern's."""
    visits: Visits = Visits()
    """Arrivals and stays of the `public` pattern."""
    weekdays_only: bool = False
    """No stay starts on a Saturday or Sunday."""
    models: dict[str, NotNegative] = Field(default={"compact": 0.5, "sedan": 0.4, "van": 0.1})
    """The relative weight of each vehicle model."""
    daily_km: NotNegative = 45.0
    """The mean of the log-normal daily distance, which is split evenly before the day's stays."""
    daily_sd_km: NotNegative = 30.0
    """Its standard deviation."""
    target_soc: Share = 0.9
    """The state of charge that drivers want when they leave, within the model's bounds."""
    reserve_soc: Share = 0.0
    """A vehicle charges to this at once, under any policy, and is never discharged below it."""
    charge_points: list[str] = Field(default_factory=list)
    """The groups of charge points that its drivers use. By default all."""
    notice_h: NotNegative = 24.0
    """How long before a stay the aggregator learns of it."""
    honesty: Honesty = Honesty()
    """How they break their word."""
    past: Past = Past()
    """Their charge, wear and record at the start."""

    @property
    def windows(self) -> list[Window]:
        """Visitors have none of their own, and take the open bounds of `home`."""
        return self.stays or PATTERNS.get(self.pattern, PATTERNS["home"])

    @property
    def has_visitors(self) -> bool:
        """Whether each stay is another vehicle's."""
        return self.pattern == "public" or self.habits is not None

    @property
    def stays_a_day(self) -> float:
        if self.habits:
            return self.vehicles * sum(map(sum, self.habits.arrivals)) / 7
        return self.vehicles * (1 if self.pattern == "public" else len(self.windows))

    @model_validator(mode="before")
    @classmethod
    def _over_built_in_habits(cls, fleet: Any) -> Any:
        if not isinstance(fleet, dict) or fleet.get("pattern") != "acn_workplace":
            return fleet
        merged = dict(fleet)
        for key, table in built_in_habits(fleet["pattern"]).items():
            own = fleet.get(key) or {}
            merged[key] = table | own if isinstance(own, dict) else own
        return merged

    @model_validator(mode="before")
    @classmethod
    def _sized_one_way(cls, fleet: Any) -> Any:
        if not isinstance(fleet, dict) or fleet.get("share") is None:
            return fleet
        if fleet.get("vehicles"):
            raise ValueError("it has both vehicles and share: remove one of them")
        return fleet | {"vehicles": 0}

    @field_validator("buses", mode="wrap")
    @classmethod
    def _loads_or_a_list(cls, buses: Any, check: Any) -> Any:
        try:
            return check(buses)
        except ValidationError:
            raise ValueError(f'got {buses!r:.40}: give "loads", or a list of buses') from None

    def _broken_bookings(self) -> set[str]:
        breaches = ("no_show", "late_arrival", "unannounced")
        return {f"honesty.{name}" for name in breaches if getattr(self.honesty, name)}

    def _check_fitted(self) -> None:
        if self.habits is None:
            raise ValueError("the fitted pattern needs habits: `cosim calibrate` writes them")
        unused = {"stays", "visits", "daily_km", "daily_sd_km", "notice_h"}
        unused |= {"models", "target_soc", "reserve_soc"} if self.batteries == "ideal" else set()
        changed = set(self.model_dump(include=unused, exclude_defaults=True))
        changed |= self._broken_bookings()
        changed |= {"past.soc"} if self.past.soc is not None else set()
        if changed:
            ideal = ' and batteries = "ideal"' * (self.batteries == "ideal")
            raise ValueError(f"{min(changed)} has no effect with habits{ideal}: remove it")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(self.models.values()):
            raise ValueError("models needs at least one weight above 0")
        if self.past.days * self.stays_a_day > MAX_STAYS:
            raise ValueError(f"past.days gives more than {MAX_STAYS:,} stays to draw: lower it")
        targets = [self.target_soc if s.target_soc is None else s.target_soc for s in self.windows]
        if self.reserve_soc > min(targets):
            raise ValueError(
                f"reserve_soc ({self.reserve_soc}) is above target_soc ({min(targets)}): lower it"
            )
        if self.pattern in ("fitted", "acn_workplace"):
            self._check_fitted()
            return self
        if self.habits or self.batteries == "ideal":
            raise ValueError('habits and ideal batteries need pattern = "fitted": set that')
        if self.pattern == "public":
            if self.stays:
                raise ValueError("the public pattern takes visits, not stays: remove one of them")
            if breaches := self._broken_bookings():
                raise ValueError(
                    f"{min(breaches)} has no effect on visitors, who book nothing: remove it"
                )
            return self
        if self.visits != Visits():
            raise ValueError('visits applies to pattern = "public" only: set that, or remove it')
        for stay, target_soc in zip(self.windows, targets, strict=True):
            if stay.max_soc < target_soc:
                raise ValueError("a stay's max_soc is below its target_soc: lower the target")
        next_arrivals = [stay.arrival_h for stay in self.windows[1:]]
        next_arrivals.append(self.windows[0].arrival_h + 24)
        if any(s.leaves_h > after for s, after in zip(self.windows, next_arrivals, strict=True)):
            raise ValueError(
                "stays overlap: list them in order, each ending before the next starts"
            )
        return self
