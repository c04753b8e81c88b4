"""Checks plans by AC power flow, and linearises the limits that they break."""

from collections.abc import Callable

import numpy as np

from agents.optimisers.flatten import LinearLimits
from cosim.policy.findings import Findings
from cosim.policy.network import NetworkModel

MARGIN = 1e-3
"""How far inside a limit its linear form lies, relative to the limit's scale."""


def secure_plan(
    solve: Callable[[LinearLimits | None], np.ndarray],
    network: NetworkModel | None,
    corrections: int,
    limits: LinearLimits | None = None,
) -> tuple[np.ndarray, LinearLimits | None]:
    """Solves, and again with more limits while AC power flow finds the plan breaking some.

    Returns the last plan, which may still break them, and the limits that it was solved with.
    """
    plan_kw = solve(limits)
    for _ in range(corrections):
        if network is None or not (excess := breaches(network, plan_kw)).any():
            break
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
) -> LinearLimits | None:
    """Adds the tangents at this plan of each limit that it breaks, in every period.

    Every period gets them, or the load would only move next door. Where the flow did not
    converge, all limits are linearised at the largest share of the plan that does.
    """
    limits = network.limits
    broken = excess[np.isfinite(excess[:, 0])].any(axis=0)
    parts = [] if known is None else [(known.period, known.slope, known.bound_kw)]
    for period in range(len(excess)):
        diverged = np.isinf(excess[period, 0])
        watched = broken | diverged
        for share in (1, 0.5, 0.25, 0.1, 0) if watched.any() else ():
            point_kw = plan_kw[:, period] * share
            if tangent := network.linearise(period, point_kw):
                values, slopes = tangent
                for sign, bound in ((1, limits.upper), (-1, limits.lower)):
                    room = sign * (bound - values) - MARGIN * limits.scale
                    steepest = np.abs(slopes).max(axis=1)
                    # What the agents hardly move is not theirs to mend.
                    moves = steepest * np.abs(plan_kw).max() > 1e-5 * limits.scale
                    kept = watched & moves & np.isfinite(room)
                    slope = sign * slopes[kept] / steepest[kept, None]
                    bound_kw = room[kept] / steepest[kept] + slope @ point_kw
                    parts.append((np.full(len(slope), period), slope, bound_kw))
                break
    if not any(len(part[0]) for part in parts):
        return None
    return LinearLimits(*map(np.concatenate, zip(*parts, strict=True)))
