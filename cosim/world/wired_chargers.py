"""Chargers on circuits, behind a meter that they share."""

import math

import numpy as np

from cosim.base import fitting
from cosim.base.timeline import Timeline
from cosim.policy.limits import Limits, connection_row
from cosim.world import commands, granting, physics, sharing
from cosim.world.charge_points import Wiring
from cosim.world.chargers import EXACT_SHARING, Chargers
from cosim.world.granting import (
    BY_GAIN,
    BY_ROW,
    HANDED_KW,
    IS_URGENT,
    MIN_KW,
    POWER_KW,
    RANK,
    WANTED_KW,
)
from cosim.world.site_battery import TICK_H
from cosim.world.site_meter import SiteMeter

_NOBODY = np.zeros(0, np.int64)
_REQUESTS = {None: granting.STAYS_CUT, sharing.BY_REQUEST: granting.STAYS}


class WiredChargers(Chargers):
    """Holds every limit at every instant, by fitting all set points anew whenever one may change.

    `share` does that. It must follow every event and command, and come again when it says.
    """

    keeps_rows_steady = True

    def __init__(
        self,
        specs: np.ndarray,
        visits: int,
        timeline: Timeline,
        past_target: bool,
        wiring: Wiring,
        meter: SiteMeter,
    ) -> None:
        super().__init__(specs, visits, None, timeline.step_ms, past_target)
        self.wiring, self.meter, self.rounds_up = wiring, meter, False
        self._point = self.batteries["charge_point"]
        self._can_feed_in = bool(specs["max_discharge_kw"].any())
        self.has_reserves = False
        self._by_point, self._min_kw = wiring.coefficients, wiring.min_kw
        self._lines = slice(1, len(wiring.limit_names))
        self._feeder_base = self._feeder_bound = np.zeros(0)
        self.peak_a = np.zeros((timeline.periods, len(wiring.limit_a)))
        """The highest current on each line of each circuit, by period."""
        self.held_ms = np.zeros((visits, 2 + len(wiring.circuits)), np.int64)
        """By visit, how long the connection, each circuit and the feeder held it back."""
        self._asked_kw, self._standing_kw = np.zeros((2, len(specs)))
        """By battery: the policy's request, and that which stands after sharing."""
        self._load, self._bound = (
            np.zeros(len(wiring.limit_names), complex),
            np.append(0.0, wiring.limit_a),
        )
        self._has_least, self._room_kw, self._feeds_in = wiring.min_kw.any(), math.inf, False
        self._current_a = np.zeros(len(wiring.limit_a))
        self._held, self._stops = _NOBODY, np.empty(len(specs), np.int64)
        """The visits of the last sharing, and the limit that holds each back."""
        self._closed_ms, self._slot_kwh = 0, 0.0

    @property
    def spare_kw(self) -> float:
        return max(self._room_kw - self._charging_kw + self._discharging_kw, 0.0)

    def spare_for_kw(self, visit: int) -> float:
        if not self.is_connected[visit] or len(self._bound) == 1:
            return self.spare_kw
        coefficients = self._coefficients(self.battery_of[visit])
        return fitting.spare_kw(self._load, self._heeded_bound(), coefficients, 1.0)[0]

    def heed(self, limits: Limits) -> None:
        """Takes a feeder's rows. No power is handed on beyond them, but no request is cut."""
        first = self._lines.stop
        self._by_point, self._min_kw = limits._by_point.copy(), limits._min_kw.copy()
        self._feeder_base, self._feeder_bound = (
            limits.base[first:, 0],
            limits.bound[first:, 0].copy(),
        )
        self._load = np.append(self._load[:first], self._feeder_base)
        self._bound = np.append(self._bound[:first], np.full(len(limits) - first, np.inf))

    def next_sharing_ms(self) -> int:
        """The earliest that is worth the work: a large site waits a little, where that is safe."""
        if self.count <= EXACT_SHARING or self._feeds_in or self.meter.battery:
            return self._closed_ms
        return self._closed_ms + 1000 * self.count // EXACT_SHARING

    def connect(self, visit: int, battery: int, now_ms: int) -> None:
        super().connect(visit, battery, now_ms)
        self._asked_kw[battery] = self._standing_kw[battery] = 0.0

    def disconnect(self, visit: int, now_ms: int) -> float:
        before_kw = super().disconnect(visit, now_ms)
        if before_kw:  # before the first period, a feeder's coefficients are not known yet
            self._load -= before_kw * self._coefficients(self.battery_of[visit])
        return before_kw

    def requests_kw(self) -> np.ndarray:
        return self._asked_kw[self.battery_of[self.connected()]]

    def set_all(self, requested_kw: np.ndarray, now_ms: int) -> None:
        batteries = self._settled_for_commands(now_ms)
        self._asked_kw[batteries] = self._standing_kw[batteries] = requested_kw

    def ask_again(self) -> None:
        """Lets the requests that were cut stand in full, since the room has changed."""
        batteries = self.battery_of[self.connected()]
        self._standing_kw[batteries] = self._asked_kw[batteries]

    def set_one(self, visit: int, requested_kw: float, now_ms: int) -> None:
        """Where set points stand, it gets only what the others leave."""
        battery = self.battery_of.item(visit)
        self._asked_kw[battery] = self._standing_kw[battery] = requested_kw
        self._feeds_in |= requested_kw < 0
        if self.shares_by and self.next_sharing_ms() <= now_ms:
            return
        self.settle_one(visit, now_ms)
        before_kw = self.setpoint_kw.item(battery)
        low_kw = min(before_kw - self._spare_kw(battery, -1.0), 0.0)
        high_kw = max(before_kw + self._spare_kw(battery, 1.0), 0.0)
        power_kw = commands.command(self.batteries, battery, requested_kw, low_kw, high_kw, 0.0)
        if not self.shares_by:
            self._standing_kw[battery] = power_kw
        if abs(power_kw) < self._min_kw[self._point[battery]]:
            self.setpoint_kw[battery] = power_kw = 0.0  # until `share` has had its say
        self._load += (power_kw - before_kw) * self._coefficients(battery)
        self._account(before_kw, power_kw, now_ms)
        if self.next_sharing_ms() > now_ms:
            self._current_a = np.maximum(self._current_a, np.abs(self._load[self._lines]))

    def share(self, now_ms: int) -> int:
        indices = self.close_stretch(now_ms)
        if not len(indices):
            self._unload()
            self._charging_kw = self._discharging_kw = self._current_a[:] = 0.0
            self._held = _NOBODY
            return now_ms + self.meter.steady_ms(0.0)
        wishes = self._fitted(indices, now_ms, TICK_H)
        if self._feeds_in and self._relies_on_offsets(indices, wishes[POWER_KW]):
            wishes = self._fitted(indices, now_ms, self._hours_left(now_ms))
        easing_ms = self._commit(indices, wishes)

        wait_ms = self.meter.steady_ms(self._charging_kw - self._discharging_kw)
        if self._charging_kw or self._discharging_kw:
            wait_ms = min(wait_ms, max((math.floor if self._feeds_in else math.ceil)(easing_ms), 1))
        return max(now_ms + wait_ms, self.next_sharing_ms())

    def close_stretch(self, now_ms: int) -> np.ndarray:
        """Brings batteries and meter up to now. Returns the connected batteries' indices."""
        indices = self.settle_all(now_ms, closes_rows=False)
        if (length_ms := now_ms - self._closed_ms) > 0:
            slot_kwh, _ = physics.metered(self._ledger, self._metered_rows, self._rows)
            self.meter.close_stretch(now_ms, slot_kwh - self._slot_kwh)
            peak_a = self.peak_a[self._closed_ms // self._step_ms]
            granting.note_stretch(
                self.held_ms, self._held, self._stops, length_ms, peak_a, self._current_a
            )
            self._closed_ms, self._slot_kwh = now_ms, slot_kwh
        return indices

    def read_meter(self, now_ms: int) -> tuple[float, float]:
        self.close_stretch(now_ms)
        self._slot_kwh = 0.0
        return super().read_meter(now_ms)

    def _unload(self) -> None:
        self._room_kw, export_room_kw = self.meter.room_kw()
        self._load.fill(0)
        if len(self._feeder_base):
            self._load[self._lines.stop :] = self._feeder_base
        self._load[0], self._bound[0] = connection_row(self._room_kw, export_room_kw)

    def _heeded_bound(self) -> np.ndarray:
        if not len(self._feeder_bound):
            return self._bound
        first = self._lines.stop
        feeder_bound = np.maximum(self._feeder_bound, np.abs(self._load[first:]))
        return np.concatenate([self._bound[:first], feeder_bound])

    def _fitted(self, indices: np.ndarray, now_ms: int, taper_steady_h: float) -> np.ndarray:
        """`granting.wishes`, with the powers that fit."""
        # Where not all can be on, those that have had the least are.
        order = sharing.ORDER_NUMBERS.get(self.shares_by, BY_GAIN if self._has_least else BY_ROW)
        wishes, self._feeds_in = granting.wishes(
            self.batteries,
            indices,
            self.visits,
            self.due_ms,
            self._standing_kw,
            self._min_kw,
            self.rounds_up,
            self._can_feed_in,
            order,
            now_ms,
            taper_steady_h,
        )
        self._unload()

        place = fitting.fill_in_order if order >= 0 else fitting.scale_together
        line = wishes[RANK].argsort(kind="stable")
        limits = self._point[indices], self._by_point, self._load, self._bound
        power_kw, wanted_kw, least_kw = wishes[POWER_KW], wishes[WANTED_KW], wishes[MIN_KW]
        if self.has_reserves and np.count_nonzero(wishes[IS_URGENT]):
            is_urgent = wishes[IS_URGENT][line] > 0
            place(power_kw, wanted_kw, least_kw, line[is_urgent], *limits)
            place(power_kw, wanted_kw, least_kw, line[~is_urgent], *limits)
            if self._feeds_in:  # which makes room for them
                fitting.fill_in_order(power_kw, wanted_kw, least_kw, line[is_urgent], *limits)
        else:
            place(power_kw, wanted_kw, least_kw, line, *limits)
        if order >= 0:
            place(power_kw, wishes[HANDED_KW], least_kw, line, *limits[:-1], self._heeded_bound())
        return wishes

    def _commit(self, indices: np.ndarray, wishes: np.ndarray) -> float:
        """Returns `physics.easing_in_ms`."""
        self._charging_kw, self._discharging_kw, easing_ms = granting.grant(
            self.batteries,
            indices,
            wishes,
            self._asked_kw,
            self._standing_kw,
            _REQUESTS.get(self.shares_by, granting.KEEPS_WHAT_IS_HANDED_ON),
            self._by_point,
            self._load,
            self._heeded_bound(),
            self._stops,
        )
        self._current_a, self._held = np.abs(self._load[self._lines]), self.connected()
        return easing_ms

    def _relies_on_offsets(self, indices: np.ndarray, power_kw: np.ndarray) -> bool:
        """Whether a limit could break as a battery tapers."""
        batteries = self.batteries[indices]
        if not ((batteries["taper_from_kwh"] < batteries["ceiling_kwh"]) & (power_kw > 0)).any():
            return False
        coefficients = self._by_point[batteries["charge_point"]]
        drawn = np.maximum(power_kw, 0) @ coefficients
        return bool(
            (np.abs(self._load - drawn) > self._bound + fitting.SLACK).any()
            or (np.abs(drawn[1:]) > self._bound[1:] + fitting.SLACK).any()
        )

    def _coefficients(self, battery: int) -> np.ndarray:
        return self._by_point[self._point[battery]]

    def _spare_kw(self, battery: int, direction: float) -> float:
        return fitting.spare_kw(self._load, self._bound, self._coefficients(battery), direction)[0]
