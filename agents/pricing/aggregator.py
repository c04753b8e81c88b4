"""Cooperative pricing between an aggregator and its drivers (Cheng et al., 2020)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, FiniteFloat, PositiveInt

from agents.aggregators.sharing import share_by
from agents.optimisers.failure import SolverFailure
from agents.pricing.best_responses import best_responses
from agents.pricing.books import Books, Day, Prices, energies_kwh
from agents.pricing.direct_control import direct_schedule
from agents.pricing.findings import findings_of
from agents.pricing.payoffs import no_loss_payments, stay_payoffs
from agents.pricing.price_led import Drivers
from agents.pricing.set_points import SetPoints
from agents.pricing.site import MeterCharges
from agents.pricing.tariffs import nearest_tariff, search_tariff
from agents.pricing.trade import Trade, todays_stays, vehicles_of
from cosim.base.gately import gately_point
from cosim.base.ranges import NotNegative
from cosim.policy.accounts import Accounts
from cosim.policy.findings import Findings
from cosim.policy.observations import AggregatorObservation, Bills, Event
from cosim.policy.offers import Offer
from cosim.policy.roles import AggregatorPolicy
from cosim.policy.tasks import vehicle_tasks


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
    split: Literal["paper", "no_loss"] = "paper"
    unmet_cost_per_kwh: NotNegative | None = None

    def __post_init__(self) -> None:
        if None not in (self.min_price, self.max_price) and self.min_price > self.max_price:  # type: ignore[operator]
            raise ValueError("min_price is above max_price. Swap them")
        self.charges_past_target = self.rounds_up = self.sure_ratings = True
        self._books, self._days = Books(), list[Day]()
        self._planned_period, self._is_new_day = -1, True
        self._set_points = SetPoints()
        self._payoffs: pd.DataFrame | None = None
        self._unsettled_stays = 0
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
        self._prices.append((now.time_h, now.price_per_kwh[0], now.retail_per_kwh[0]))
        power_kw = self._set_points.decide(now, power_kw)
        share_by(self._set_points.sharing, self, CooperativePricing)
        self._books.discharged_kwh = float(-power_kw.clip(max=0).sum()) * now.step_h
        return power_kw

    def react(self, event: Event) -> dict[int, float] | None:
        changes = self._set_points.react(event)
        share_by(self._set_points.sharing, self, CooperativePricing)
        return changes

    def side_payments(self, bills: Bills) -> np.ndarray:
        """What the tariff left of the split. The stays that traded have equal parts in a gain."""
        traded = bills.charged_kwh + bills.discharged_kwh > 0
        payments = traded * self._owed_to_drivers / max(traded.sum(), 1)
        if not isinstance(bills, Accounts):  # a subclass has made its own
            return payments
        payoffs = self._payoffs = stay_payoffs(bills, self.unmet_cost_per_kwh)
        if self.split == "no_loss" and self._splits:
            payments = np.zeros(len(bills))
            self._unsettled_stays = int((traded & ~bills.has_left).sum())
            payments[payoffs.index] = no_loss_payments(payoffs, traded[payoffs.index])
        payoffs["driver_net"] += payments[payoffs.index]
        payoffs["aggregator_net"] -= payments[payoffs.index]
        return payments

    def findings(self) -> Findings:
        return findings_of(
            self._days,
            self._prices,
            self._payoffs,
            self._set_points.cautious_periods,
            unsettled_stays=self._unsettled_stays,
            wants_no_loss=self.split == "no_loss",
            splits=self._splits,
        )

    @property
    def _splits(self) -> bool:
        return (self.regime, self.control, self.tariff) == ("coalition", "direct", "dynamic")

    def _plan(self, now: AggregatorObservation) -> None:
        """Sets the schedule and the tariff, once a period."""
        if self._planned_period == now.period:
            return
        self._planned_period = now.period
        if self._is_new_day:
            self._start_day(now)
        self._books.read_meter(now.past_kw[-1] * now.step_h if now.period else 0.0)
        day, now = self._days[-1], todays_stays(now)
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
        day.has_meter_charges |= trade.meter is not None
        day.has_failures |= any(now.points_down.values())
        drivers = Drivers(trade, len(day.base_load_kw), self._direct)
        if self.control == "price_led":
            if self.tariff == "dynamic":
                prices = self._searched(now, drivers, prices)
            self._schedule_kw = drivers.answer(prices)
        else:
            self._schedule_kw = self._direct(trade)
            if self._splits:
                prices = self._fair(now, drivers, prices)
        self._retail, self._books.prices = prices.retail, prices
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
        import_kw, export_kw = now.room_kw, now.export_room_kw
        if np.isfinite(import_kw).any():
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
            limit_kw=import_kw,
            export_limit_kw=export_kw,
            meter=MeterCharges.of(now),
        )

    def _direct(self, trade: Trade) -> np.ndarray:
        try:
            return direct_schedule(trade)[0]
        except SolverFailure as failure:
            self.fallbacks[f"{failure}: each vehicle scheduled alone"] += 1
            return best_responses(
                trade.vehicles, trade.buy, trade.sell, trade.shortfall_cost, trade.on_off
            )

    def _disagreement_kw(self, drivers: Drivers, prices: Prices) -> np.ndarray:
        """The schedule without cooperation: the drivers' timers, or the aggregator's own choice."""
        if self.split == "no_loss":
            return drivers.by_timers(prices)
        buy, sell = prices.seen_by("aggregator")
        return self._direct(dataclasses.replace(drivers.trade, buy=buy, sell=sell))

    def _fair(self, now: AggregatorObservation, drivers: Drivers, prices: Prices) -> Prices:
        """The tariff nearest to the posted one under which the planned stays end at the split."""
        books, ids = self._books, np.concatenate([now.vehicles.id, now.expected.id])
        if (is_new := books.newcomers(ids, len(now.vehicles), now.stranded.id)).any():
            alone_kwh = self._disagreement_kw(drivers, prices)[is_new] * now.step_h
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

    def _searched(self, now: AggregatorObservation, drivers: Drivers, prices: Prices) -> Prices:
        """The tariff whose answer is best for the regime, with the announced prices as they are."""
        fixed, posted = np.split(prices.retail, [now.announced_periods])

        def under(free: np.ndarray) -> Prices:
            return dataclasses.replace(prices, retail=np.concatenate([fixed, free]))

        def cost_of(free: np.ndarray) -> float:
            return drivers.cost_to(self.regime, under(free), drivers.wishes(under(free)))

        # Prices in proportion to the grid's give drivers the coalition's own incentives.
        markup = self._bounds[1] / (np.abs(prices.wholesale).max() or 1.0)
        proportional = markup * prices.wholesale[len(fixed) :]
        seeds = [np.clip(each, *self._bounds) for each in (posted, proportional)]
        if self._shown is not None:
            shown = self._shown[1 + len(fixed) :]
            seeds.insert(0, np.concatenate([shown, seeds[0][len(shown) :]]))
        found = search_tariff(
            cost_of, seeds, self._bounds, self.particles, self.generations, self.random
        )
        # The swarm weighs wishes alone, since rationing them is too slow to do for each particle.
        prices = min(
            map(under, [found, *seeds]),
            key=lambda each: drivers.cost_to(self.regime, each, drivers.answer(each)),
        )
        self._shown = prices.retail
        return prices
