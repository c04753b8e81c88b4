"""Cooperative pricing between an aggregator and its drivers (Cheng et al., 2020)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, FiniteFloat, PositiveInt

from agents.aggregators.pricing_day import Day, Prices
from agents.aggregators.rules import charge_if_urgent
from agents.optimisers.problem import SolverFailure
from agents.optimisers.trading.direct import direct_schedule
from agents.optimisers.trading.fleet import Trade, vehicles_of
from agents.optimisers.trading.responses import best_responses
from agents.optimisers.trading.tariffs import nearest_tariff, search_tariff
from cosim.cooperation import gately_point
from cosim.policy.findings import Chart, Findings
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.offers import Offer
from cosim.policy.roles import AggregatorPolicy
from cosim.policy.tasks import vehicle_tasks
from cosim.scenario.section import NotNegative

IMPATIENCE = 1e-8
"""Added to the price for each period of delay, so that indifferent drivers charge early."""


@dataclass(kw_only=True, eq=False)
class CooperativePricing(AggregatorPolicy):
    """Trades for the coalition with its drivers, or for itself, by direct control or by price.

    Each period it plans the rest of the day. If the solver fails, each vehicle takes its own best
    schedule for that period. docs/models/pricing.md explains the parameters.
    """

    regime: Literal["coalition", "aggregator"] = "coalition"
    control: Literal["direct", "price_led"] = "direct"
    tariff: Literal["dynamic", "posted"] = "dynamic"
    power: Literal["on_off", "continuous"] = "on_off"
    discharge: bool = True
    limit_peak_valley: bool = True
    wear_cost_per_kwh: NotNegative = 0.0
    min_price: FiniteFloat | None = None
    max_price: FiniteFloat | None = None
    notice_periods: PositiveInt = 1
    particles: Annotated[int, Field(ge=4)] = 24
    generations: PositiveInt = 30

    def __post_init__(self) -> None:
        if None not in (self.min_price, self.max_price) and self.min_price > self.max_price:  # type: ignore[operator]
            raise ValueError("min_price is above max_price. Swap them")
        self.charges_past_target = True
        self._day, self._planned_period, self._period_end_h = Day(), -1, 0.0
        self._bounds = 0.0, 0.0
        self._schedule_kw, self._retail = np.zeros((0, 0)), np.zeros(0)
        self._unbooked: tuple[Prices, float] | None = None
        self._owed_to_drivers = self._range_excess_kw = 0.0
        self._days_without_surplus = 0
        self._prices: list[tuple[float, float, float]] = []

    def offer(self, now: AggregatorObservation) -> Offer:
        """It sells its flexibility to its own drivers, so it only tells what it will draw."""
        self._plan(now)
        own_kw = self._schedule_kw.sum(axis=0)
        later_kw = super().offer(now).max_kw[len(own_kw) :]
        return Offer.fixed(np.concatenate([own_kw, later_kw]), now.step_h)

    def announce(self, now: AggregatorObservation) -> np.ndarray | None:
        self._plan(now)
        return self._retail[: self.notice_periods] if self.tariff == "dynamic" else None

    def decide(self, now: AggregatorObservation) -> np.ndarray:
        vehicles = now.vehicles
        power_kw = self._schedule_kw[: len(vehicles), 0]
        is_partial = (power_kw > 0) & (power_kw < vehicles.max_charge_kw - 1e-6)
        if self.power == "on_off":
            self._day.finished.update(vehicles.id[is_partial].tolist())
        self._period_end_h = now.time_h + now.step_h
        self._prices.append((now.time_h, now.price_per_kwh[0], now.retail_per_kwh[0]))
        left_h = vehicles.declared_departure_h - now.time_h
        share = np.where((left_h > 0) & (left_h < now.step_h), left_h / now.step_h, 1.0)
        return np.minimum(power_kw / share, vehicles.max_charge_kw)

    def react(self, event: Event) -> dict[int, float] | None:
        return None if event.kind == "unplug" else charge_if_urgent(event, self._period_end_h)

    def side_payments(self, bills: pd.DataFrame) -> np.ndarray:
        """What the bounded tariff left of the split, in equal parts for the stays that traded."""
        traded = (bills["charged_kwh"] + bills["discharged_kwh"] > 0).to_numpy()
        return traded * self._owed_to_drivers / max(traded.sum(), 1)

    def findings(self) -> Findings:
        days, excess_kw, notes = self._days_without_surplus, self._range_excess_kw, []
        if days:
            notes.append(
                f"on {days} days cooperation promised no surplus: the posted tariff stood."
            )
        if excess_kw > 0.05:
            notes.append(f"peak less valley exceeded the base load's by up to {excess_kw:,.1f} kW.")
        chart = Chart(
            title="prices",
            table="prices",
            x="time_h",
            y=["wholesale", "retail"],
            y_label="per kWh",
            kind="step",
        )
        return Findings(
            metrics={"days_without_surplus": days, "peak_valley_excess_kw": excess_kw},
            tables={
                "prices": pd.DataFrame(self._prices, columns=["time_h", "wholesale", "retail"])
            },
            charts=[chart],
            notes=notes,
        )

    def _plan(self, now: AggregatorObservation) -> None:
        """Sets the schedule and the tariff for the rest of the day, once a period."""
        if self._planned_period == now.period:
            return
        self._planned_period = now.period
        self._keep_books(now)
        today = slice(min(now.periods_left_in_day, now.horizon))
        follows_retail = now.discharge_per_kwh is now.retail_per_kwh
        separate = None if follows_retail else now.discharge_per_kwh[today]
        prices = Prices(
            now.price_per_kwh[today], now.retail_per_kwh[today], separate, self.wear_cost_per_kwh
        )
        trade = self._trade(dataclasses.replace(now, base_load_kw=now.base_load_kw[today]), prices)
        if self.control == "price_led":
            if self.tariff == "dynamic":
                prices = self._searched(now, trade, prices)
            self._schedule_kw = self._drivers_answer(now, trade, prices)
        else:
            self._schedule_kw = self._direct(trade, prices, self.regime)
            if self.tariff == "dynamic" and self.regime == "coalition":
                prices = self._fair(now, trade, prices)
        self._retail = prices.retail
        self._unbooked = prices, float(_energies(self._schedule_kw, now.step_h)[1][0])
        self._day.base_load_kw.append(float(now.base_load_kw[0]))
        if now.periods_left_in_day == 1:
            excess_kw = trade.range_kw(self._schedule_kw.sum(axis=0)) - trade.max_range_kw
            self._range_excess_kw = max(self._range_excess_kw, excess_kw)
            self._day, self._unbooked = Day(), None

    def _keep_books(self, now: AggregatorObservation) -> None:
        if self._unbooked is None:
            low = now.retail_per_kwh.min() if self.min_price is None else self.min_price
            high = now.retail_per_kwh.max() if self.max_price is None else self.max_price
            self._bounds = min(low, high), max(low, high)
            return
        prices, discharged_kwh = self._unbooked
        charged_kwh = now.past_kw[-1] * now.step_h + discharged_kwh
        self._day.payoffs += prices.payoffs(np.array(charged_kwh), np.array(discharged_kwh))[:, 0]

    def _trade(self, now: AggregatorObservation, prices: Prices) -> Trade:
        vehicles = vehicles_of(vehicle_tasks(now, discharge=self.discharge, past_target=True))
        present = vehicles[: len(now.vehicles)]
        rests = np.isin(now.vehicles.id, list(self._day.finished)) & (
            present["stored"] >= present["target"] - 1e-6
        )
        present["end"][rests] = present["tail"][rests] = 0
        past_base_kw = np.array(self._day.base_load_kw)
        past_kw = past_base_kw + now.past_kw[now.period - len(past_base_kw) :]
        base_range_kw = float(np.ptp([*past_base_kw, *now.base_load_kw]))
        return Trade(
            vehicles,
            *prices.seen_by(self.regime),
            base_load_kw=now.base_load_kw,
            on_off=self.power == "on_off",
            max_range_kw=base_range_kw
            if self.limit_peak_valley and now.base_load_kw.any()
            else math.inf,
            past_peak_kw=past_kw.max(initial=-math.inf),
            past_valley_kw=past_kw.min(initial=math.inf),
            limit_kw=now.site_limit_kw,
        )

    def _direct(self, trade: Trade, prices: Prices, party: str) -> np.ndarray:
        buy, sell = prices.seen_by(party)
        trade = dataclasses.replace(trade, buy=buy, sell=sell)
        try:
            return direct_schedule(trade)[0]
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: each vehicle scheduled alone"] += 1
            return best_responses(trade.vehicles, buy, sell, trade.shortfall_cost, trade.on_off)

    def _fair(self, now: AggregatorObservation, trade: Trade, prices: Prices) -> Prices:
        """The tariff nearest to the posted one under which the day should end at the fair split."""
        day, is_last = self._day, now.periods_left_in_day == 1
        if day.disagreement is None:
            alone_kw = self._direct(trade, prices, "aggregator")
            day.disagreement = prices.payoffs(*_energies(alone_kw, now.step_h)).sum(axis=1)
        charged_kwh, discharged_kwh = _energies(self._schedule_kw, now.step_h)
        expected = day.payoffs + prices.payoffs(charged_kwh, discharged_kwh).sum(axis=1)
        split = gately_point(day.disagreement, expected.sum())
        if split is None:
            self._days_without_surplus += is_last
            return prices
        free = slice(now.announced_periods, None)
        sold_kwh = (charged_kwh - discharged_kwh * (prices.separate_discharge is None))[free]
        revenue = prices.retail[free] @ sold_kwh + split[0] - expected[0]
        retail = prices.retail.copy()
        retail[free] = nearest_tariff(retail[free], sold_kwh, revenue, self._bounds)
        self._owed_to_drivers += is_last * float(retail[free] @ sold_kwh - revenue)
        return dataclasses.replace(prices, retail=retail)

    def _drivers_answer(
        self, now: AggregatorObservation, trade: Trade, prices: Prices
    ) -> np.ndarray:
        buy, sell = prices.seen_by("drivers")
        delay = IMPATIENCE * (len(self._day.base_load_kw) + 1 + np.arange(len(buy)))
        scale = max(np.abs(buy).max(), 1.0)
        return best_responses(trade.vehicles, buy + delay, sell, 1e4 * scale, trade.on_off)

    def _searched(self, now: AggregatorObservation, trade: Trade, prices: Prices) -> Prices:
        """The tariff whose answer is best for the regime, with the announced prices as they are."""
        fixed, posted = np.split(prices.retail, [now.announced_periods])

        def under(free: np.ndarray) -> Prices:
            return dataclasses.replace(prices, retail=np.concatenate([fixed, free]))

        def cost_of(free: np.ndarray) -> float:
            buy, sell = under(free).seen_by(self.regime)
            answer_kw = self._drivers_answer(now, trade, under(free))
            return dataclasses.replace(trade, buy=buy, sell=sell).objective(answer_kw)

        # Prices in proportion to the grid's give drivers the coalition's own incentives.
        markup = self._bounds[1] / (np.abs(prices.wholesale).max() or 1.0)
        proportional = markup * prices.wholesale[len(fixed) :]
        seeds = [np.clip(each, *self._bounds) for each in (posted, proportional)]
        if self._day.indicative is not None:
            shown = self._day.indicative[1 + len(fixed) :]
            seeds.insert(0, np.concatenate([shown, seeds[0][len(shown) :]]))
        prices = under(
            search_tariff(
                cost_of, seeds, self._bounds, self.particles, self.generations, self.random
            )
        )
        self._day.indicative = prices.retail
        return prices


def _energies(schedule_kw: np.ndarray, step_h: float) -> tuple[np.ndarray, np.ndarray]:
    """The kWh charged and discharged in each period."""
    return schedule_kw.clip(min=0).sum(axis=0) * step_h, -schedule_kw.clip(max=0).sum(
        axis=0
    ) * step_h
