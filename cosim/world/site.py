"""What an aggregator's premises and a swap station have in common."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import simpy

from cosim.base.timeline import HOUR_MS, NEVER, Timeline
from cosim.policy.battery_tables import Batteries, assembled
from cosim.policy.calls import PolicyCaller
from cosim.policy.observations import Event, SiteObservation, read_only
from cosim.policy.offers import Offer
from cosim.policy.reactions import take_spare_power_unless_shared
from cosim.policy.roles import SitePolicy
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.stations import Station
from cosim.world import physics
from cosim.world.billing import GRID_PRICE, Billing
from cosim.world.chargers import Chargers
from cosim.world.clock import Instant, Phase
from cosim.world.sharing import BY_REQUEST, ORDERS

_SHARE = int(Phase.SHARE)
_WAYS = (None, BY_REQUEST, *ORDERS)
_BATTERY_COLUMNS = [
    each.name for each in dataclasses.fields(Batteries) if each.name not in ("id", "arrival_h")
]
_OpenEvent = dataclasses.make_dataclass(
    "_OpenEvent", [each.name for each in dataclasses.fields(Event)], slots=True
)
"""An `Event` until it is filled in, which for a frozen class takes five times as long."""


def battery_columns(states: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of `Batteries` that come from a copy of the batteries' states."""
    read_only(states)
    return {name: states[name] for name in _BATTERY_COLUMNS}


