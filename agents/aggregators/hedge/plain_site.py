"""One period at a plain site, for vehicles that only charge."""

from functools import cached_property

import numpy as np

from agents.aggregators.hedge.congestion import ROUNDS, room_prices
from agents.aggregators.hedge.greedy import fill
from agents.aggregators.hedge.needs import Needs
from agents.aggregators.hedge.turns import Turns
from agents.aggregators.hedge.watch import Watch
from agents.aggregators.mpc.site.slots import Slots
from agents.aggregators.rules import share_in_order
from cosim.policy.observations import AggregatorObservation, Event
from cosim.policy.offers import reachable_kwh


class PlainPeriod:
    """Each vehicle plans alone, with the price of later room added to that of energy.

    This period's room goes to those who gain most by it. Room is priced only when that can change
    what somebody does now.
    """

    battery_kw, hands_on = None, False

    def __init__(self, now: AggregatorObservation, watch: Watch, worth: float) -> None:
        self._now, self._watch, self._worth = now, watch, worth
        self._price_per_kwh, self._turns = now.price_per_kwh.astype(float), Turns()
        self._rows = np.flatnonzero(now.vehicles.needed_kwh > 1e-6)
        self.power_kw = np.zeros(len(now.vehicles))
        self._is_contested = False
        if len(self._rows):
            self._share()

    def changes(self, event: Event) -> dict[int, float]:
        now = self._now
        if event.kind == "unplug":
            return self._turns.release(event)
        if event.needed_kwh <= 1e-6:
            return {}
        needs = Needs.of_event(event, *self._watch.of_event(event), now, self._worth)
        fits = event.max_charge_kw <= event.power_kw + event.spare_kw
        planned_kwh, gain = self._plan(needs, fits)
        wanted_kw = planned_kwh.item(0) / max(needs.hours.item(0), 1e-9)
        if needs.wants_all(planned_kwh).item() and (fits or wanted_kw > needs.kw.item() - 1e-6):
            wanted_kw = event.max_charge_kw
        if not (fits or self._is_contested) and len(self._rows):
            self._line_up(self._plan(self._needs, False)[1], self.power_kw[self._rows])
        return self._turns.claim(event, wanted_kw, gain.item())

    def expected_kw(self) -> np.ndarray:
        """Of those plugged in or booked, by period. What does not fit into one is put off."""
        now, needs = self._now, self._known
        planned_kwh = self._plan(needs, False)[0] * needs.chances
        drawn_kwh = np.cumsum(planned_kwh.sum(axis=0))
        if now.site_limit_kw < np.inf:
            most_kwh = now.site_limit_kw * now.step_h * np.arange(1, now.horizon + 1)
            drawn_kwh = reachable_kwh(most_kwh, drawn_kwh)
        return np.diff(drawn_kwh, prepend=0) / now.step_h

    def _share(self) -> None:
        needs, limit_kw = self._needs, self._now.site_limit_kw
        full_kw = self._now.vehicles.available_kw[self._rows]
        planned_kwh, gain = self._plan(needs, full_kw.sum() <= limit_kw)
        steady_kw = np.minimum(planned_kwh[:, 0] / needs.hours[:, 0], full_kw)
        wanted_kw = np.where(needs.wants_all(planned_kwh), full_kw, steady_kw)
        if wanted_kw.sum() <= limit_kw:
            self.power_kw[self._rows] = wanted_kw
            return
        # One that can finish within the period leaves the rest of its rating to the next.
        steady_kw = np.where(steady_kw > needs.kw - 1e-6, wanted_kw, steady_kw)
        power_kw = share_in_order(steady_kw, -gain, limit_kw)
        power_kw += share_in_order(wanted_kw - power_kw, -gain, limit_kw - power_kw.sum())
        self.power_kw[self._rows] = power_kw
        self._line_up(gain, np.maximum(steady_kw, power_kw))

    def _line_up(self, gain: np.ndarray, wanted_kw: np.ndarray) -> None:
        power_kw, self._is_contested = self.power_kw[self._rows], True
        lasts = self._needs.needed_kwh > power_kw * self._now.step_h - 1e-6
        columns = self._now.vehicles.id[self._rows], gain, wanted_kw, power_kw
        self._turns.line_up(*(column[lasts].tolist() for column in columns))

    def _plan(self, needs: Needs, fits: bool) -> tuple[np.ndarray, np.ndarray]:
        if fits or self._now.site_limit_kw == np.inf:
            plan = fill(*needs, self._price_per_kwh)
            if self._now.site_limit_kw == np.inf or needs.wants_all(plan[0]).all():
                return plan
        return fill(*needs, self._price_per_kwh + self._room_price_per_kwh)

    @cached_property
    def _needs(self) -> Needs:
        vehicles = self._now.vehicles
        curves = self._watch.plugged_in(vehicles)
        return Needs.of(vehicles, curves, self._now, self._worth).rows(self._rows)

    @cached_property
    def _known(self) -> Needs:
        now = self._now
        if not len(now.expected):
            return self._needs
        booked = Needs.of(now.expected, self._watch.booked(now.expected), now, self._worth)
        return self._needs.followed_by(booked)

    @cached_property
    def _room_price_per_kwh(self) -> np.ndarray:
        """The mean over some like days, each with its own newcomers."""
        now, known = self._now, self._known
        days = self._watch.newcomers.days_like(now.time_h, now.step_h)
        futures = [known.followed_by(Needs.of_newcomers(day, now, self._worth)) for day in days]
        edges, total = Slots.coarse(now).block_edges, np.zeros(now.horizon)
        for needs in futures or [known]:
            if needs.kw.sum() > now.site_limit_kw:
                period_kwh = now.site_limit_kw * now.step_h
                total += room_prices(*needs, self._price_per_kwh, edges, period_kwh, ROUNDS)
        total[0] = 0.0  # this period's room is shared out, not priced
        return total / max(len(futures), 1)
