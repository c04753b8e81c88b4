"""One site's chargers: who is connected, at what power, and the record of it."""

import math

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER
from cosim.world import commands, physics, sharing

EXACT_SHARING = 256
"""A site with n times as many plugged in shares at every n-th event, which keeps events O(1)."""
_FEW_VISITS = 4096
"""To look through so many takes less time than to sort the newcomers in."""


class Chargers:
    """Holds net power within the site limit at every instant.

    An event costs O(1), unless it upsets a balance of charging against discharging at the limit.
    """

    keeps_rows_steady = False
    """Whether a row of the ledger has one power throughout, but for a step of taper."""

    def __init__(
        self,
        specs: np.ndarray,
        visits: int,
        limit_kw: float | None,
        step_ms: int,
        past_target: bool,
    ) -> None:
        self.batteries = np.zeros(len(specs), physics.BATTERY)
        _as_bytes(self.batteries)[:, : specs.itemsize] = _as_bytes(specs)  # its first fields
        self.batteries["stored_kwh"] = specs["initial_kwh"]
        self.specs, self._past_target = specs, past_target
        self.visits = np.zeros(visits, physics.VISIT)
        self.visits["start_ms"] = self.visits["end_ms"] = NEVER
        self.limit_kw = math.inf if limit_kw is None else float(limit_kw)
        self._beyond_kw = self.limit_kw * (1 + 1e-12) + 1e-9
        self.tapers = bool(np.count_nonzero(specs["taper_from_kwh"] < specs["max_kwh"]))
        self.count = 0
        self.is_resting = False
        """Set by the site while all requests are 0. A newcomer or a command ends it."""
        self.stored_kwh = self.batteries["stored_kwh"]
        self.setpoint_kw = self.batteries["setpoint_kw"]
        self._requested_kw = self.batteries["requested_kw"]
        self._rating_kw = self.batteries["max_charge_kw"]
        self.battery_of = self.visits["battery"]
        self.is_connected = np.zeros(visits, dtype=bool)

        self._step_ms = step_ms
        self._heap, self._easing_ms = np.empty(len(specs), np.int64), np.empty(len(specs))
        self._ledger = np.empty(1024 + 16 * visits, physics.LEDGER)  # only what is used costs
        self._rows = self._metered_rows = 0
        self._connected, self._newcomers = np.zeros(0, np.int64), list[int]()
        self._indices, self._has_changed = self._connected, False
        self._settled_ms: int | None = None
        self._charging_kw = self._discharging_kw = 0.0
        self._steady = False
        self.shares_by: str | None = None
        """As the policy says. If it is set, `share` must follow `set_all`, and when it is due."""
        self.due_ms = np.zeros(visits, np.int64)
        """By visit, when the policy is told that it will end."""
        self._is_contested, self._unshared_events, self._first_open_row = False, 0, 0
        self._is_spent = False
        """Whether the last sharing left nothing to hand on, and no set point has changed since."""

    @property
    def ledger(self) -> np.ndarray:
        return self._ledger[: self._rows]

    @property
    def spare_kw(self) -> float:
        spare_kw = self.limit_kw - self._charging_kw + self._discharging_kw
        return spare_kw if spare_kw > 0 else 0.0

    def spare_for_kw(self, visit: int) -> float:
        return self.spare_kw

    @property
    def hands_on(self) -> bool:
        """Whether all spare power goes to those that are below their targets."""
        return self.shares_by in sharing.ORDER_NUMBERS

    @property
    def _goes_on(self) -> bool:
        return self._past_target and not self.hands_on

    def connected(self) -> np.ndarray:
        """The visits under way, in row order. The array is the same until one comes or goes."""
        if self._has_changed:
            if len(self.is_connected) <= _FEW_VISITS:
                visits = self.is_connected.nonzero()[0]
            else:
                visits = self._connected
                if self._newcomers:
                    visits = np.sort(np.concatenate([visits, self._newcomers]), kind="stable")
                visits = visits[self.is_connected[visits]]
                if len(visits) > self.count:  # one was unplugged and plugged in again
                    visits = np.unique(visits)
            self._connected, self._indices = visits, self.battery_of[visits]
            self._newcomers, self._has_changed = [], False
        return self._connected

    def connected_batteries(self) -> np.ndarray:
        """The indices of the batteries of `connected()`."""
        if self._has_changed:
            self.connected()
        return self._indices

    def requests_kw(self) -> np.ndarray:
        """The standing requests of `connected()`."""
        return self._requested_kw[self.connected_batteries()]

    def connect(self, visit: int, battery: int, now_ms: int) -> None:
        goes_on = self._past_target and self._goes_on
        physics.connect(self.batteries, battery, self.visits, visit, now_ms, goes_on)
        self.is_connected[visit] = self._has_changed = True
        self._newcomers.append(visit)
        self.count, self.is_resting = self.count + 1, False

    def disconnect(self, visit: int, now_ms: int) -> float:
        """Returns the kW that the battery was set to."""
        self.is_connected[visit], self._has_changed = False, True
        self.count, self._is_spent = self.count - 1, False
        self._reserve(1)
        self._rows, before_kw = physics.disconnect(
            self.batteries, self.visits, visit, now_ms, self._ledger, self._rows
        )
        if before_kw:
            self._account(before_kw, 0.0, now_ms)
        return before_kw

    def settle_one(self, visit: int, now_ms: int) -> None:
        self._reserve(1)
        battery = self.battery_of[visit]
        self._rows = physics.settle(self.batteries, battery, now_ms, self._ledger, self._rows)

    def settle_all(self, now_ms: int, closes_rows: bool = True) -> np.ndarray:
        """Brings every connected battery up to now, and returns their indices."""
        batteries = self.connected_batteries()
        if now_ms != self._settled_ms and self.count:
            self._reserve(self.count)
            self._rows = physics.settle_all(
                self.batteries,
                batteries,
                now_ms,
                self._ledger,
                self._rows,
                self._first_open_row,
                self.keeps_rows_steady,
            )
            self._settled_ms = now_ms
        if closes_rows:
            self._first_open_row = self._rows
        return batteries

    def set_all(self, requested_kw: np.ndarray, now_ms: int) -> None:
        """New set points for `connected()`."""
        self.is_resting = self._is_spent = False
        if not self.count:
            self._first_open_row, self._steady = self._rows, False
            self._charging_kw = self._discharging_kw = 0.0
            return
        batteries = self._settled_for_commands(now_ms)
        if self.shares_by:
            self._requested_kw[batteries], self._steady = requested_kw, False
            return
        self._charging_kw, self._discharging_kw, self._steady = commands.command_all(
            self.batteries, batteries, requested_kw, self.limit_kw, self._hours_left(now_ms)
        )

    def _settled_for_commands(self, now_ms: int) -> np.ndarray:
        batteries = self.settle_all(now_ms)
        if self._past_target:
            bound_kwh = self.batteries["max_kwh" if self._goes_on else "target_kwh"]
            self.batteries["ceiling_kwh"][batteries] = bound_kwh[batteries]
        return batteries

    def share(self, now_ms: int) -> int:
        """Shares the limit among the standing requests. Returns when to do so again."""
        self._unshared_events, self._is_spent = 0, False
        if not self.count:
            self._charging_kw, self._discharging_kw, self._is_contested = 0.0, 0.0, False
            return NEVER
        self._charging_kw, self._discharging_kw, self._is_contested, is_offset, soonest_ms = (
            sharing.share(
                self.batteries,
                self.settle_all(now_ms, closes_rows=False),
                self.limit_kw,
                self._beyond_kw,
                sharing.ORDER_NUMBERS.get(self.shares_by, -1),
                self.visits,
                self.due_ms,
                now_ms,
                self._step_ms,
                self._heap,
                self._easing_ms,
            )
        )
        if not (self._is_contested or is_offset):
            return NEVER
        self._is_spent = not (self.tapers or self._discharging_kw) and self.spare_kw <= 1e-9
        if is_offset:
            return now_ms + max(math.floor(soonest_ms), 1)
        if passed := (self.count - 1) // EXACT_SHARING:
            soonest_ms = min(np.partition(self._easing_ms[: self.count], passed)[passed], NEVER)
        return now_ms + max(math.ceil(soonest_ms), 1)

    def is_sharing_due(self) -> bool:
        """Asked once after each event."""
        if self._is_spent and self.count <= EXACT_SHARING:
            return False
        near_kw = self.limit_kw - 1e-9
        if (
            not self._is_contested
            and self._charging_kw < near_kw
            and self._discharging_kw < near_kw
        ):
            return False
        self._unshared_events += 1
        return self._unshared_events * EXACT_SHARING >= self.count or self._is_offset()

    def admit(self, visit: int, now_ms: int) -> None:
        """Starts a newcomer on the spare power, unless others wait for it."""
        if self._is_contested:
            return
        battery = self.battery_of.item(visit)
        if not self._requested_kw.item(battery):
            self.set_one(visit, min(self._rating_kw.item(battery), self.spare_kw), now_ms)

    def _is_offset(self) -> bool:
        """Whether one direction keeps within the limit only because of the other."""
        return self._charging_kw > self._beyond_kw or self._discharging_kw > self._beyond_kw

    def set_one(self, visit: int, requested_kw: float, now_ms: int) -> None:
        """A new set point for one visit, within what the others leave of the site limit."""
        self.is_resting = self._is_spent = False
        self._reserve(1)
        self._rows, before_kw, power_kw = commands.change(
            self.batteries,
            self.battery_of.item(visit),
            requested_kw,
            self._charging_kw - self._discharging_kw,
            self.limit_kw,
            self._hours_left(now_ms) if self._steady else 0.0,
            now_ms,
            self._ledger,
            self._rows,
        )
        self._account(before_kw, power_kw, now_ms)

    def _account(self, before_kw: float, after_kw: float, now_ms: int) -> None:
        """Books one battery's change, and commands all again if that breaks the limit."""
        if before_kw >= 0 and after_kw >= 0:
            self._charging_kw += after_kw - before_kw
        else:
            self._charging_kw += max(after_kw, 0.0) - max(before_kw, 0.0)
            self._discharging_kw -= min(after_kw, 0.0) - min(before_kw, 0.0)
        if self.shares_by:
            return
        if self._steady:
            load_kw = abs(self._charging_kw - self._discharging_kw)
        else:
            load_kw = max(self._charging_kw, self._discharging_kw)
        if load_kw > self._beyond_kw:
            self.set_all(self.requests_kw(), now_ms)

    def is_idle(self) -> bool:
        """Whether all that are plugged in have reached their targets, and are asked for nothing."""
        if self._charging_kw or self._discharging_kw:
            return False
        return physics.are_idle(self.batteries, self.connected_batteries())

    def read_meter(self, now_ms: int) -> tuple[float, float]:
        """The net kWh drawn since the last reading, and the kWh that batteries fed in."""
        self.settle_all(now_ms)
        first, self._metered_rows = self._metered_rows, self._rows
        if first == self._rows:
            return 0.0, 0.0
        return physics.metered(self._ledger, first, self._rows)

    def close(self) -> None:
        """Notes the state of those still connected when the run ends."""
        for visit in self.connected().tolist():
            physics.note_state(self.batteries, self.visits, visit, self._ledger)

    def _hours_left(self, now_ms: int) -> float:
        return (self._step_ms - now_ms % self._step_ms) / HOUR_MS

    def _reserve(self, rows: int) -> None:
        if self._rows + rows > len(self._ledger):
            larger = np.empty(2 * (self._rows + rows), physics.LEDGER)
            _as_bytes(larger)[: self._rows] = _as_bytes(self.ledger)
            self._ledger = larger


def _as_bytes(records: np.ndarray) -> np.ndarray:
    """For copying, which NumPy does a field at a time."""
    return records.view(np.uint8).reshape(len(records), records.itemsize)
