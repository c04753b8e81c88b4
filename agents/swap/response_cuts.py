"""What agents' responses teach the dispatcher beyond their offers."""

import dataclasses

import numpy as np

from agents.optimisers.flatten import Cuts
from agents.swap.upper_level import UpperLevel
from cosim.policy.offers import Offer

SLACK = 1e-5
"""How far a cut lies beyond the responses, relative to their size, so that solvers have room."""
PROGRESS = 0.9
"""The share of its least miss so far that an agent must get below."""


class ResponseCuts:
    """One period's trial plans and responses.

    A response is the deliverable plan nearest to the trial. So nothing deliverable lies beyond the
    plane through it that faces the trial: a cut.

    Offers leave out the losses of discharging. A response shows them, as energy beyond the offered
    most. The bounds on energy then weigh more heavily the periods in which the first response
    discharges. Were those to move, agents could be played against each other to burn energy.

    Where cuts stop helping, because an agent is not convex, the next plan must lie nearer to its
    last response: within half of the step that failed.
    """

    def __init__(self, offered: UpperLevel) -> None:
        self._offered = offered
        self._responses_kw: list[np.ndarray] = []
        self._normals: list[tuple[int, np.ndarray]] = []
        self._least_missed_kw = np.full(len(offered.offers), np.inf)
        self._reach_kw = np.full(len(offered.offers), np.inf)

    def learn(self, plan_kw: np.ndarray, response_kw: np.ndarray, cut: np.ndarray) -> UpperLevel:
        """The problem as it is now known. Agents where `cut` is true add a cut."""
        missed_kw = np.linalg.norm(plan_kw - response_kw, axis=1)
        if (stalled := cut & (missed_kw > PROGRESS * self._least_missed_kw)).any():
            step_kw = np.abs(plan_kw - self._responses_kw[-1]).max(axis=1)
            self._reach_kw[stalled] = np.maximum(step_kw[stalled] / 2, 1e-3)
        self._least_missed_kw = np.minimum(self._least_missed_kw, missed_kw)
        self._responses_kw.append(response_kw)
        responses_kw, step_h = np.array(self._responses_kw), self._offered.step_h
        self._normals += [
            (row, normal) for row, normal in enumerate(plan_kw - response_kw) if cut[row]
        ]
        # No agent is exactly convex, so each cut gives way to every response.
        rows = [
            (agent, normal, (responses_kw[:, agent] @ normal).max())
            for agent, normal in self._normals
        ]
        offers = list(self._offered.offers)
        for agent, offer in enumerate(offers):
            if not offer.is_flexible:
                continue
            own_kw = response_kw[agent]
            if rate := _loss_rate(offer, own_kw, step_h):
                so_far = np.tri(len(own_kw)) * step_h * (1 + rate * (responses_kw[0, agent] < 0))
                most_kwh = np.maximum(offer.max_kwh, so_far @ own_kw)
                rows += [(agent, *row) for row in zip(so_far, most_kwh, strict=True)]
                rows.append((agent, -so_far[-1], -min(offer.min_kwh[-1], so_far[-1] @ own_kw)))
            offers[agent] = _revised(
                offer, responses_kw[:, agent], rate, self._reach_kw[agent], step_h
            )
        return dataclasses.replace(
            self._offered, offers=offers, cuts=_cuts(rows, response_kw), response_kw=response_kw
        )


def _loss_rate(offer: Offer, response_kw: np.ndarray, step_h: float) -> float:
    """The kWh lost for each kWh fed in."""
    fed_kwh = np.maximum(-response_kw, 0).sum() * step_h
    lost_kwh = response_kw.sum() * step_h - offer.max_kwh[-1]
    is_clear = min(fed_kwh, lost_kwh) > 1e-4 * abs(offer.max_kwh[-1]) + 1e-3
    return min(lost_kwh / fed_kwh, 1.0) if is_clear else 0.0


def _revised(
    offer: Offer, responses_kw: np.ndarray, loss_rate: float, reach_kw: float, step_h: float
) -> Offer:
    """The offer within reach of the last response, with room for all of them and for losses."""
    drawn_kwh = np.cumsum(responses_kw, axis=1) * step_h
    losses_kwh = loss_rate * np.cumsum(np.maximum(-offer.min_kw, 0)) * step_h
    return dataclasses.replace(
        offer,
        min_kw=np.maximum(
            np.minimum(offer.min_kw, responses_kw.min(axis=0)), responses_kw[-1] - reach_kw
        ),
        max_kw=np.minimum(
            np.maximum(offer.max_kw, responses_kw.max(axis=0)), responses_kw[-1] + reach_kw
        ),
        min_kwh=np.minimum(offer.min_kwh, drawn_kwh.min(axis=0)),
        max_kwh=np.maximum(offer.max_kwh + losses_kwh, drawn_kwh.max(axis=0)),
    )


def _cuts(rows: list[tuple[int, np.ndarray, float]], response_kw: np.ndarray) -> Cuts | None:
    if not rows:
        return None
    agent, normal, bound = (np.array(column) for column in zip(*rows, strict=True))
    length = np.linalg.norm(normal, axis=1)
    slack_kw = SLACK * np.linalg.norm(response_kw[agent], axis=1)
    return Cuts(agent, normal / length[:, None], bound / length + slack_kw)
