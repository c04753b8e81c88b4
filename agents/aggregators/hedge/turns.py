"""Passes a plain site's power on within a period, to those who gain most by it."""

import heapq
from dataclasses import dataclass

from cosim.policy.observations import Event

TRACE_KW = 1e-6


@dataclass(slots=True)
class _Claim:
    gain: float
    wanted_kw: float
    power_kw: float


class Turns:
    """Its methods return new set points by id, with those that free power first."""

    def __init__(self) -> None:
        self._claims: dict[int, _Claim] = {}
        self._heard: set[int] = set()
        # Heaps, in which an entry may be out of date.
        self._served: list[tuple[float, int]] = []
        self._waiting: list[tuple[float, int]] = []

    def line_up(
        self, ids: list[int], gain: list[float], wanted_kw: list[float], power_kw: list[float]
    ) -> None:
        """Those that were there as the period began. What has been heard of one since stands."""
        for stay, *claim in zip(ids, gain, wanted_kw, power_kw, strict=True):
            if stay not in self._heard:
                self._enter(stay, _Claim(*claim))

    def claim(self, event: Event, wanted_kw: float, gain: float) -> dict[int, float]:
        self._forget(event.id)
        free_kw, changes = event.power_kw + event.spare_kw, {}
        while free_kw < wanted_kw - TRACE_KW and self._served and self._served[0][0] < gain:
            lender_gain, stay = heapq.heappop(self._served)
            if (lender := self._claims.get(stay)) and lender.gain == lender_gain:
                lent_kw = min(lender.power_kw, wanted_kw - free_kw)
                changes[stay] = lender.power_kw = lender.power_kw - lent_kw
                free_kw += lent_kw
                self._enter(stay, lender)
        power_kw = min(wanted_kw, free_kw)
        self._enter(event.id, _Claim(gain, wanted_kw, power_kw))
        return changes | {event.id: power_kw} | self._hand_on(free_kw - power_kw)

    def release(self, event: Event) -> dict[int, float]:
        self._forget(event.id)
        return self._hand_on(event.spare_kw)

    def _hand_on(self, free_kw: float) -> dict[int, float]:
        changes = {}
        while free_kw > TRACE_KW and self._waiting:
            stay = heapq.heappop(self._waiting)[1]
            if claim := self._claims.get(stay):
                more_kw = min(claim.wanted_kw - claim.power_kw, free_kw)
                changes[stay] = claim.power_kw = claim.power_kw + more_kw
                free_kw -= more_kw
                self._enter(stay, claim)
        return changes

    def _enter(self, stay: int, claim: _Claim) -> None:
        self._claims[stay] = claim
        if claim.power_kw > TRACE_KW:
            heapq.heappush(self._served, (claim.gain, stay))
        if claim.power_kw < claim.wanted_kw - TRACE_KW:
            heapq.heappush(self._waiting, (-claim.gain, stay))

    def _forget(self, stay: int) -> None:
        self._heard.add(stay)
        self._claims.pop(stay, None)
