"""Checks plans by AC power flow, and linearises the limits that they break."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.optimisers.flatten import LinearLimits
from cosim.policy.findings import Findings
from cosim.policy.network import NetworkModel

MARGIN = 1e-3
"""How far inside a limit its linear form lies, relative to the limit's scale."""
MENDING = 0.02
"""What it is worth to mend a breach of the base load's own, beside not adding to any."""
MANY_AGENTS, ALIKE_VALUES, ALIKE_COSINE = 10, 0.1, 0.9
"""Slopes cost a flow an agent, and each row ties all agents together. So with many, periods with
like values share their slopes, and of rows with like slopes only the tightest is kept."""


@dataclass(frozen=True)
class Tangents(LinearLimits):
    limit: np.ndarray
    """Each row's place in the network's limits."""
    excess_per_kw: np.ndarray

    def foresaw(self, network: NetworkModel, plan_kw: np.ndarray, excess: np.ndarray) -> bool:
        """Whether each breach is one that these rows expect; or without a row, the base load's."""
        beyond_kw = np.einsum("ra,ar->r", self.slope, plan_kw[:, self.period]) - self.bound_kw
        expected = breaches(network, 0 * plan_kw)
        expected[self.period, self.limit] = 0
        np.maximum.at(expected, (self.period, self.limit), beyond_kw * self.excess_per_kw - MARGIN)
        return bool((excess <= 1.05 * expected + MARGIN * (expected > MARGIN / 10)).all())


def secure_plan(
    solve: Callable[[LinearLimits | None], np.ndarray],
    network: NetworkModel | None,
    corrections: int,
    limits: LinearLimits | None = None,
) -> tuple[np.ndarray, LinearLimits | None]:
    """Solves, and again with more limits while AC power flow finds the plan breaking some.

    Returns the last plan, which may still break them, and the limits that it was solved with.
    It stops at a breach that the offers cannot mend: one that those limits foresaw, or left as is.
    """
    plan_kw, before = solve(limits), np.zeros(1)
    for _ in range(corrections):
        if network is None or not (excess := breaches(network, plan_kw)).any():
            break
        if isinstance(limits, Tangents) and limits.foresaw(network, plan_kw, excess):
            break
        if np.isfinite(excess).all() and np.abs(excess - before).sum() < 0.01 * excess.sum():
            break
        before = excess
        if not (tighter := tightened(limits, network, plan_kw, excess)):
            break
        previous_kw, plan_kw, limits = plan_kw, solve(tighter), tighter
        if np.abs(plan_kw - previous_kw).max() <= 1e-3 * np.abs(plan_kw).max():
            break
    return plan_kw, limits


def total_breach(network: NetworkModel | None, plan_kw: np.ndarray) -> float:
    return float(breaches(network, plan_kw).sum()) if network else 0.0


def security_findings(corrected: int, insecure: int) -> Findings:
    """The counts of plans that the network's limits changed, and of those that still broke one."""
    warning = (
        f"{insecure} plans were issued that broke a network limit somewhere in their "
        "horizon, under the forecast load: the offered flexibility could not mend it."
    )
    return Findings(
        metrics={"plans_corrected": corrected, "plans_insecure": insecure},
        notes=[warning] if insecure else [],
    )


def breaches(network: NetworkModel, plan_kw: np.ndarray) -> np.ndarray:
    """How far each limit (a column) is exceeded in each period; infinite without convergence."""
    excess = np.full((plan_kw.shape[1], len(network.limits.names)), np.inf)
    for period, agent_kw in enumerate(plan_kw.T):
        values = network.values(period, agent_kw)
        if values is not None:
            excess[period] = network.limits.excess(values)
    return excess


def tightened(
    known: LinearLimits | None, network: NetworkModel, plan_kw: np.ndarray, excess: np.ndarray
) -> Tangents | None:
    """Adds the tangents at this plan of each limit that it breaks, in every period.

    Every period gets them, or the load would only move next door. Where the flow did not
    converge, all limits are linearised at the largest share of the plan that does.
    """
    broken = excess[np.isfinite(excess[:, 0])].any(axis=0)
    parts = [] if known is None else [known]
    known_slopes: list[tuple[np.ndarray, np.ndarray]] = []

    def tangent_at(period: int, point_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if len(point_kw) > MANY_AGENTS and (values := network.values(period, point_kw)) is not None:
            for other, slopes in known_slopes:
                apart = np.abs(values - other) > ALIKE_VALUES * network.limits.scale
                if not apart[watched].any():
                    return values, slopes
        if tangent := network.linearise(period, point_kw):
            known_slopes.append(tangent)
        return tangent

    for period in range(len(excess)):
        watched = broken | np.isinf(excess[period, 0])
        for share in (1, 0.5, 0.25, 0.1, 0) if watched.any() else ():
            point_kw = plan_kw[:, period] * share
            if tangent := tangent_at(period, point_kw):
                # What the agents hardly move is not theirs to mend.
                reach = np.abs(tangent[1]).max(axis=1) * np.abs(plan_kw).max()
                moved = watched & (reach > 1e-5 * network.limits.scale)
                parts += _rows(network, period, point_kw, *tangent, moved)
                break
    if not any(len(part.period) for part in parts):
        return None
    return Tangents(
        *map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True))
    )


def _rows(
    network: NetworkModel,
    period: int,
    point_kw: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    watched: np.ndarray,
) -> list[Tangents]:
    """A limit that the base load breaks gives way to that load's value.

    It also stays as it is, in a row that is scaled down: no breach is mended by worsening another.
    """
    limits, found = network.limits, []
    base = network.values(period, 0 * point_kw) if point_kw.any() else values
    base_excess = np.zeros(len(values)) if base is None else limits.excess(base)
    steepest = np.abs(slopes).max(axis=1)
    for sign, bound in ((1, limits.upper), (-1, limits.lower)):
        room = sign * (bound - values) - MARGIN * limits.scale
        (kept,) = np.nonzero(watched & np.isfinite(room))
        if len(point_kw) > MANY_AGENTS:
            kept = _unlike(slopes, kept[np.argsort(room[kept] / limits.scale[kept])])
        beyond = base_excess[kept] * (base is not None and sign * (base - bound)[kept] > 0)
        anyway, beyond = kept[beyond > 0], beyond[beyond > 0]
        eased = room.copy()
        eased[anyway] += (beyond + MARGIN) * limits.scale[anyway]
        mending = MENDING * (1 / max(len(anyway), 1) + (beyond == beyond.max(initial=0)))
        for rows, own_room, weight in ((kept, eased, 1.0), (anyway, room, mending)):
            per_kw = steepest[rows] / weight
            slope = sign * slopes[rows] / per_kw[:, None]
            bound_kw = own_room[rows] / per_kw + slope @ point_kw
            periods = np.full(len(rows), period)
            found.append(Tangents(periods, slope, bound_kw, rows, per_kw / limits.scale[rows]))
    return found


def _unlike(slopes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those that are not like an earlier one which is kept."""
    directions = slopes[rows] / np.linalg.norm(slopes[rows], axis=1, keepdims=True)
    kept: list[int] = []
    for place, direction in enumerate(directions):
        if not (directions[kept] @ direction > ALIKE_COSINE).any():
            kept.append(place)
    return rows[kept]
