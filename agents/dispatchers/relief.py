"""The rolling dispatcher `relief`."""

from collections import Counter

import numpy as np

from cosim.base.ranges import NotNegative, Share
from cosim.policy.findings import Findings
from cosim.policy.offers import Offer
from cosim.policy.roles import DispatcherObservation, DispatcherPolicy


class ReliefDispatcher(DispatcherPolicy):
    """Lets agents charge at once; when generation is short, pauses them and then calls on them.

    It keeps `reserve_share` of the base load spare, against errors of forecasts, and expects no
    failure or repair. After a call, it spreads the recharging over `recovery_h`.
    """

    def __init__(self, reserve_share: Share = 0.01, recovery_h: NotNegative = 4.0) -> None:
        self.reserve_share, self.recovery_h = reserve_share, recovery_h
        self._recovered_in = 0
        """The period by which what was put off should be back."""
        self._counts = Counter({"periods_paused": 0, "periods_discharging": 0})
        self._has_units = self._has_flexibility = False

    def plan(self, now: DispatcherObservation) -> dict[str, np.ndarray]:
        flexible = {name: offer for name, offer in now.offers.items() if offer.is_flexible}
        self._has_units = now.supply is not None
        self._has_flexibility |= bool(flexible)
        if not flexible:
            return {}
        fixed_kw = sum(offer.max_kw for name, offer in now.offers.items() if name not in flexible)
        room_kw = now.margin_kw - self.reserve_share * np.abs(now.base_load_kw) - fixed_kw
        offers = list(flexible.values())
        plan_kw = np.diff([offer.max_kwh for offer in offers], prepend=0) / now.step_h
        if now.period < self._recovered_in or (plan_kw.sum(axis=0) > room_kw).any():
            plan_kw = self._within(room_kw, offers, now)
        return dict(zip(flexible, plan_kw, strict=True))

    def _within(
        self, room_kw: np.ndarray, offers: list[Offer], now: DispatcherObservation
    ) -> np.ndarray:
        """Goes through the horizon, and asks in each period for no more than it needs."""
        step_h, recovery = now.step_h, round(self.recovery_h / now.step_h)
        min_kw, max_kw, max_kwh = (
            np.array([getattr(offer, name) for offer in offers]).T
            for name in ("min_kw", "max_kw", "max_kwh")
        )
        min_kwh = np.array([_due_kwh(offer, step_h) for offer in offers]).T
        plan_kw, drawn_kwh = np.zeros(max_kw.shape), np.zeros(len(offers))
        recovered = self._recovered_in - now.period
        for period in range(now.horizon):
            most_kw = np.minimum(max_kw[period], (max_kwh[period] - drawn_kwh) / step_h)
            least_kw = np.maximum(min_kw[period], (min_kwh[period] - drawn_kwh) / step_h)
            least_kw = np.minimum(least_kw, most_kw)
            # With another shortage at hand, batteries had better fill while they can.
            if period < recovered and (room_kw[period:recovered] > 0).all():
                end = min(recovered, now.horizon)
                level_kw = (max_kwh[end - 1] - drawn_kwh) / ((end - period) * step_h)
                most_kw = np.clip(level_kw, least_kw, most_kw)
            paused_kw = np.clip(0, least_kw, most_kw)
            power_kw = _lowered(most_kw, paused_kw, room_kw[period])
            power_kw = plan_kw[period] = _lowered(power_kw, least_kw, room_kw[period])
            drawn_kwh = drawn_kwh + power_kw * step_h
            if (power_kw < most_kw - 1e-9).any():
                recovered = period + 1 + recovery
                if period == 0:
                    self._recovered_in = now.period + recovered
                    self._counts["periods_paused"] += 1
                    self._counts["periods_discharging"] += bool((power_kw < paused_kw).any())
        return plan_kw.T

    def findings(self) -> Findings:
        notes = []
        if not self._has_units:
            notes.append("relief has no [units] to watch, so it lets everyone charge at once.")
        elif not self._has_flexibility:
            notes.append(
                "relief had nobody to call on. It needs vehicles or swap batteries under a policy "
                "that follows plans, such as track."
            )
        return Findings(metrics=dict(self._counts), notes=notes)


def _due_kwh(offer: Offer, step_h: float) -> np.ndarray:
    """Its `min_kwh`, raised wherever `max_kw` could not make up for less afterwards."""
    flat_out_kwh = np.cumsum(offer.max_kw) * step_h
    return flat_out_kwh + np.maximum.accumulate((offer.min_kwh - flat_out_kwh)[::-1])[::-1]


def _lowered(power_kw: np.ndarray, floor_kw: np.ndarray, room_kw: float) -> np.ndarray:
    """Each gives up the same share of what it can, until the sum fits the room."""
    excess_kw, spare_kw = power_kw.sum() - room_kw, (power_kw - floor_kw).sum()
    if excess_kw <= 1e-9 or spare_kw <= 0:
        return power_kw
    return power_kw - (power_kw - floor_kw) * min(excess_kw / spare_kw, 1)
