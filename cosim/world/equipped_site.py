"""An aggregator's premises with more than ideal chargers under one limit."""

import math
from typing import Any, Literal

import numpy as np
import simpy

from cosim.base.timeline import NEVER, Timeline
from cosim.behaviour.stays import Stays
from cosim.behaviour.streams import Streams
from cosim.policy.battery_tables import TAPER_FLOOR
from cosim.policy.calls import PolicyCaller, as_numbers
from cosim.policy.observations import AggregatorObservation, SiteObservation
from cosim.policy.roles import AggregatorPolicy
from cosim.policy.sure_ratings import with_sure_ratings
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.schema import Forecast
from cosim.world.aggregator import AggregatorSite
from cosim.world.charge_points import Choices, Wiring, places_of
from cosim.world.site_forecasts import FeederRows, SiteForecasts
from cosim.world.site_meter import SiteMeter
from cosim.world.tariff import Tariff
from cosim.world.wired_chargers import WiredChargers


class EquippedSite(AggregatorSite):
    """`power_kw` stays the vehicles'. `meter_kw` and `energy_cost` are the whole meter's."""

    chargers: WiredChargers
    policy: AggregatorPolicy

    def __init__(
        self,
        env: simpy.Environment,
        timeline: Timeline,
        settings: Aggregator,
        caller: PolicyCaller,
        stays: Stays,
        tariff: Tariff,
        forecast: Forecast,
        logged_groups: np.ndarray | None,
        streams: Streams,
    ) -> None:
        assert isinstance(caller.policy, AggregatorPolicy)
        wiring = self.wiring = Wiring.of(settings)
        meter = self.meter = SiteMeter(caller.agent, settings, timeline, tariff.billing)
        past_target = caller.policy.charges_past_target
        chargers = WiredChargers(
            stays.vehicles, len(stays.rows), timeline, past_target, wiring, meter
        )
        super().__init__(
            env, timeline, settings, caller, stays, tariff, forecast.is_perfect, chargers
        )
        self.meter_kw, self.energy_cost = meter.meter_kw, meter.energy_cost
        self.choices = Choices(stays, settings, wiring, logged_groups, streams)
        self.places = places_of(stays.rows, self.choices)
        self.forecasts = SiteForecasts(settings, meter, wiring, forecast, timeline, streams)
        self._told_groups = self.places.used if forecast.is_perfect else self.places.booked
        self._by_stay |= self.ratings_at(self.places.used)
        self._booked_by_stay = self._by_stay | self.ratings_at(self._told_groups)
        self._raise_floors([fleet.reserve_soc for fleet in settings.fleets.values()])

    @property
    def demand_cost(self) -> float:
        return self.meter.peaks.cost

    def tell_ports_apart(self, columns: np.ndarray, ports: int) -> None:
        """Makes each group of charge points at each port a kind of its own, before the run."""
        for by_stay, group in (
            (self._by_stay, self.places.used),
            (self._booked_by_stay, self._told_groups),
        ):
            by_stay["charge_point"] = group * ports + columns[self._vehicle, group]

    def ratings_at(
        self, group: np.ndarray, stays: np.ndarray | slice = slice(None)
    ) -> dict[str, np.ndarray]:
        """Each stay's battery at this charge point, whose rating it may share."""
        specs, point_kw = self.stays.vehicles[self._vehicle[stays]], self.wiring.max_kw[group]
        rating_kw = np.minimum(specs["max_charge_kw"], point_kw)
        # It slows only from where its own curve falls below the point's rating.
        later = np.minimum((1 - rating_kw / specs["max_charge_kw"]) / (1 - TAPER_FLOOR), 1)
        return {
            "charge_point": group,
            "max_charge_kw": rating_kw,
            "max_discharge_kw": np.minimum(specs["max_discharge_kw"], point_kw),
            "taper_from_kwh": specs["capacity_kwh"]
            - (1 - later) * (specs["capacity_kwh"] - specs["taper_from_kwh"]),
        }

    def batteries_at(self, group: np.ndarray, stays: np.ndarray) -> np.ndarray:
        """As `batteries_in`, at these charge points."""
        batteries = self.batteries_in(stays)
        for name, column in self.ratings_at(group, stays).items():
            batteries[name] = column
        return batteries

    def groups_of(self, ledger: np.ndarray) -> np.ndarray:
        """The group of charge points at which each row was metered."""
        return self.places.taken[ledger["visit"]]

    def heed(self, feeder: FeederRows) -> None:
        """Takes the feeder's limits for the period that is about to begin."""
        self.chargers.heed(self.forecasts.heed(feeder))

    def observe(self, shared: dict[str, Any], looks_ahead: bool) -> AggregatorObservation:
        now = super().observe(shared, looks_ahead)
        return with_sure_ratings(now) if self.policy.sure_ratings else now

    def read_meter(self) -> None:
        super().read_meter()
        if self._slot < len(self.billing.period):
            before = self.meter.room_kw()
            self.meter.enter_slot(self._slot)
            if self.now_ms % self.timeline.step_ms:
                if self.meter.room_kw() != before:
                    self.chargers.ask_again()
                self._share()

    def set_powers(self, method: str, now: SiteObservation, *arguments: float) -> None:
        super().set_powers(method, now, *arguments)
        self.meter.vehicles_have_plan = method == "regulate" or now.plan_kw is not None
        if self.meter.battery:
            self.meter.battery_request_kw = self._battery_request_kw(now)
        self._share_ms = NEVER
        self._share()

    def _battery_request_kw(self, now: SiteObservation) -> float | None:
        answer = self.caller.call("battery_kw", now.time_h, now)
        if answer is None:
            return None
        power_kw, fault = as_numbers(answer)
        if fault:
            remedy = "Return one finite number, the battery's kW, or None for the plain rule"
            raise self.caller.misuse("battery_kw", now.time_h, f"{fault}. {remedy}")
        return float(power_kw)

    def _site_fields(self, shared: dict[str, Any]) -> dict[str, Any]:
        self.chargers.close_stretch(self.now_ms)
        facts = self.forecasts.facts(shared["period"], shared["price_per_kwh"])
        return super()._site_fields(shared) | {
            "site_limit_kw": facts.room_kw.item(0),
            "_facts": facts,
        }

    def _request(self, requested_kw: np.ndarray, method: str) -> None:
        self.chargers.shares_by = self._checked_way(method)
        self.chargers.rounds_up = bool(self.policy.rounds_up)
        self.chargers.set_all(requested_kw, self.now_ms)

    def _tell(
        self,
        kind: Literal["plug_in", "unplug", "declare"],
        visit: int,
        power_kw: float = 0.0,
        declared_departure_h: float = math.inf,
    ) -> None:
        if self.now_ms % self.timeline.step_ms:
            if self._needs_reaction():
                self._react(kind, visit, power_kw, declared_departure_h)
            self._share_at(min(max(self.chargers.next_sharing_ms(), self.now_ms), self._share_ms))

    def _bill(self, slot: int, net_kwh: float) -> None:
        """The meter has done so."""

    def _finds_charger(self, stay: int) -> bool:
        return bool(self.places.taken[stay] >= 0)

    def _admitted(self) -> np.ndarray:
        return self.places.taken >= 0

    def _raise_floors(self, reserve_soc: list[float]) -> None:
        """To a charger and a policy, the reserve is the lowest charge. A trip may go below it."""
        self.chargers.has_reserves = any(reserve_soc)
        batteries, firsts = self.chargers.batteries, self.stays.first_vehicles
        for soc, first, end in zip(reserve_soc, firsts, (*firsts[1:], None), strict=False):
            own = batteries[first:end]
            own["min_kwh"] = np.clip(soc * own["capacity_kwh"], own["min_kwh"], own["max_kwh"])
