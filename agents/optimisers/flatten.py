"""The dispatcher's convex plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse

from agents.optimisers.convex import solve_convex
from cosim.policy.offers import Offer

BREACH_COST, RESPLIT_COST = 1e3, 1.0


@dataclass(frozen=True)
class LinearLimits:
    """Rows of `slope @ (each agent's kW in that period) <= bound`, each scaled to be in kW."""

    period: np.ndarray
    slope: np.ndarray
    bound_kw: np.ndarray


@dataclass(frozen=True)
class Cuts:
    """Rows of `normal @ (one agent's kW in each period) <= bound`, with normals of length 1."""

    agent: np.ndarray
    normal: np.ndarray
    bound_kw: np.ndarray


def flatten(
    base_load_kw: np.ndarray,
    offers: Sequence[Offer],
    step_h: float,
    limits: LinearLimits | None = None,
    solver: str = "CLARABEL",
    cuts: Cuts | None = None,
    split_like_kw: np.ndarray | None = None,
) -> np.ndarray:
    """Each agent's kW (a row an agent) that minimises the variance of total load.

    Offers and cuts are hard bounds. The network's limits are soft, and come before flatness.
    Given `split_like_kw`, agents share any change from it by size, unless flatness gains clearly.
    """
    low_kw, high_kw, low_kwh, high_kwh = (
        np.array([getattr(offer, name) for offer in offers])
        for name in ("min_kw", "max_kw", "min_kwh", "max_kwh")
    )
    flexible = np.array([offer.is_flexible for offer in offers])
    plan_kw = high_kw * ~flexible[:, None]
    if not flexible.any():
        return plan_kw
    size_kw = (high_kw - low_kw)[flexible].max(axis=1, keepdims=True)
    unit_kw = size_kw.sum()
    power = cp.Variable((flexible.sum(), len(base_load_kw)))
    energy = step_h * cp.cumsum(power, axis=1)
    constraints = [
        power >= low_kw[flexible] / unit_kw,
        power <= high_kw[flexible] / unit_kw,
        energy >= low_kwh[flexible] / unit_kw,
        energy <= high_kwh[flexible] / unit_kw,
    ]
    if cuts is not None:
        own_row = (np.cumsum(flexible) - 1)[cuts.agent]
        reach = cp.sum(cp.multiply(cuts.normal, power[own_row]), axis=1)
        constraints.append(reach <= cuts.bound_kw / unit_kw)
    fixed_kw = base_load_kw + plan_kw.sum(axis=0)
    swing = (fixed_kw - fixed_kw.mean()) / unit_kw
    total = cp.sum(power, axis=0)
    # The variance, less its constant part; then a trace that shares the work out by size.
    # At its best, a free level is the mean, which written out would make the matrix dense.
    cost = cp.sum_squares(total - cp.Variable()) + 2 * swing @ total
    cost += 1e-4 * cp.sum_squares(cp.multiply(np.sqrt(unit_kw / size_kw), power))
    if split_like_kw is not None:
        change = power - split_like_kw[flexible] / unit_kw
        uneven = (np.eye(len(size_kw)) - size_kw / unit_kw) @ change
        cost += RESPLIT_COST * cp.sum_squares(cp.multiply(np.sqrt(unit_kw / size_kw), uneven))
    cost /= 1 + np.abs(swing).max()
    if limits is not None:
        cost += BREACH_COST * _breach(limits, power, flexible, low_kw, high_kw, unit_kw)
    solve_convex(cp.Problem(cp.Minimize(cost), constraints), solver)
    plan_kw[flexible] = np.clip(power.value * unit_kw, low_kw[flexible], high_kw[flexible])
    return plan_kw


def _breach(
    limits: LinearLimits,
    power: cp.Variable,
    flexible: np.ndarray,
    low_kw: np.ndarray,
    high_kw: np.ndarray,
    unit_kw: float,
) -> cp.Expression:
    """The sum of the rows' breaches, but for a constant.

    Only a row that some offered power keeps and some breaks needs a variable of its own.
    """
    slope, period = limits.slope, limits.period
    ends_kw = slope * np.where(flexible, low_kw.T, high_kw.T)[period], slope * high_kw.T[period]
    least_kw, most_kw = (pick(*ends_kw).sum(axis=1) for pick in (np.minimum, np.maximum))
    room_kw = limits.bound_kw - ends_kw[1][:, ~flexible].sum(axis=1)
    rows, agents = np.indices(slope[:, flexible].shape)
    columns = agents * high_kw.shape[1] + period[:, None]
    matrix = scipy.sparse.csr_array(
        (slope[:, flexible].ravel(), (rows.ravel(), columns.ravel())),
        shape=(len(slope), power.size),
    )
    always = least_kw >= limits.bound_kw - 1e-6 * unit_kw * np.abs(slope).max(axis=1)
    by_plan, powers = ~always & (most_kw > limits.bound_kw), cp.vec(power, order="C")
    breach = (always @ matrix) @ powers
    if by_plan.any():
        breach += cp.sum(cp.pos(matrix[by_plan] @ powers - room_kw[by_plan] / unit_kw))
    return breach
