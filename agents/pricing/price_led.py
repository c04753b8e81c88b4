"""Price-led control: drivers answer a tariff in their own interest."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.pricing.best_responses import best_responses
from agents.pricing.books import Prices
from agents.pricing.trade import Trade

IMPATIENCE = 1e-8
"""Added to the price for each period of delay, so that indifferent drivers charge early."""


@dataclass(frozen=True)
class Drivers:
    """Those of a trade, at this many periods into the day. `schedule` solves a trade."""

    trade: Trade
    periods_past: int
    schedule: Callable[[Trade], np.ndarray]

    def wishes(self, prices: Prices) -> np.ndarray:
        """Each one's cheapest schedule, whatever the others do."""
        (buy, sell), trade = self._own(prices), self.trade
        scale = max(np.abs(buy).max(), 1.0)
        return best_responses(trade.vehicles, buy, sell, 1e4 * scale, trade.on_off)

    def answer(self, prices: Prices) -> np.ndarray:
        """Their wishes; or, if those pass the site limit, their least total bill within it."""
        wished_kw = self.wishes(prices)
        if self.trade.overload_kw(wished_kw.sum(axis=0)) <= 1e-9:
            return wished_kw
        buy, sell = self._own(prices)
        return self.schedule(
            dataclasses.replace(self.trade, buy=buy, sell=sell, max_range_kw=np.inf, meter=None)
        )

    def by_timers(self, prices: Prices) -> np.ndarray:
        """Each one's cheapest way to the target, with nobody to sell to."""
        vehicles = self.trade.vehicles.copy()
        vehicles["discharge_kw"] = 0
        vehicles["high"] = np.maximum(vehicles["target"], vehicles["stored"])
        trade = dataclasses.replace(self.trade, vehicles=vehicles, on_off=False)
        return dataclasses.replace(self, trade=trade).wishes(prices)

    def cost_to(self, party: str, prices: Prices, schedule_kw: np.ndarray) -> float:
        buy, sell = prices.seen_by(party)
        return dataclasses.replace(self.trade, buy=buy, sell=sell).objective(schedule_kw)

    def _own(self, prices: Prices) -> tuple[np.ndarray, np.ndarray]:
        buy, sell = prices.seen_by("drivers")
        return buy + IMPATIENCE * (self.periods_past + 1 + np.arange(len(buy))), sell
