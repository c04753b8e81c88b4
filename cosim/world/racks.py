"""A swap station's chargers, which keep each battery within its daily budget of reversals."""

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import DAY_MS
from cosim.world.chargers import Chargers

_HISTORY = np.dtype([("discharging", "?"), ("day", "i8"), ("today", "i8"), ("in_all", "i8")])


class Racks(Chargers):
    """A reversal is a change between charging and discharging, however long the rest between.

    Every battery was last charged when it comes in. One may start to discharge only with two
    reversals left, so that it can always be filled again.
    """

    def __init__(
        self, specs: np.ndarray, visits: int, limit_kw: float | None, step_ms: int, budget: int
    ) -> None:
        super().__init__(specs, visits, limit_kw, step_ms, past_target=False)
        self.budget, self.discharges_refused = budget, 0
        self._history, self._counted_rows = np.zeros(len(specs), _HISTORY), 0

    @property
    def reversals(self) -> int:
        """How many were metered in all."""
        return int(self._counted()["in_all"].sum())

    def reversal_state(self, batteries: np.ndarray, now_ms: int) -> tuple[np.ndarray, np.ndarray]:
        """The reversals that settled batteries have left today, and whether they last fed in."""
        history = self._counted()[batteries]
        used = history["today"] * (history["day"] == now_ms // DAY_MS)
        return self.budget - used, history["discharging"]

    def set_all(self, requested_kw: np.ndarray, now_ms: int) -> None:
        super().set_all(self._permitted(self.settle_all(now_ms), requested_kw, now_ms), now_ms)

    def set_one(self, visit: int, requested_kw: float, now_ms: int) -> None:
        if requested_kw < 0:
            self.settle_one(visit, now_ms)
            battery = self.battery_of[visit : visit + 1]
            requested_kw = float(self._permitted(battery, np.array([requested_kw]), now_ms)[0])
        super().set_one(visit, requested_kw, now_ms)

    def _permitted(self, batteries: np.ndarray, power_kw: np.ndarray, now_ms: int) -> np.ndarray:
        left, discharging = self.reversal_state(batteries, now_ms)
        refused = (power_kw < 0) & ~discharging & (left < 2)
        self.discharges_refused += int(refused.sum())
        return np.where(refused, 0.0, power_kw)

    def _counted(self) -> np.ndarray:
        ledger = self.ledger
        _count(ledger[self._counted_rows :], self.visits, self._history)
        self._counted_rows = len(ledger)
        return self._history


@compiled
def _count(ledger: np.ndarray, visits: np.ndarray, histories: np.ndarray) -> None:
    for row in ledger:
        history = histories[visits[row["visit"]]["battery"]]
        if row["grid_kwh"] != 0 and (row["grid_kwh"] < 0) != history["discharging"]:
            day = row["start_ms"] // DAY_MS
            history["today"] = history["today"] + 1 if day == history["day"] else 1
            history["day"], history["discharging"] = day, row["grid_kwh"] < 0
            history["in_all"] += 1
