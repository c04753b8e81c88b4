"""The scheduling problem in continuous time, for a policy that is told the true future."""

from dataclasses import replace

import numpy as np

from agents.aggregators.declared import tapers
from agents.aggregators.mpc.problem import Problem
from agents.aggregators.mpc.taper import Taper
from cosim.policy.observations import AggregatorObservation
from cosim.policy.tasks import Tasks, tasks_until

MOST_CUTS, MOST_TAPERED_CELLS = 600, 30_000
"""Beyond these, one solve would take many seconds."""


def exact_problem(problem: Problem, now: AggregatorObservation, discharge: bool) -> Problem | None:
    """The problem with true taper, and the limit at every instant; None if that is too large."""
    vehicles, tasks = now.vehicles.followed_by(now.expected), problem.tasks
    if (vehicles.taper_from_kwh < tasks.max_kwh).any():
        untapered = replace(vehicles, taper_from_kwh=vehicles.capacity_kwh)
        tasks = tasks_until(
            vehicles.declared_departure_h,
            untapered,
            now,
            discharge=discharge,
            past_target=discharge,
        )
        problem = replace(problem, tasks=tasks, taper=Taper.of(vehicles))
    if now.site_limit_kw < np.inf:
        cuts = _contested_events(tasks, now.site_limit_kw)
        if len(cuts) > MOST_CUTS:
            return None
        # Filling the small needs first leaves few drivers short.
        order = np.argsort(np.argsort(tasks.stored_kwh - tasks.target_kwh, kind="stable"))
        problem = replace(
            problem, cuts=cuts if len(cuts) else None, favour=order / max(len(tasks), 1)
        )
    if problem.taper and tapers(vehicles)[problem.cells.task].sum() > MOST_TAPERED_CELLS:
        return None
    return problem


def _contested_events(tasks: Tasks, limit_kw: float) -> np.ndarray:
    """The arrivals and departures, in periods, within periods in which the limit can bind."""
    start, end = np.round([tasks.start_h, tasks.end_h] / np.array(tasks.step_h), 10)
    is_wanting = (tasks.max_kwh > tasks.stored_kwh + 1e-7) | (tasks.max_discharge_kw > 0)
    start, end = start[is_wanting], end[is_wanting]
    rating_kw = np.maximum(tasks.max_charge_kw, tasks.max_discharge_kw)[is_wanting]
    size = tasks.periods + 2
    change_kw = np.bincount(start.astype(int), rating_kw, size) - np.bincount(
        np.ceil(end).astype(int), rating_kw, size
    )
    events = np.unique([start, end])
    return events[(events % 1 > 0) & (np.cumsum(change_kw)[events.astype(int)] > limit_kw + 1e-9)]
