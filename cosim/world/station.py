"""A swap station: its stock, its queue, and every battery that passes through it."""

import math
from collections import deque
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from cosim.base.timeline import DAY_MS, HOUR_MS, NEVER, Timeline, to_ms
from cosim.behaviour.stays import battery_specs
from cosim.policy.battery_tables import Batteries
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import SiteObservation, StationObservation, read_only
from cosim.scenario.fleets import VehicleModel
from cosim.scenario.schema import Forecast
from cosim.scenario.stations import Station
from cosim.world import physics
from cosim.world.billing import Billing
from cosim.world.clock import Instant, Phase
from cosim.world.racks import Racks
from cosim.world.site import Site, battery_columns

SWAP = np.dtype(
    [
        ("served_ms", "i8"),
        ("gave_up_ms", "i8"),
        ("battery_out", "i8"),
        ("battery_in", "i8"),
        ("battery_in_kwh", "f8"),
    ]
)


class StationSite(Site):
    """Batteries are numbered with the spares first, then one in each vehicle.

    A visit to its chargers runs from when a battery that was handed in gets a rack until it is
    full, and has the request's number. A full battery joins the stock, and is never discharged.
    """

    chargers: Racks

    def __init__(
        self,
        env: simpy.Environment,
        timeline: Timeline,
        settings: Station,
        caller: PolicyCaller,
        model: VehicleModel,
        requests: np.ndarray,
        forecast: Forecast,
        billing: Billing,
    ) -> None:
        self.spec = battery_specs([model], target_soc=1.0)[0]
        specs = np.full(settings.spares + settings.vehicles, self.spec)
        racks = Racks(
            specs, len(requests), settings.site_limit_kw, timeline.step_ms, settings.max_reversals
        )
        super().__init__(env, timeline, settings, caller, racks, billing)
        self.requests, self.spares = requests, settings.spares
        self.racks, self.racks_down = settings.racks or math.inf, 0
        self.backlog: deque[int] = deque()
        """The requests whose batteries wait for a rack."""
        self.day_end_stock: list[int] = []
        self.swaps = np.full(len(requests), np.array((NEVER, NEVER, -1, -1, np.nan), SWAP))
        self.stock = deque(range(settings.spares))
        self.battery_in = np.arange(settings.spares, len(specs))
        """By vehicle."""
        self.counts |= {
            name: np.zeros(timeline.periods, dtype=int) for name in ("stock", "waiting")
        }
        self._queue: deque[int] = deque()
        self._patience_ms = int(to_ms(settings.patience_h))
        self._arrived = self._period_end_ms = 0
        self._watched_ms = np.full(len(requests), NEVER)

        errs = 0.0 if forecast.is_perfect else 1.0
        self._time_error_ms = int(to_ms(errs * forecast.swap_time_error_h))
        shift_ms = (requests["time_error"] * self._time_error_ms).astype(np.int64)
        self._forecast_ms = requests["arrival_ms"] + shift_ms
        self._charge_bias = 1 + errs * forecast.swap_charge_error * requests["charge_error"]
        self._set_out_kwh = np.full(len(requests), self.spec["max_kwh"])
        """The charge with which the trip to each request begins."""
        env.process(self._drivers())

    def observe(self, shared: dict[str, Any], looks_ahead: bool) -> StationObservation:
        chargers, racked = self.chargers, self.chargers.connected()
        left, discharging = chargers.reversal_state(chargers.battery_of[racked], self.now_ms)
        in_line = self.swaps[np.array(self.backlog, dtype=int)]
        return StationObservation(
            **shared,
            **self._site_fields(shared),
            _connected=Batteries(
                **battery_columns(chargers.batteries.take(chargers.battery_of[racked])),
                id=read_only(racked.copy()),
                arrival_h=read_only(chargers.visits["start_ms"][racked] / HOUR_MS),
            ),
            _expected=self._expected() if looks_ahead else None,
            stock=len(self.stock),
            waiting=len(self._queue),
            spares=self.spares,
            racks=self.racks - self.racks_down,
            racks_down=self.racks_down,
            backlog=self._unracked(
                chargers.stored_kwh[in_line["battery_in"]], in_line["served_ms"]
            ),
            max_reversals=chargers.budget,
            reversals_left=read_only(left),
            discharging=read_only(discharging),
        )

    def decide(self, now: SiteObservation) -> None:
        self.counts["stock"][now.period] = len(self.stock)
        self.counts["waiting"][now.period] = len(self._queue)
        self._period_end_ms = (now.period + 1) * self.timeline.step_ms
        super().decide(now)

    def close_period(self, period: int) -> None:
        if self.now_ms // DAY_MS > len(self.day_end_stock):
            self.day_end_stock.append(len(self.stock))
        super().close_period(period)

    def _drivers(self) -> Generator[simpy.Event, None, None]:
        for request, arrival_ms in enumerate(self.requests["arrival_ms"].tolist()):
            if arrival_ms >= self.timeline.end_ms:
                return
            yield Instant(self.env, arrival_ms, Phase.SWAP_REQUEST)
            self._arrived = request + 1
            vehicle = self.requests["vehicle"][request]
            battery, stored_kwh = self.battery_in[vehicle], self.chargers.stored_kwh
            driven_kwh = stored_kwh[battery] - self.requests["trip_kwh"][request]
            stored_kwh[battery] = max(driven_kwh, self.spec["min_kwh"])
            self._queue.append(request)
            self._serve_queue()
            if self._queue:
                self.env.process(self._wait(request))

    def _wait(self, request: int) -> Generator[simpy.Event, None, None]:
        yield Instant(self.env, self.now_ms + self._patience_ms, Phase.GIVE_UP)
        # All are equally patient, so one who is still waiting is at the head of the queue.
        if self.swaps["served_ms"][request] == NEVER:
            self._queue.remove(request)
            self.swaps["gave_up_ms"][request] = self.now_ms
            vehicle = self.requests["vehicle"][request]
            later = request + 1 + np.flatnonzero(self.requests["vehicle"][request + 1 :] == vehicle)
            self._set_out_kwh[later[:1]] = self.chargers.stored_kwh[self.battery_in[vehicle]]

    def _serve_queue(self) -> None:
        """Fills free racks, and serves drivers while there is stock."""
        while True:
            if self.backlog and self.chargers.count < self.racks - self.racks_down:
                self._put_on_rack(self.backlog.popleft())
            elif self._queue and self.stock:
                request, full = self._queue.popleft(), self.stock.popleft()
                vehicle = self.requests["vehicle"][request]
                handed_in, self.battery_in[vehicle] = self.battery_in[vehicle], full
                stored_kwh = self.chargers.stored_kwh[handed_in]
                self.swaps[request] = self.now_ms, NEVER, full, handed_in, stored_kwh
                self.backlog.append(request)
            else:
                return

    def _put_on_rack(self, request: int) -> None:
        self.chargers.connect(request, self.swaps["battery_in"][request], self.now_ms)
        if not self._shelve_if_full(request):
            self._tell("plug_in", request)

    def _set_power(self, visit: int, power_kw: float) -> None:
        super()._set_power(visit, power_kw)
        self._watch(visit)

    def _request(self, requested_kw: np.ndarray, method: str) -> None:
        super()._request(requested_kw, method)
        self._watch_all()

    def _admit(self, visit: int) -> None:
        super()._admit(visit)
        self._watch(visit)

    def _share(self) -> None:
        super()._share()
        self._watch_all()

    def _watch_all(self) -> None:
        chargers, racked = self.chargers, self.chargers.connected()
        full_ms = physics.all_full_at_ms(chargers.batteries, chargers.battery_of[racked])
        for visit in racked[
            (full_ms <= self._period_end_ms) & (full_ms < self._watched_ms[racked])
        ].tolist():
            self._watch(visit)

    def _watch(self, visit: int) -> None:
        """Wakes when the battery is full, if its set point gets it there within the period."""
        full_ms = physics.full_at_ms(self.chargers.batteries, self.chargers.battery_of[visit])
        if full_ms <= self._period_end_ms and full_ms < self._watched_ms[visit]:
            self._watched_ms[visit] = full_ms
            wake = Instant(self.env, max(full_ms, self.now_ms), Phase.BATTERY_FULL)
            wake.callbacks.append(lambda _: self._check(visit))

    def _check(self, visit: int) -> None:
        self._watched_ms[visit] = NEVER
        if not self.chargers.is_connected[visit]:
            return
        self.chargers.settle_one(visit, self.now_ms)
        power_kw = self.chargers.setpoint_kw[self.chargers.battery_of[visit]]
        if self._shelve_if_full(visit):
            self._tell("unplug", visit, power_kw)
            self._serve_queue()
        else:  # its set point fell meanwhile
            self._watch(visit)

    def _shelve_if_full(self, visit: int) -> bool:
        battery = self.chargers.battery_of[visit]
        is_full = (
            self.chargers.stored_kwh[battery] >= self.spec["max_kwh"] - physics.FULL_WITHIN_KWH
        )
        if is_full:
            self.chargers.disconnect(visit, self.now_ms)
            self.stock.append(battery)
        return bool(is_full)

    def _expected(self) -> Batteries:
        until_ms = self.now_ms + self.timeline.horizon * self.timeline.step_ms
        last = np.searchsorted(self.requests["arrival_ms"], until_ms + self._time_error_ms)
        due = self._arrived + np.flatnonzero(self._forecast_ms[self._arrived : last] < until_ms)
        # Requests are numbered by true arrival, which the forecast's order must not give away.
        due = due[np.argsort(self._forecast_ms[due], kind="stable")]
        low_kwh, full_kwh = self.spec["min_kwh"], self.spec["max_kwh"]
        true_kwh = np.maximum(self._set_out_kwh[due] - self.requests["trip_kwh"][due], low_kwh)
        return self._unracked(
            np.clip(true_kwh * self._charge_bias[due], low_kwh, full_kwh),
            np.maximum(self._forecast_ms[due], self.now_ms),
        )

    def _unracked(self, stored_kwh: np.ndarray, arrival_ms: np.ndarray) -> Batteries:
        states = np.zeros(len(stored_kwh), physics.BATTERY)
        for name in self.spec.dtype.names:
            states[name] = self.spec[name]
        states["stored_kwh"] = stored_kwh
        return Batteries(
            **battery_columns(states),
            id=read_only(np.full(len(states), -1)),
            arrival_h=read_only(arrival_ms / HOUR_MS),
        )
