"""Tracking or flattening by charging alone: each task in turn fills the others' valleys."""

import numpy as np

from agents.optimisers.problem import Problem, Solution
from cosim.compiled import compiled

MAX_SWEEPS = 60
RELATIVE_GAP = 5e-5
EXACT_TRACKING = 1e-8
"""A sum of squared deviations below this share of the sum of squared power counts as none."""


def water_fill(problem: Problem) -> Solution | None:
    """The optimum without discharging or site limit, or None if the sweeps cannot prove it."""
    tasks, cells = problem.tasks, problem.cells
    assert problem.reference_kw is not None
    per_kwh = 1 / (tasks.charge_efficiency * tasks.step_h)
    room = np.minimum(
        (tasks.max_kwh - tasks.stored_kwh) * per_kwh,
        np.bincount(cells.task, problem.max_charge_kw, len(tasks)),
    )
    need = np.clip((tasks.target_kwh - tasks.stored_kwh) * per_kwh, 0, room)
    charge_kw, proven = _sweeps(
        cells.offsets,
        cells.period,
        problem.max_charge_kw,
        need,
        room,
        problem.reference_kw.astype(float),
    )
    return Solution(problem, charge_kw, np.zeros(len(charge_kw))) if proven else None


@compiled
def _sweeps(
    offsets: np.ndarray,
    period: np.ndarray,
    cap: np.ndarray,
    need: np.ndarray,
    room: np.ndarray,
    reference: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Each task's powers sum to between `need` and `room`."""
    power, excess, levels = np.zeros(len(cap)), -reference, np.zeros(len(need))
    for task in range(len(need)):
        cells = slice(offsets[task], offsets[task + 1])
        if need[task] > 0:
            power[cells] = cap[cells] * (need[task] / cap[cells].sum())
    for cell in range(len(cap)):
        excess[period[cell]] += power[cell]
    for _ in range(MAX_SWEEPS):
        for task in range(len(need)):
            start, end = offsets[task], offsets[task + 1]
            if start < end:
                window = excess[period[start] : period[start] + end - start]
                levels[task] = _refill(
                    power[start:end], cap[start:end], window, need[task], room[task], levels[task]
                )
        objective, own = np.sum(excess**2), np.sum((excess + reference) ** 2)
        if objective <= EXACT_TRACKING * own:
            return power, True
        # No schedule lies beyond the plane that the cheapest one at these prices touches.
        height = _cheapest(offsets, period, cap, need, room, excess) - np.sum(excess * reference)
        bound = max(height, 0.0) ** 2 / objective if objective > 0 else 0.0
        if objective - bound <= RELATIVE_GAP * min(objective, own) + 1e-12 * objective:
            return power, True
    return power, False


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
) -> float:
    """The least that any schedule costs at these prices."""
    by_price, cost = np.argsort(price), 0.0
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
