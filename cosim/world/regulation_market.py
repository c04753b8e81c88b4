"""The prices of regulation, by seller and hour, and what policies are shown of them."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from cosim.base.errors import InputError, suggestion
from cosim.base.timeline import HOUR_MS, Timeline
from cosim.policy.observations import read_only
from cosim.policy.regulation import STEPS_PER_HOUR, RegulationMarket
from cosim.scenario.regulation import Regulation, RegulationSeller
from cosim.scenario.series import Series

_DEPLOYED = ("up_cost_per_mwh", "down_cost_per_mwh")


class PostedPrices:
    """Arrays have a row an hour, to the end of the last horizon."""

    def __init__(
        self,
        settings: Regulation,
        units: Sequence[str],
        fleets: Sequence[str],
        history_mw: np.ndarray,
        timeline: Timeline,
    ) -> None:
        _check_sellers(settings, units, fleets)
        self._settings, self._timeline, self._history_mw = settings, timeline, history_mw
        # The capacity, up and down together, that covers 98% of the history.
        low_mw, high_mw = np.quantile(history_mw, [0.01, 0.99])
        held_mw = float(max(high_mw, 0) - min(low_mw, 0)) or np.inf
        self._deployed_share = float(np.abs(history_mw).mean()) / held_mw
        moved = float(np.abs(np.diff(history_mw)).mean()) * STEPS_PER_HOUR / held_mw
        self._mileage_ratio = moved if settings.mileage_ratio is None else settings.mileage_ratio

        pay = [self._pay(name, "units") for name in units]
        pay += [self._pay(name, "vehicles") for name in fleets]
        self.pay_per_mw = np.transpose(pay)
        """A column for each unit and then each fleet."""
        self._any_fleet_pay = self._pay(None, "vehicles")
        costs = [
            [self._term(name, key, "deployment_cost_per_mwh") for name in units]
            for key in _DEPLOYED
        ]
        self.deployment_cost_per_mwh = np.transpose(costs, (2, 0, 1))
        """By hour, direction (up, down) and unit."""

    def market(self, hour: int, fleet: int | None = None) -> RegulationMarket:
        """The terms from this hour over the horizon. Of the fleets', a `fleet` sees its own."""
        ahead = np.s_[hour : hour + self._timeline.horizon * self._timeline.step_ms // HOUR_MS]
        cost = self.deployment_cost_per_mwh[ahead]
        unit_pay, fleet_pay = np.hsplit(self.pay_per_mw[ahead], [cost.shape[2]])
        fleet_pay = fleet_pay if fleet is None else fleet_pay[:, [fleet]]
        return RegulationMarket(
            history_mw=self._history_mw,
            unit_pay_per_mw=_mean(unit_pay[0]),
            vehicle_pay_per_mw=_mean(fleet_pay[0] if fleet_pay.size else self._any_fleet_pay[hour]),
            deployed_share=self._deployed_share,
            deployment_cost_per_mwh=_mean(cost[0]),
            shortfall_cost_per_mwh=self._settings.shortfall_cost_per_mwh,
            hourly_unit_pay_per_mw=read_only(unit_pay.copy()),
            hourly_vehicle_pay_per_mw=read_only(fleet_pay.copy()),
            hourly_deployment_cost_per_mwh=read_only(cost.copy()),
        )

    def _pay(self, seller: str | None, kind: str) -> np.ndarray:
        score, capacity, mileage = (
            self._term(seller, key, f"{kind}.{key}")
            for key in ("score", "capacity_per_mw", "mileage_per_mw")
        )
        return score * (capacity + self._mileage_ratio * mileage)

    def _term(self, seller: str | None, key: str, common: str) -> np.ndarray:
        """A seller's own `key` by hour, or else the one at the dotted key `common`."""
        own = (self._settings.sellers or {}).get(seller) if seller else None
        value, place = getattr(own or RegulationSeller(), key), f"sellers.{seller}.{key}"
        if value is None:
            value, place = attrgetter(common)(self._settings), common
        hourly = _by_hour(value, self._timeline)
        if place.rpartition(".")[2] not in _DEPLOYED and hourly.min() < 0:
            raise InputError(f"regulation.{place}: it falls to {hourly.min():g}. Give 0 or more.")
        return hourly


def _by_hour(price: float | Series, timeline: Timeline) -> np.ndarray:
    periods = HOUR_MS // timeline.step_ms
    hours = len(timeline.times) // periods
    if not isinstance(price, Series):
        return np.full(hours, float(price))
    by_period = price.on(timeline) * (1000 if price.file else 1)  # a file's is per kWh
    return by_period[: hours * periods].reshape(hours, periods).mean(axis=1).round(9)


def _mean(prices: np.ndarray) -> float:
    """Exactly the price, where all are the same."""
    return float(prices.min() + (prices - prices.min()).mean())


def _check_sellers(settings: Regulation, units: Sequence[str], fleets: Sequence[str]) -> None:
    for name, seller in (settings.sellers or {}).items():
        if name not in (*units, *fleets):
            raise InputError(
                f"regulation.sellers.{name}: no unit or regulating aggregator has this name. "
                f"{suggestion(name, [*units, *fleets])}"
            )
        for key in _DEPLOYED if name not in units else ():
            if getattr(seller, key) is not None:
                raise InputError(
                    f"regulation.sellers.{name}.{key}: a fleet's deployed energy is bought and "
                    "sold at the grid's price. Remove it."
                )