class Site:
    """Chargers, the policy that commands them, and a meter. No `ABC`, which slows `isinstance`."""

    _is_outage = False
    """Set while it tells of a failure's effect."""

    def __init__(
        self,
        env: simpy.Environment,
        timeline: Timeline,
        settings: Aggregator | Station,
        caller: PolicyCaller,
        chargers: Chargers,
        billing: Billing,
    ) -> None:
        policy = caller.policy
        assert isinstance(policy, SitePolicy)
        self.name, self.bus = caller.agent, settings.bus
        self.env, self.timeline, self.caller, self.policy = env, timeline, caller, policy
        self.chargers = chargers
        self.meter_kw = self.power_kw = np.zeros(timeline.periods)
        """By period: all that passes the meter, and the batteries' part of it."""
        self._shown_kw = np.zeros(timeline.periods)  # a policy can make its view writable
        self._past_kw = read_only(self._shown_kw[:])
        self.billing, self._slot = billing, 0
        self.net_kwh, self.fed_kwh = np.zeros((2, len(billing.period)))
        """The meter's readings, by slot of `billing`."""
        self.energy_cost = np.zeros(timeline.periods)
        self.plan_kw = np.full(timeline.periods, np.nan)
        self.at_limit = np.zeros(timeline.periods, dtype=bool)
        """Whether the site drew all that it may at some instant of each period."""
        self.counts = {"plugged_in": np.zeros(timeline.periods, dtype=int)}
        """What is counted at the start of each period."""
        self._fixed_plan_kw = settings.plan_kw.on(timeline) if settings.plan_kw else None
        self.has_fixed_plan = settings.plan_kw is not None
        self._plugged_in = self.counts["plugged_in"]
        self._reacts = type(policy).react is not SitePolicy.react
        self._leaves_it_to_sharing = type(policy).react is take_spare_power_unless_shared
        self._share_ms, self._way = NEVER, policy.shares_by

    now_ms = property(attrgetter("env.now"))

    @property
    def demand_cost(self) -> float:
        return 0.0

    @abstractmethod
    def observe(self, shared: dict[str, Any], looks_ahead: bool) -> SiteObservation:
        """The policy's view at the start of a period, made of copies."""

    def _site_fields(self, shared: dict[str, Any]) -> dict[str, Any]:
        period, plan_kw = shared["period"], self._fixed_plan_kw
        if plan_kw is not None:
            plan_kw = read_only(plan_kw[period : period + self.timeline.horizon].copy())
        return {
            "site_limit_kw": self.chargers.limit_kw,
            "plan_kw": plan_kw,
            "past_kw": self._past_kw[:period],
        }

    def offer(self, now: SiteObservation) -> Offer:
        if now.plan_kw is not None and self.policy.follows_plan:
            return Offer.fixed(now.plan_kw, now.step_h)
        offer = self.caller.call("offer", now.time_h, now)
        if not isinstance(offer, Offer):
            raise self.caller.misuse("offer", now.time_h, f"{offer!r:.40}. Return a cosim.Offer")
        return Offer(
            **{
                name: read_only(
                    self.caller.numbers(bound, now.horizon, f"for {name}", "offer", now.time_h)
                )
                for name, bound in vars(offer).items()
                if bound is not None
            }
        )

    def rests_through(self, period: int) -> bool:
        """Whether the period needs no decision. If so, this stands in for `decide`."""
        if self.chargers.is_resting:
            self._plugged_in[period] = self.chargers.count
            return True
        return False

    def rest_until(self, first: int, last: int) -> None:
        """Closes the periods from `first`, in which nothing happens, and rests through `last`."""
        self._plugged_in[first : last + 1] = self.chargers.count
        self._slot += last - first

    def decide(self, now: SiteObservation) -> None:
        """Has the policy decide the period."""
        if now.plan_kw is not None:
            self.plan_kw[now.period] = now.plan_kw[0]
        self._command(now)

    def _command(self, now: SiteObservation) -> None:
        self._plugged_in[now.period] = self.chargers.count
        self.set_powers("decide", now)

    def set_powers(self, method: str, now: SiteObservation, *arguments: float) -> None:
        """Commands every battery as this method of the policy says."""
        answer = self.caller.call(method, now.time_h, now, *arguments)
        requested_kw = self.caller.numbers(
            answer, self.chargers.count, "the kW of each battery", method, now.time_h
        )
        self._request(requested_kw, method)

    def _checked_way(self, method: str) -> str | None:
        way = self._way = self.policy.shares_by
        if way not in _WAYS:
            problem = f"with shares_by = {way!r:.40}. Set it to one of {_WAYS}"
            raise self.caller.misuse(method, self.now_ms / HOUR_MS, problem)
        return way

    def _request(self, requested_kw: np.ndarray, method: str) -> None:
        way, chargers, now_ms = self._checked_way(method), self.chargers, self.now_ms
        is_moot = way == BY_REQUEST and chargers.limit_kw == math.inf
        chargers.shares_by = None if is_moot else way
        chargers.set_all(requested_kw, now_ms)
        self._share_ms = NEVER
        if chargers.shares_by:
            self._share()
        else:
            self._note_limit()

    def read_meter(self) -> None:
        """Ends a slot of `billing`."""
        slot, self._slot = self._slot, self._slot + 1
        net_kwh, fed_kwh = self.chargers.read_meter(self.now_ms)
        if net_kwh or fed_kwh:
            period = self.billing.period.item(slot)
            self.net_kwh[slot], self.fed_kwh[slot] = net_kwh, fed_kwh
            self.power_kw[period] += net_kwh / self.timeline.step_h
            self._bill(slot, net_kwh)

    def _bill(self, slot: int, net_kwh: float) -> None:
        period, price = self.billing.period.item(slot), self.billing.prices[GRID_PRICE].item(slot)
        self.energy_cost[period] += net_kwh * price

    def close_period(self, period: int) -> None:
        if self.chargers.is_resting:
            self._slot += 1
            return
        self.read_meter()
        self._shown_kw[period] = self.power_kw[period]

    def _share(self) -> None:
        self._share_at(self.chargers.share(self.now_ms))
        self._note_limit()

    def _share_at(self, time_ms: int) -> None:
        """Calls off any other time. At the end of the period, the policy decides anyway."""
        step_ms = self.timeline.step_ms
        if time_ms != self._share_ms and time_ms // step_ms == self.now_ms // step_ms:
            Instant(self.env, time_ms, _SHARE).callbacks.append(self._share_if_due)
        self._share_ms = time_ms

    def _share_if_due(self, _: simpy.Event) -> None:
        if self._share_ms == self.now_ms:
            self._share()

    def _admit(self, visit: int) -> None:
        self.chargers.admit(visit, self.now_ms)

    def _set_power(self, visit: int, power_kw: float) -> None:
        self.chargers.set_one(visit, power_kw, self.now_ms)
        self._note_limit()

    def _note_limit(self) -> None:
        if self.chargers.spare_kw < 1e-3:
            self.at_limit[self.now_ms // self.timeline.step_ms] = True

    @cached_property
    def _told(self) -> list[np.ndarray]:
        """The batteries' columns that an event is made from."""
        names = ("max_charge_kw", "target_kwh", "stored_kwh", "charge_efficiency")
        return [self.chargers.batteries[name] for name in names]

    def _tell(
        self,
        kind: Literal["plug_in", "unplug", "declare"],
        visit: int,
        power_kw: float = 0.0,
        declared_departure_h: float = math.inf,
    ) -> None:
        """Lets the policy react, and then the site share its limit anew."""
        chargers = self.chargers
        # At the start of a period the policy is about to decide anyway.
        if not ((self._reacts or chargers.shares_by) and self.now_ms % self.timeline.step_ms):
            return
        if self._needs_reaction():
            self._react(kind, visit, power_kw, declared_departure_h)
        if chargers.shares_by:
            if kind == "plug_in" and chargers.shares_by != BY_REQUEST:
                self._admit(visit)
            if chargers.is_sharing_due():
                self._share_at(self.now_ms)

    def _needs_reaction(self) -> bool:
        if self._leaves_it_to_sharing and self._way and self._way == self.policy.shares_by:
            return False
        return self._reacts

    def _react(
        self,
        kind: Literal["plug_in", "unplug", "declare"],
        visit: int,
        power_kw: float,
        declared_departure_h: float,
    ) -> None:
        chargers, time_h = self.chargers, self.now_ms / HOUR_MS
        battery = chargers.battery_of.item(visit)
        rating_kw, target_kwh, stored_kwh, efficiency = [each.item(battery) for each in self._told]
        needed_kwh = max(target_kwh - stored_kwh, 0.0) / efficiency
        event = _OpenEvent(
            kind,
            visit,
            time_h,
            power_kw,
            chargers.spare_for_kw(visit),
            rating_kw,
            needed_kwh,
            declared_departure_h,
            physics.charge_time_h(chargers.batteries, battery)
            if chargers.tapers
            else needed_kwh / rating_kw,
            self._is_outage,
        )
        event.__class__ = Event
        changes = self.caller.call("react", time_h, event)
        if not (changes is None or (type(changes) is dict and not changes)):
            self._change(changes, time_h)
        if self.policy.shares_by != self._way:
            self._request(chargers.requests_kw(), "react")

    def _change(self, changes: Any, time_h: float) -> None:
        chargers = self.chargers
        try:
            wanted = [(int(each), float(kw)) for each, kw in changes.items()]
        except (AttributeError, TypeError, ValueError):
            remedy = "Return None, or a dictionary from ids to kW"
            raise self.caller.misuse("react", time_h, f"{changes!r:.40}. {remedy}") from None
        for each, kw in wanted:
            if not (math.isfinite(kw) and 0 <= each < len(chargers.visits)):
                remedy = "Give a finite kW, for the id of an event or of one that is plugged in"
                raise self.caller.misuse("react", time_h, f"{kw} kW for id {each}. {remedy}")
            # One that has left at this same instant is past commanding.
            if chargers.is_connected[each]:
                self._set_power(each, kw)


def with_plan(now: SiteObservation, plan_kw: np.ndarray | None) -> SiteObservation:
    """A fixed plan goes before the dispatcher's."""
    if plan_kw is None or now.plan_kw is not None:
        return now
    return assembled(type(now), {**vars(now), "plan_kw": plan_kw})


def responder(
    callers: Mapping[str, PolicyCaller], observations: Mapping[str, SiteObservation]
) -> Callable[[str, np.ndarray], np.ndarray]:
    """The dispatcher's way to try a plan on an agent. It holds no reference to the world."""

    def respond(agent: str, trial_kw: np.ndarray) -> np.ndarray:
        caller, now = callers[agent], observations[agent]
        trial_kw = read_only(np.array(trial_kw, dtype=float))
        if trial_kw.shape != (now.horizon,):
            raise ValueError(
                f"a trial plan needs {now.horizon} numbers, not shape {trial_kw.shape}"
            )
        answer = caller.call("respond", now.time_h, dataclasses.replace(now, plan_kw=trial_kw))
        if answer is None:
            return trial_kw
        return caller.numbers(answer, now.horizon, "the kW in each period", "respond", now.time_h)

    return respond
