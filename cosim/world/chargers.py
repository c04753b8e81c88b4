"""One site's chargers: who is connected, at what power, and the record of it."""

import math

import numpy as np

from cosim.timeline import HOUR_MS, NEVER
from cosim.world import physics


class Chargers:
    """Holds net power within the site limit at every instant.

    An event costs O(1), unless it upsets a balance of charging against discharging at the limit.
    """

    def __init__(
        self,
        specs: np.ndarray,
        visits: int,
        limit_kw: float | None,
        step_ms: int,
        past_target: bool,
    ) -> None:
        self.batteries = np.zeros(len(specs), physics.BATTERY)
        for name in specs.dtype.names or ():
            self.batteries[name] = specs[name]
        self.batteries["stored_kwh"] = specs["initial_kwh"]
        self.specs, self._past_target = specs, past_target
        self.visits = np.zeros(visits, physics.VISIT)
        self.visits["start_ms"] = self.visits["end_ms"] = NEVER
        self.limit_kw = math.inf if limit_kw is None else float(limit_kw)
        self.count = 0
        self.stored_kwh = self.batteries["stored_kwh"]
        self.setpoint_kw = self.batteries["setpoint_kw"]
        self.battery_of = self.visits["battery"]
        self.is_connected = np.zeros(visits, dtype=bool)

        self._step_ms = step_ms
        self._ledger, self._rows, self._metered_rows = np.empty(1024, physics.LEDGER), 0, 0
        self._connected, self._newcomers = np.zeros(0, np.int64), list[int]()
        self._someone_left = False
        self._settled_ms: int | None = None
        self._charging_kw = self._discharging_kw = 0.0
        self._steady = False

    @property
    def ledger(self) -> np.ndarray:
        return self._ledger[: self._rows]

    @property
    def spare_kw(self) -> float:
        return max(self.limit_kw - self._charging_kw + self._discharging_kw, 0.0)

    def connected(self) -> np.ndarray:
        """The visits under way, in row order."""
        if self._newcomers:
            self._connected = np.sort(
                np.concatenate([self._connected, self._newcomers]), kind="stable"
            )
            self._newcomers.clear()
        if self._someone_left:
            self._connected = self._connected[self.is_connected[self._connected]]
            self._someone_left = False
        return self._connected

    def connect(self, visit: int, battery: int, now_ms: int) -> None:
        physics.connect(self.batteries, battery, self.visits, visit, now_ms, self._past_target)
        self.is_connected[visit] = True
        self._newcomers.append(visit)
        self.count += 1

    def disconnect(self, visit: int, now_ms: int) -> float:
        """Returns the kW that the battery was set to."""
        self.is_connected[visit], self._someone_left = False, True
        self.count -= 1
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

    def settle_all(self, now_ms: int) -> np.ndarray:
        """Brings every connected battery up to now, and returns their indices."""
        batteries = self.battery_of[self.connected()]
        if now_ms != self._settled_ms:
            self._reserve(len(batteries))
            self._rows = physics.settle_all(
                self.batteries, batteries, now_ms, self._ledger, self._rows
            )
            self._settled_ms = now_ms
        return batteries

    def set_all(self, requested_kw: np.ndarray, now_ms: int) -> None:
        """New set points for `connected()`."""
        batteries = self.settle_all(now_ms)
        self._charging_kw, self._discharging_kw, self._steady = physics.command_all(
            self.batteries, batteries, requested_kw, self.limit_kw, self._hours_left(now_ms)
        )

    def set_one(self, visit: int, requested_kw: float, now_ms: int) -> None:
        """A new set point for one visit, within what the others leave of the site limit."""
        self._reserve(1)
        self._rows, before_kw, power_kw = physics.change(
            self.batteries,
            self.battery_of[visit],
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
        self._charging_kw += max(after_kw, 0.0) - max(before_kw, 0.0)
        self._discharging_kw -= min(after_kw, 0.0) - min(before_kw, 0.0)
        if self._steady:
            load_kw = abs(self._charging_kw - self._discharging_kw)
        else:
            load_kw = max(self._charging_kw, self._discharging_kw)
        if load_kw > self.limit_kw * (1 + 1e-12) + 1e-9:
            self.set_all(self.batteries["requested_kw"][self.battery_of[self.connected()]], now_ms)

    def read_meter(self, now_ms: int) -> tuple[float, float]:
        """The net kWh drawn since the last reading, and the kWh that batteries fed in."""
        self.settle_all(now_ms)
        first, self._metered_rows = self._metered_rows, self._rows
        if first == self._rows:
            return 0.0, 0.0
        grid_kwh = self._ledger["grid_kwh"][first : self._rows]
        return float(grid_kwh.sum()), float(np.maximum(-grid_kwh, 0).sum())

    def close(self) -> None:
        """Notes the state of those still connected when the run ends."""
        for visit in self.connected().tolist():
            physics.note_state(self.batteries, self.visits, visit, self._ledger)

    def _hours_left(self, now_ms: int) -> float:
        return (self._step_ms - now_ms % self._step_ms) / HOUR_MS

    def _reserve(self, rows: int) -> None:
        if self._rows + rows > len(self._ledger):
            larger = np.empty(2 * (self._rows + rows), physics.LEDGER)
            # As bytes, since NumPy copies records a field at a time.
            larger[: self._rows].view(np.uint8)[:] = self.ledger.view(np.uint8)
            self._ledger = larger
