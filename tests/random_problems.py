"""Seeded scheduling problems."""

import numpy as np

from agents.aggregators.mpc.problem import Problem
from cosim.policy.tasks import Tasks


def random_tasks(rng, count, periods, step_h, discharge):
    horizon_h = periods * step_h
    start_h = np.maximum(rng.uniform(-0.3, 0.8, count) * horizon_h, 0)
    end_h = np.minimum(start_h + rng.uniform(0.02, 0.6, count) * horizon_h, horizon_h)
    rating_kw = rng.choice([3.7, 7.4, 11.0], count)
    efficiency = rng.uniform(0.85, 1.0, count)
    stored_kwh = rng.uniform(5, 45, count)
    target_kwh = np.minimum(
        rng.uniform(30, 50, count), stored_kwh + rating_kw * efficiency * (end_h - start_h)
    )
    tops_up = rng.random(count) < (0.8 if discharge else 0.2)
    return Tasks(
        periods,
        step_h,
        start_h,
        end_h,
        stored_kwh,
        target_kwh,
        min_kwh=np.full(count, 5.0),
        max_kwh=np.where(tops_up, 50.0, np.maximum(target_kwh, stored_kwh)),
        max_charge_kw=rating_kw,
        max_discharge_kw=rating_kw * discharge * (rng.random(count) < 0.8),
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
    )


def random_problem(seed, objective, discharge, count=None, periods=24):
    rng = np.random.default_rng(seed)
    count = count or int(rng.integers(1, 30))
    tasks = random_tasks(rng, count, periods, 24 / periods, discharge)
    limit_kw = rng.choice([np.inf, 2.0 * count, 0.6 * count])
    wave = np.sin(np.linspace(0, 2 * np.pi, periods) + rng.uniform(0, 6)) + rng.normal(
        0, 0.2, periods
    )
    if objective == "cost":
        return Problem(tasks, None, np.round(0.15 + 0.15 * wave, 2), limit_kw, 0.01)
    if objective == "flatten":
        return Problem(tasks, -count * rng.choice([0, 2, 50]) * (2 + wave), None, limit_kw)
    return Problem(tasks, count * (0.7 + wave), None, limit_kw)
