"""The scenario section of an aggregator."""

from typing import Annotated, Any, Self

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from cosim.base.ranges import NotNegative, Positive
from cosim.scenario.equipment import ChargePoints, Circuit, SiteBattery
from cosim.scenario.failures import Failures
from cosim.scenario.fleets import Fleet
from cosim.scenario.logs import Log
from cosim.scenario.section import Name, PolicyChoice, Section
from cosim.scenario.series import Series

_LIMIT: TypeAdapter[float] = TypeAdapter(NotNegative)


class Aggregator(Section):
    """Chargers under one policy: at one bus, or at its drivers' homes."""

    bus: int | str | None = None
    """Its bus, by the network's own name or number. Needed with a grid, unless all its fleets have
    `buses`."""
    policy: PolicyChoice = PolicyChoice(name="uncontrolled")
    """Who decides each vehicle's power."""
    site_limit_kw: Series | NotNegative | None = None
    """The most that it may import at the meter, at any instant."""
    export_limit_kw: Series | NotNegative | None = None
    """The most that it may export. By default the site limit."""
    building_kw: Series | None = None
    """Other load behind the same meter."""
    solar_kw: Series | None = None
    """Generation behind it. It is curtailed only where export would pass its limit."""
    export_per_kwh: Series | None = None
    """What export earns. By default the grid's price."""
    demand_charge_per_kw: NotNegative = 0.0
    """On each calendar month's highest mean import over a clock quarter hour."""
    battery: SiteBattery | None = None
    chargers: Annotated[int, Field(ge=0)] | None = None
    """How many vehicles can be plugged in, without `charge_points`. A driver who finds none free
    drives on."""
    failures: Failures | None = None
    """Of each of its `chargers` or homes' points, or of all `charge_points` that give none."""
    phase_voltage_v: Positive = 230.0
    """From line to neutral. It turns power into current."""
    circuits: dict[Name, Circuit] = Field(default_factory=dict)
    charge_points: dict[Name, ChargePoints] = Field(default_factory=dict)
    network_limits: bool = False
    """Give its policy the feeder's branch and voltage limits, in `now.limits`."""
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

    @property
    def is_plain(self) -> bool:
        """Whether it is vehicles on ideal chargers, under one constant limit and one price."""
        extras = (self.building_kw, self.solar_kw, self.export_per_kwh, self.demand_charge_per_kw)
        return not (
            any(extras)
            or self.battery
            or self.network_limits
            or self.charge_points
            or self.failures
            or isinstance(self.site_limit_kw, Series)
            or self.export_limit_kw not in (None, self.site_limit_kw)
            or any(fleet.reserve_soc for fleet in self.fleets.values())
        )

    @property
    def point_groups(self) -> dict[str, ChargePoints]:
        """Its charge points, each with its failures. Without any, one nameless group."""
        groups = self.charge_points or {"": ChargePoints(count=self.chargers)}
        if not self.failures:
            return groups
        return {
            name: each.model_copy(update={"failures": each.failures or self.failures})
            for name, each in groups.items()
        }

    @property
    def can_fail(self) -> bool:
        return bool(self.failures) or any(each.failures for each in self.charge_points.values())

    @property
    def is_spread(self) -> bool:
        """Whether vehicles charge at homes, where a charge point is on one line by default."""
        return any(fleet.buses for fleet in self.fleets.values())

    @field_validator("site_limit_kw", "export_limit_kw", mode="wrap")
    @classmethod
    def _number_or_series(cls, limit: Any, _: Any, info: ValidationInfo) -> Any:
        """A number stays one, and an error speaks only of the form that was given."""
        if isinstance(limit, dict | list | Series):
            return Series.model_validate(limit, context=info.context)
        return None if limit is None else _LIMIT.validate_python(limit, strict=True)

    @model_validator(mode="after")
    def _has_drivers(self) -> Self:
        if not self.fleets and not self.log:
            raise ValueError(
                "it has no drivers: add a table under fleets, or a log. `vehicles = 0` is none"
            )
        return self
