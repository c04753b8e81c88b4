"""Economic dispatch of units and agents as one quadratic programme, straight on Clarabel."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse as sparse

from agents.optimisers.failure import SolverFailure
from cosim.policy.offers import Offer

BREACH_COST_FACTOR = 100
_OFFERED = (
    "max_kw",
    "min_kw",
    "max_kwh",
    "min_kwh",
    "charge_cost_per_kwh",
    "discharge_cost_per_kwh",
)


@dataclass(frozen=True, eq=False)
class Market:
    """What does not change from one period to the next. Power is in MW."""

    cost: np.ndarray
    """A row a unit: money per MWh, and per MW squared and h."""
    min_mw: np.ndarray
    max_mw: np.ndarray
    unit_flow: np.ndarray
    """Each branch's flow (a row) per MW of each unit."""
    agent_flow: np.ndarray
    """The same per MW that each agent feeds in."""
    rating_mw: np.ndarray
    unit_share: np.ndarray
    """Power balances at each slack bus (a row). This much of each unit's output counts there."""
    agent_share: np.ndarray


def economic_dispatch(
    market: Market,
    load_mw: np.ndarray,
    load_flow_mw: np.ndarray,
    offers: Sequence[Offer],
    step_h: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Minimises fuel cost plus the agents' costs, within offers, unit limits and ratings.

    Power balance and ratings are soft. `load_mw` is the load that falls to each slack bus, and
    `load_flow_mw` the flow that the load causes, a row a period. Returns the units' MW and the
    agents' kW, a row each, and the largest breach in MW.
    """
    watched: tuple[int, ...] = ()
    while True:
        unit_mw, agent_mw = _solve(market, load_mw, load_flow_mw, offers, step_h, watched)
        flow_mw = market.unit_flow @ unit_mw - market.agent_flow @ agent_mw + load_flow_mw.T
        excess_mw = (np.abs(flow_mw) - market.rating_mw[:, None]).max(axis=1)
        overloaded = set(np.flatnonzero(excess_mw > 1e-6).tolist())
        if overloaded <= set(watched):
            supply_mw = market.unit_share @ unit_mw - market.agent_share @ agent_mw
            imbalance_mw = np.abs(supply_mw - load_mw.T).max()
            return unit_mw, 1000 * agent_mw, float(max(imbalance_mw, excess_mw.max(initial=0)))
        watched = tuple(sorted(overloaded | set(watched)))


def _solve(
    market: Market,
    load_mw: np.ndarray,
    load_flow_mw: np.ndarray,
    offers: Sequence[Offer],
    step_h: float,
    watched: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    periods, units, agents = len(load_mw), len(market.cost), len(offers)
    curvature, matrix = _matrices(market, periods, step_h, watched)

    offered = np.zeros((len(_OFFERED), agents * periods))
    for row, name in enumerate(_OFFERED):
        for agent, offer in enumerate(offers):
            if (values := getattr(offer, name)) is not None:
                offered[row, agent * periods : (agent + 1) * periods] = values
    max_kw, min_kw, max_kwh, min_kwh = offered[:4]

    # A unit without limits gets ones that cannot bind.
    reach_mw = 10 * (np.abs(load_mw).sum(axis=1).max() + np.abs(max_kw).sum() / 1000 + 1)
    low_mw, high_mw = np.maximum(market.min_mw, -reach_mw), np.minimum(market.max_mw, reach_mw)
    unit_cost = market.cost[:, 0].repeat(periods)
    charge_cost, discharge_cost = agent_cost = 1000 * offered[4:]
    dearest = (np.abs(market.cost[:, 0]) + 2 * market.cost[:, 1] * high_mw).max()
    breach_cost = BREACH_COST_FACTOR * max(dearest, np.abs(agent_cost).max(initial=1.0))
    breaches = 2 * load_mw.size + len(watched) * periods
    rating_mw = market.rating_mw[list(watched)].repeat(periods)
    flow_mw = load_flow_mw[:, list(watched)].T.ravel()
    bounds = np.concatenate(
        [
            load_mw.T.ravel(),
            high_mw.repeat(periods),
            -low_mw.repeat(periods),
            np.zeros(2 * agents * periods + breaches),
            np.concatenate([max_kw, -min_kw, max_kwh, -min_kwh]) / 1000,
            rating_mw - flow_mw,
            rating_mw + flow_mw,
        ]
    )
    balances = load_mw.size
    cones = [clarabel.ZeroConeT(balances), clarabel.NonnegativeConeT(len(bounds) - balances)]
    # A trace of cost keeps charging and discharging from cancelling, or paying, each other.
    discharge_cost = np.maximum(discharge_cost, 1e-6 * breach_cost - charge_cost)
    linear = np.concatenate(
        [unit_cost, charge_cost, discharge_cost, np.full(breaches, breach_cost)]
    )
    # Refining each step doubles the time, and is seldom needed.
    for refines in (False, True):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.iterative_refinement_enable = False, refines
        solution = clarabel.DefaultSolver(
            curvature, linear.tolist(), matrix, bounds.tolist(), cones, settings
        ).solve()
        if solution.status == clarabel.SolverStatus.Solved:
            break
    else:
        if solution.status != clarabel.SolverStatus.AlmostSolved:
            raise SolverFailure(f"CLARABEL ended as {solution.status}")
    solved_mw = np.array(solution.x).reshape(-1, periods)
    charge_mw, discharge_mw = solved_mw[units : units + 2 * agents].reshape(2, agents, periods)
    return solved_mw[:units], charge_mw - discharge_mw


@functools.lru_cache(maxsize=32)
def _matrices(
    market: Market, periods: int, step_h: float, watched: tuple[int, ...]
) -> tuple[sparse.csc_matrix, sparse.csc_matrix]:
    """The variables, each over all periods: units, charging, discharging, then breaches."""
    units, agents, lines = len(market.cost), market.agent_flow.shape[1], len(watched)
    slacks = len(market.unit_share)
    each = np.eye(units + 2 * agents + 2 * slacks + lines)
    unit, charge, discharge, short, over, overload = np.split(
        each, np.cumsum([units, agents, agents, slacks, slacks])
    )
    net = charge - discharge
    flow = market.unit_flow[list(watched)] @ unit - market.agent_flow[list(watched)] @ net
    now, so_far = sparse.eye(periods), sparse.csr_matrix(step_h * np.tri(periods))
    blocks = [
        (market.unit_share @ unit - market.agent_share @ net + short - over, now),
        (np.vstack([unit, -unit, -each[units:], net, -net]), now),
        (np.vstack([net, -net]), so_far),
        (np.vstack([flow - overload, -flow - overload]), now),
    ]
    matrix = sparse.vstack(
        [sparse.kron(sparse.csr_matrix(rows), span, format="csr") for rows, span in blocks]
    )
    curvature = np.repeat(2 * market.cost[:, 1] @ unit, periods)
    return sparse.diags(curvature, format="csc"), sparse.csc_matrix(matrix)
