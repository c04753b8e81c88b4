"""The upper level of bi-level dispatch: one problem, which every solver gets."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from agents.optimisers.flatten import Cuts, LinearLimits, flatten
from agents.swap.nearest_path import squared_distances
from cosim.policy.offers import Offer


@dataclass(frozen=True)
class UpperLevel:
    """Choose each agent's kW in each period, within the offered power, to

        minimise   the sample variance of total load
        and        the squared distance from what the agents can deliver
        such that  the network's linearised limits hold.

    As far as the dispatcher knows, agents can deliver what their offers and the cuts admit.
    Methods take any number of plans at once, indexed by plan, agent and period.
    """

    base_load_kw: np.ndarray
    offers: list[Offer]
    step_h: float
    cuts: Cuts | None = None
    limits: LinearLimits | None = None
    response_kw: np.ndarray | None = None
    """The agents' last response."""

    def objectives_mw2(self, plans_kw: np.ndarray) -> np.ndarray:
        return np.column_stack([self.variance_mw2(plans_kw), self.deviation_mw2(plans_kw)])

    def variance_mw2(self, plans_kw: np.ndarray) -> np.ndarray:
        total_mw = (self.base_load_kw + plans_kw.sum(axis=1)) / 1000
        return total_mw.var(axis=1, ddof=min(1, total_mw.shape[1] - 1))

    def deviation_mw2(self, plans_kw: np.ndarray) -> np.ndarray:
        """No agent can come nearer than its offer does, or than any one of its cuts."""
        squared_kw = np.zeros(plans_kw.shape[:2])
        for agent, offer in enumerate(self.offers):
            if offer.is_flexible:
                bounds = np.array([offer.min_kw, offer.max_kw, offer.min_kwh, offer.max_kwh])
                own_kw = np.ascontiguousarray(plans_kw[:, agent])
                squared_kw[:, agent] = squared_distances(own_kw, bounds, self.step_h)
        if cuts := self.cuts:
            beyond_kw = np.einsum("pct,ct->cp", plans_kw[:, cuts.agent], cuts.normal)
            beyond_kw = np.maximum(beyond_kw - cuts.bound_kw[:, None], 0)
            np.maximum.at(squared_kw.T, cuts.agent, beyond_kw**2)
        return squared_kw.sum(axis=1) / 1e6

    def breach_mw(self, plans_kw: np.ndarray) -> np.ndarray:
        if not (limits := self.limits):
            return np.zeros(len(plans_kw))
        reach_kw = np.einsum("par,ra->pr", plans_kw[:, :, limits.period], limits.slope)
        return np.maximum(reach_kw - limits.bound_kw, 0).sum(axis=1) / 1000

    def convex_optimum(self) -> np.ndarray:
        """The plan of least variance among those with no deviation."""
        return flatten(
            self.base_load_kw,
            self.offers,
            self.step_h,
            self.limits,
            cuts=self.cuts,
            split_like_kw=self.response_kw,
        )

    def first(self, periods: int) -> "UpperLevel":
        """The same offers over a shorter window."""
        offers = [
            Offer(
                **{
                    name: bound[:periods]
                    for name, bound in vars(offer).items()
                    if bound is not None
                }
            )
            for offer in self.offers
        ]
        return UpperLevel(self.base_load_kw[:periods], offers, self.step_h)

    def within(self, limits: LinearLimits | None) -> "UpperLevel":
        return dataclasses.replace(self, limits=limits)


def best_compromise(front: np.ndarray) -> int:
    """The row of a front (a column an objective) with the greatest fuzzy satisfaction.

    Satisfaction falls in a line from an objective's best value to its worst. Each objective is
    weighted by the summed squared differences of its satisfactions, which is as their variance.
    """
    span = np.ptp(front, axis=0)
    satisfaction = (front.max(axis=0) - front) / np.where(span > 0, span, 1.0)
    return int(np.argmax(satisfaction @ satisfaction.var(axis=0)))
