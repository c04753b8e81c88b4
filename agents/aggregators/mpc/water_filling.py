"""Tracking or flattening by charging alone: each task in turn fills the others' valleys."""

import numpy as np

from agents.aggregators.mpc.problem import Problem, Solution
from cosim.base.compiled import compiled

MAX_SWEEPS, STRICT_SWEEPS = 200, 15
RELATIVE_GAP = 5e-5
# Shares of the fleet's own sum of squared power, for plans that can be met almost exactly.
EXACT_TRACKING, CLOSE_TRACKING = 1e-8, 1e-6


def water_fill(problem: Problem) -> Solution | None:
    """The optimum without discharging or site limit, or None if the sweeps cannot prove it."""
    tasks, cells = problem.tasks, problem.cells
    assert problem.reference_kw is not None
    per_kwh = 1 / (tasks.charge_efficiency * tasks.step_h)
    most = np.bincount(cells.task, problem.max_charge_kw, len(tasks))
    room = np.minimum((tasks.max_kwh - tasks.stored_kwh) * per_kwh, most)
    need = np.clip((tasks.target_kwh - tasks.stored_kwh) * per_kwh, 0, room)
    cap_kw, reference_kw = problem.max_charge_kw, problem.reference_kw
    charge_kw = cap_kw * (need / np.maximum(most, 1e-300))[cells.task]
    excess_kw, levels = problem.total(charge_kw) - reference_kw, np.zeros(len(tasks))
    for sweep in range(MAX_SWEEPS):
        _sweep(cells.offsets, cells.period, cap_kw, need, room, charge_kw, excess_kw, levels)
        objective, own = excess_kw @ excess_kw, np.square(excess_kw + reference_kw).sum()
        # No schedule lies beyond the plane that the cheapest one at these prices touches.
        by_price = np.argsort(excess_kw)
        cheapest = _cheapest(cells.offsets, cells.period, cap_kw, need, room, excess_kw, by_price)
        height = max(cheapest - excess_kw @ reference_kw, 0.0)
        gap = objective - height**2 / objective if objective else 0.0
        floor = (EXACT_TRACKING if sweep < STRICT_SWEEPS else CLOSE_TRACKING) * own
        if gap <= RELATIVE_GAP * min(objective, own) + 1e-12 * objective + floor:
            return Solution(problem, charge_kw, np.zeros(len(charge_kw)))
    return None


@compiled
def _sweep(
    offsets: np.ndarray,
    period: np.ndarray,
    cap: np.ndarray,
    need: np.ndarray,
    room: np.ndarray,
    power: np.ndarray,
    excess: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Refills each task in turn. Its powers sum to between `need` and `room`."""
    for task in range(len(need)):
        start, end = offsets[task], offsets[task + 1]
        if start < end:
            window = excess[period[start] : period[start] + end - start]
            levels[task] = _refill(
                power[start:end], cap[start:end], window, need[task], room[task], levels[task]
            )


@compiled
def _refill(
    power: np.ndarray, cap: np.ndarray, excess: np.ndarray, need: float, room: float, guess: float
) -> float:
    """Sets one task's power to clip(level - others' excess), and returns the level."""
    free, low, high = 0.0, np.inf, -np.inf
    for cell in range(len(power)):
        excess[cell] -= power[cell]
        free += min(max(-excess[cell], 0.0), cap[cell])
        low, high = min(low, excess[cell]), max(high, excess[cell] + cap[cell])
    wanted = min(max(free, need), room)
    level = 0.0
    if wanted != free:
        level = min(max(guess, low), high)
        # Newton's method on a piecewise-linear function, kept inside a shrinking bracket.
        for _ in range(100):
            total, slope = 0.0, 0
            for cell in range(len(power)):
                depth = level - excess[cell]
                total += min(max(depth, 0.0), cap[cell])
                slope += 0 < depth < cap[cell]
            if abs(total - wanted) <= 1e-9 + 1e-14 * abs(level) * len(power):
                break
            low, high = (level, high) if total < wanted else (low, level)
            newton = level + (wanted - total) / slope if slope else np.inf
            level = newton if low < newton < high else (low + high) / 2
    for cell in range(len(power)):
        power[cell] = min(max(level - excess[cell], 0.0), cap[cell])
        excess[cell] += power[cell]
    return level


@compiled
def _cheapest(
    offsets: np.ndarray,
    period: np.ndarray,
    cap: np.ndarray,
    need: np.ndarray,
    room: np.ndarray,
    price: np.ndarray,
    by_price: np.ndarray,
) -> float:
    """The least that any schedule costs at these prices."""
    cost = 0.0
    for task in range(len(need)):
        start, length = offsets[task], offsets[task + 1] - offsets[task]
        if length == 0:
            continue
        first, taken = period[start], 0.0
        for each in by_price:
            if 0 <= each - first < length:
                left = (room[task] if price[each] < 0 else need[task]) - taken
                if left <= 0:
                    break
                amount = min(cap[start + each - first], left)
                cost += amount * price[each]
                taken += amount
    return cost
