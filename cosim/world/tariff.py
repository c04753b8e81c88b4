"""The prices between an aggregator and its drivers."""

from typing import Any

import numpy as np

from cosim.base.timeline import Timeline
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import Observation, read_only
from cosim.scenario.aggregators import Aggregator
from cosim.world.billing import GRID_PRICE, Billing


class Tariff:
    """The scenario's posted prices, where the policy has announced no others."""

    def __init__(
        self,
        name: str,
        settings: Aggregator,
        wholesale: np.ndarray,
        timeline: Timeline,
        billing: Billing,
    ) -> None:
        self.billing, self._key = billing, f"aggregators.{name}"
        self._is_posted = settings.retail_per_kwh is not None
        posted = settings.retail_per_kwh.on(timeline) if settings.retail_per_kwh else wholesale
        self.retail_per_kwh = posted.copy()
        separate = settings.discharge_per_kwh
        self.discharge_per_kwh = separate.on(timeline) if separate else self.retail_per_kwh
        self._announced_until, self._is_announced = 0, np.zeros(len(posted), dtype=bool)

    def by_slot(self) -> tuple[np.ndarray, np.ndarray]:
        """What drivers pay and earn in each slot of `billing`."""
        prices, period = self.billing.prices, self.billing.period
        posted = prices.get(f"{self._key}.retail_per_kwh", prices[GRID_PRICE])
        retail = np.where(self._is_announced[period], self.retail_per_kwh[period], posted)
        return retail, prices.get(f"{self._key}.discharge_per_kwh", retail)

    def observed(self, period: int, wholesale_forecast: np.ndarray) -> dict[str, Any]:
        """The fields of an aggregator's observation."""
        announced = self._announced_until - period if self._announced_until > period else 0
        # With no posted price it passes the grid's on, and that is only forecast.
        retail = discharge = wholesale_forecast
        if self._is_posted or announced:
            retail = discharge = self.retail_per_kwh[period : period + len(retail)].copy()
            if not self._is_posted:
                retail[announced:] = wholesale_forecast[announced:]
            read_only(retail)
        if self.discharge_per_kwh is not self.retail_per_kwh:
            discharge = read_only(self.discharge_per_kwh[period : period + len(retail)].copy())
        return {
            "retail_per_kwh": retail,
            "discharge_per_kwh": discharge,
            "announced_periods": announced,
        }

    def announce(self, now: Observation, answer: Any, caller: PolicyCaller) -> None:
        count = min(len(answer), now.horizon) if hasattr(answer, "__len__") else now.horizon
        prices = caller.numbers(answer, count, "a price a period", "announce", now.time_h)
        binding = self.retail_per_kwh[now.period : min(self._announced_until, now.period + count)]
        if not np.array_equal(binding, prices[: len(binding)]):
            remedy = "Keep the first now.announced_periods of now.retail_per_kwh"
            raise caller.misuse("announce", now.time_h, f"a change to an announced price. {remedy}")
        self.retail_per_kwh[now.period : now.period + count] = prices
        self._is_announced[now.period : now.period + count] = True
        self._announced_until = max(self._announced_until, now.period + count)
