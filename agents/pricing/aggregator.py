"""Cooperative pricing between an aggregator and its drivers (Cheng et al., 2020)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, FiniteFloat, PositiveInt

from agents.aggregators.declared import least_kw, present_h, tapers
from agents.optimisers.failure import SolverFailure
from agents.pricing.best_responses import best_responses
from agents.pricing.books import Books, Day, Prices, energies_kwh
from agents.pricing.direct_control import direct_schedule
from agents.pricing.tariffs import nearest_tariff, search_tariff
from agents.pricing.trade import Trade, vehicles_of
from cosim.base.gately import gately_point
from cosim.base.ranges import NotNegative
from cosim.base.wording import counted
from cosim.policy.findings import Chart, Findings
from cosim.policy.observations import AggregatorObservation, Bills, Event
from cosim.policy.offers import Offer
from cosim.policy.reactions import charge_if_urgent
from cosim.policy.roles import AggregatorPolicy
from cosim.policy.tasks import vehicle_tasks

IMPATIENCE = 1e-8
"""Added to the price for each period of delay, so that indifferent drivers charge early."""


@dataclass(kw_only=True, eq=False)
class CooperativePricing(AggregatorPolicy):
    """Trades for the coalition with its drivers, or for itself, by direct control or by price.

    Each period it plans the day's stays. If the solver fails, each vehicle takes its own best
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
        self._books, self._days = Books(), list[Day]()
        self._planned_period, self._period_end_h, self._is_new_day = -1, 0.0, True
        self._bounds, self._owed_to_drivers = (0.0, 0.0), 0.0
        self._schedule_kw, self._retail = np.zeros((0, 0)), np.zeros(0)
        self._shown: np.ndarray | None = None
        self._finished: set[int] = set()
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
            self._finished.update(vehicles.id[is_partial].tolist())
        self._period_end_h = now.time_h + now.step_h
        self._prices.append((now.time_h, now.price_per_kwh[0], now.retail_per_kwh[0]))
        share = present_h(vehicles, now.time_h, now.step_h) / now.step_h
        power_kw = np.minimum(power_kw / share, vehicles.max_charge_kw)
        if (slows := tapers(vehicles)).any():  # the schedule counts on full power throughout
            power_kw[slows] = np.maximum(power_kw, least_kw(vehicles, now.time_h, now.step_h))[
                slows
            ]
        return power_kw

    def react(self, event: Event) -> dict[int, float] | None:
        return None if event.kind == "unplug" else charge_if_urgent(event, self._period_end_h)

    def side_payments(self, bills: Bills) -> np.ndarray:
        """What the bounded tariff left of the split, in equal parts for the stays that traded."""
        traded = bills.charged_kwh + bills.discharged_kwh > 0
        return traded * self._owed_to_drivers / max(traded.sum(), 1)

    def findings(self) -> Findings:
        days, notes = sum(day.lacks_surplus for day in self._days), []
        excess_kw = max([0.0, *(day.range_excess_kw for day in self._days)])
        if days:
            notes.append(
                f"on {counted(days, 'day')} cooperation promised no surplus: "
                "the posted tariff stood."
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
        """Sets the schedule and the tariff, once a period."""
        if self._planned_period == now.period:
            return
        self._planned_period = now.period
        if self._is_new_day:
            self._start_day(now)
        self._books.read_meter(now.past_kw[-1] * now.step_h if now.period else 0.0)
        day, now = self._days[-1], _todays_stays(now)
        ahead, follows_retail = slice(now.horizon), now.discharge_per_kwh is now.retail_per_kwh
        separate = None if follows_retail else now.discharge_per_kwh[ahead]
        prices = Prices(
            now.price_per_kwh[ahead], now.retail_per_kwh[ahead], separate, self.wear_cost_per_kwh
        )
        base_range_kw = float(np.ptp([*day.base_load_kw, *now.base_load_kw]))
        has_base = bool(now.base_load_kw.any())
        trade = self._trade(
            now, prices, base_range_kw if self.limit_peak_valley and has_base else math.inf
        )
        if self.control == "price_led":
            if self.tariff == "dynamic":
                prices = self._searched(now, trade, prices)
            self._schedule_kw = self._drivers_answer(now, trade, prices)
        else:
            self._schedule_kw = self._direct(trade, prices, self.regime)
            if self.tariff == "dynamic" and self.regime == "coalition":
                prices = self._fair(now, trade, prices)
        self._retail = prices.retail
        self._books.open_period(prices, float(energies_kwh(self._schedule_kw, now.step_h)[1][0]))
        day.range_excess_kw = has_base * (
            trade.range_kw(self._schedule_kw.sum(axis=0)) - base_range_kw
        )
        day.base_load_kw.append(float(now.base_load_kw[0]))
        self._is_new_day = now.periods_left_in_day == 1

    def _start_day(self, now: AggregatorObservation) -> None:
        self._days.append(Day())
        self._finished &= set(now.vehicles.id.tolist())
        if len(posted := now.retail_per_kwh[now.announced_periods :]):
            low = posted.min() if self.min_price is None else self.min_price
            high = posted.max() if self.max_price is None else self.max_price
            self._bounds = min(low, high), max(low, high)

    def _trade(self, now: AggregatorObservation, prices: Prices, max_range_kw: float) -> Trade:
        vehicles = vehicles_of(vehicle_tasks(now, discharge=self.discharge, past_target=True))
        if now.site_limit_kw < math.inf:
            # A part of a period draws more at once than its mean, which the limit would clip.
            whole = (
                (vehicles["end"] - vehicles["first"])
                * vehicles["charge_kw"]
                * vehicles["charge_efficiency"]
            )
            vehicles["tail"][vehicles["stored"] + whole >= vehicles["target"]] = 0
        present = vehicles[: len(now.vehicles)]
        rests = np.isin(now.vehicles.id, list(self._finished))
        rests &= present["stored"] >= present["target"] - 1e-6
        present["end"][rests] = present["tail"][rests] = 0
        past_base_kw = np.array(self._days[-1].base_load_kw)
        past_kw = past_base_kw + now.past_kw[now.period - len(past_base_kw) :]
        return Trade(
            vehicles,
            *prices.seen_by(self.regime),
            base_load_kw=now.base_load_kw,
            on_off=self.power == "on_off",
            max_range_kw=max_range_kw,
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
        """The tariff nearest to the posted one under which the planned stays end at the split."""
        books, ids = self._books, np.concatenate([now.vehicles.id, now.expected.id])
        if (is_new := books.newcomers(ids, len(now.vehicles))).any():
            alone_kwh = self._direct(trade, prices, "aggregator")[is_new] * now.step_h
            is_booked = np.arange(len(ids)) >= len(now.vehicles)
            books.count(ids[is_new], is_booked[is_new], alone_kwh, prices)
        charged_kwh, discharged_kwh = energies_kwh(self._schedule_kw, now.step_h)
        expected = books.paid + prices.payoffs(charged_kwh, discharged_kwh).sum(axis=1)
        split = gately_point(books.disagreement, expected.sum())
        self._days[-1].lacks_surplus = split is None and bool(expected.any())
        self._owed_to_drivers = 0.0
        if split is None:
            return prices
        free = slice(now.announced_periods, None)
        sold_kwh = (charged_kwh - discharged_kwh * (prices.separate_discharge is None))[free]
        revenue = prices.retail[free] @ sold_kwh + split[0] - expected[0]
        retail = prices.retail.copy()
        retail[free] = nearest_tariff(retail[free], sold_kwh, revenue, self._bounds)
        self._owed_to_drivers = float(retail[free] @ sold_kwh - revenue)
        return dataclasses.replace(prices, retail=retail)

    def _drivers_answer(
        self, now: AggregatorObservation, trade: Trade, prices: Prices
    ) -> np.ndarray:
        buy, sell = prices.seen_by("drivers")
        delay = IMPATIENCE * (len(self._days[-1].base_load_kw) + 1 + np.arange(len(buy)))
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
        if self._shown is not None:
            shown = self._shown[1 + len(fixed) :]
            seeds.insert(0, np.concatenate([shown, seeds[0][len(shown) :]]))
        prices = under(
            search_tariff(
                cost_of, seeds, self._bounds, self.particles, self.generations, self.random
            )
        )
        self._shown = prices.retail
        return prices


def _todays_stays(now: AggregatorObservation) -> AggregatorObservation:
    """The view cut down to the rest of the day, and on until the stays that begin in it end."""
    expected, horizon_h = now.expected, now.horizon * now.step_h
    begins_today = expected.arrival_h < now.time_h + now.periods_left_in_day * now.step_h
    expected = expected[
        begins_today & (expected.declared_departure_h <= now.time_h + horizon_h + 1e-9)
    ]
    last_h = np.concatenate([now.vehicles.declared_departure_h, expected.declared_departure_h]).max(
        initial=0
    )
    periods = max(now.periods_left_in_day, math.ceil((last_h - now.time_h) / now.step_h - 1e-9))
    return dataclasses.replace(now, _expected=expected, base_load_kw=now.base_load_kw[:periods])
