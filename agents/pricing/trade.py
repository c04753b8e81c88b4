"""The trading problem, and what a schedule for it is worth."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agents.pricing.site import MeterCharges
from cosim.policy.observations import AggregatorObservation
from cosim.policy.tasks import Tasks

# Energy is in kW x periods, so that a period at 1 kW moves 1.
VEHICLE = np.dtype(
    [
        ("first", "i8"),  # it is there for the whole periods from `first` up to `end`
        ("end", "i8"),
        ("tail", "f8"),  # and for this share of period `end`, in which it can only charge
        ("stored", "f8"),
        ("target", "f8"),
        ("low", "f8"),
        ("high", "f8"),
        ("charge_kw", "f8"),
        ("discharge_kw", "f8"),
        ("charge_efficiency", "f8"),
        ("discharge_efficiency", "f8"),
    ]
)


def todays_stays(now: AggregatorObservation) -> AggregatorObservation:
    """The view cut down to the rest of the day, and on until the stays that begin in it end."""
    expected, horizon_h = now.expected, now.horizon * now.step_h
    begins_today = expected.arrival_h < now.time_h + now.periods_left_in_day * now.step_h
    expected = expected[
        begins_today & (expected.declared_departure_h <= now.time_h + horizon_h + 1e-9)
    ]
    last_h = np.concatenate([now.vehicles.declared_departure_h, expected.declared_departure_h]).max(
        initial=0
    )
    periods = max(now.periods_left_in_day, math.ceil((last_h - now.time_h) / now.step_h - 1e-9))
    return replace(now, _expected=expected, base_load_kw=now.base_load_kw[:periods])


def vehicles_of(tasks: Tasks) -> np.ndarray:
    """A vehicle that arrives within a period starts with the next."""
    vehicles = np.zeros(len(tasks), VEHICLE)
    vehicles["first"] = first = np.ceil(tasks.start_h / tasks.step_h - 1e-9)
    leaves = np.maximum(tasks.end_h / tasks.step_h, first)
    vehicles["end"] = end = np.floor(leaves + 1e-9)
    vehicles["tail"] = np.where(leaves - end > 1e-9, leaves - end, 0)
    for name, kwh in (
        ("stored", tasks.stored_kwh),
        ("low", tasks.min_kwh),
        ("high", tasks.max_kwh),
    ):
        vehicles[name] = kwh / tasks.step_h
    reachable = (
        vehicles["stored"] + (leaves - first) * tasks.max_charge_kw * tasks.charge_efficiency
    )
    vehicles["target"] = np.minimum(tasks.target_kwh / tasks.step_h, reachable)
    vehicles["charge_kw"], vehicles["discharge_kw"] = tasks.max_charge_kw, tasks.max_discharge_kw
    vehicles["charge_efficiency"] = tasks.charge_efficiency
    vehicles["discharge_efficiency"] = tasks.discharge_efficiency
    return vehicles


@dataclass(frozen=True)
class Trade:
    """Choose each vehicle's kW in each period (a schedule has a row a vehicle) to minimise, in
    this order of importance:

        power beyond the site limit; drivers' shortfall; the load's range beyond `max_range_kw`;
        buy x charging - sell x discharging, and the meter's other charges; the load's range.

    The range is peak less valley of base load plus fleet, with the periods that are already past.
    """

    vehicles: np.ndarray
    buy: np.ndarray
    sell: np.ndarray
    base_load_kw: np.ndarray
    on_off: bool
    max_range_kw: float = math.inf
    past_peak_kw: float = -math.inf
    past_valley_kw: float = math.inf
    limit_kw: np.ndarray | float = math.inf
    export_limit_kw: np.ndarray | None = None
    """By default the same as `limit_kw`."""
    meter: MeterCharges | None = None

    @cached_property
    def bounds_kw(self) -> tuple[np.ndarray, np.ndarray]:
        """The fleet's least and most power in each period."""
        export_kw = self.limit_kw if self.export_limit_kw is None else self.export_limit_kw
        return -np.full(len(self.buy), export_kw), np.full(len(self.buy), self.limit_kw)

    @cached_property
    def price_scale(self) -> float:
        return float(np.abs([self.buy, self.sell]).max()) or 1.0

    @property
    def range_cost(self) -> float:
        return 1e-5 * self.price_scale

    @property
    def breach_cost(self) -> float:
        peak_cost = float(self.meter.peak_cost.sum()) if self.meter else 0.0
        return 4 * (len(self.buy) * self.price_scale + peak_cost)

    @property
    def shortfall_cost(self) -> float:
        return 4 * self.breach_cost

    @property
    def overload_cost(self) -> float:
        return 4 * self.shortfall_cost

    def money(self, schedule_kw: np.ndarray) -> np.ndarray:
        """By vehicle, in price x kW x periods."""
        return schedule_kw.clip(min=0) @ self.buy + schedule_kw.clip(max=0) @ self.sell

    def own_costs(self, vehicles: np.ndarray, schedule_kw: np.ndarray) -> np.ndarray:
        """Money and the cost of shortfall, by vehicle."""
        gain = (
            schedule_kw.clip(min=0).sum(axis=1) * vehicles["charge_efficiency"]
            + schedule_kw.clip(max=0).sum(axis=1) / vehicles["discharge_efficiency"]
        )
        shortfall = (vehicles["target"] - vehicles["stored"] - gain - 1e-7).clip(min=0)
        return self.money(schedule_kw) + self.shortfall_cost * shortfall

    def range_kw(self, fleet_kw: np.ndarray) -> float:
        load_kw = self.base_load_kw + fleet_kw
        return float(
            max(load_kw.max(), self.past_peak_kw) - min(load_kw.min(), self.past_valley_kw)
        )

    def overload_kw(self, fleet_kw: np.ndarray) -> float:
        """Summed over the periods."""
        return float(np.abs(fleet_kw - fleet_kw.clip(*self.bounds_kw)).sum())

    def objective(self, schedule_kw: np.ndarray) -> float:
        fleet_kw = schedule_kw.sum(axis=0)
        range_kw = self.range_kw(fleet_kw)
        return float(
            self.own_costs(self.vehicles, schedule_kw).sum()
            + (self.meter.cost(fleet_kw) if self.meter else 0.0)
            + self.range_cost * range_kw
            + self.breach_cost * max(range_kw - self.max_range_kw, 0)
            + self.overload_cost * self.overload_kw(fleet_kw)
        )
