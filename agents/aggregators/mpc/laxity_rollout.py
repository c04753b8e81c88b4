"""Plays least laxity first into the future, with one set point a stay and period."""

import math

import numpy as np

from cosim.base.compiled import compiled

# The columns of a table of stays. Times count from now, and power and energy in the battery.
COLUMNS = 8
START_H, END_H, STORED, TARGET, FULL_KW, EFFICIENCY, TAPER_FROM, TAPER_SPAN = range(COLUMNS)


@compiled
def play(
    stays: np.ndarray,
    first_kw: np.ndarray,
    limit_kw: float,
    reserve_kw: float,
    step_h: float,
    periods: int,
    short_kwh: np.ndarray,
) -> float:
    """Writes what each stay lacks when it ends. Returns until when those here now want power.

    The stays are in the order of arrival, which also settles ties. `first_kw` is the first
    period's, unless it is empty. After that, `reserve_kw` is not used.
    Freed power is not handed on, so the real rule does somewhat better. A stay that should
    already have ended goes first, and counts as served.
    """
    count, busy_h = len(stays), step_h
    stored, ranks = np.empty(count), np.empty(count)
    line, served = np.empty(count, np.int64), np.empty(count, np.int64)
    waiting = known = 0  # `line` and `ranks` are a heap of those who wait
    for period in range(periods):
        now_h, end_h = period * step_h, period * step_h + step_h
        left_kw = max(limit_kw - reserve_kw * (period > 0), 0.0)
        is_given, turns = period == 0 and len(first_kw) > 0, 0
        newcomer = known
        while known < count and stays[known, START_H] < end_h:
            stored[known] = stays[known, STORED]
            if stays[known, START_H] <= now_h and not is_given:
                waiting = _join(line, ranks, waiting, known, stays, stored[known])
                newcomer += 1
            known += 1
        # Those that come within the period take what is left, in their order.
        while newcomer < known or (waiting and left_kw > 0):
            if waiting and left_kw > 0:
                each, waiting = line[0], waiting - 1
                _close_up(line, ranks, waiting)
            else:
                each, newcomer = newcomer, newcomer + 1
            leaves_h, target, had = stays[each, END_H], stays[each, TARGET], stored[each]
            hours = (min(leaves_h, end_h) if leaves_h > 0 else end_h) - max(
                stays[each, START_H], now_h
            )
            if hours <= 0:
                continue
            full_kw, bend_kwh = stays[each, FULL_KW], stays[each, TAPER_FROM]
            zero_kwh = bend_kwh + stays[each, TAPER_SPAN]
            rate_per_h, power_kw = full_kw / stays[each, TAPER_SPAN], 0.0
            if is_given:
                power_kw = first_kw[each]
            elif had < target - 1e-9 and left_kw > 0:
                power_kw = full_kw if had <= bend_kwh else rate_per_h * (zero_kwh - had)
                if target <= bend_kwh:
                    power_kw = min(power_kw, (target - had) / hours)
                power_kw = min(power_kw, left_kw * stays[each, EFFICIENCY])
                left_kw -= power_kw / stays[each, EFFICIENCY]
                busy_h = end_h if stays[each, START_H] <= 0 else busy_h
            stored[each] += power_kw * hours
            if power_kw > 0 and stored[each] > bend_kwh:
                bend_kwh = max(zero_kwh - power_kw / rate_per_h, had)
                flat_h = min((bend_kwh - had) / power_kw, hours)
                slowed = math.expm1(-rate_per_h * (hours - flat_h))
                stored[each] = had + power_kw * flat_h - (zero_kwh - bend_kwh) * slowed
            served[turns], turns = each, turns + 1
        for turn in range(turns):
            waiting = _join(line, ranks, waiting, served[turn], stays, stored[served[turn]])
    for each in range(known):
        lacks_kwh, leaves_h = stays[each, TARGET] - stored[each], stays[each, END_H]
        short_kwh[each] = max(lacks_kwh, 0.0) * (0 < leaves_h <= periods * step_h)
        if lacks_kwh > 1e-9 and stays[each, START_H] <= 0:
            last = min(math.ceil(leaves_h / step_h), periods) if leaves_h > 0 else periods
            busy_h = max(busy_h, last * step_h)
    return busy_h


@compiled
def _join(
    line: np.ndarray, ranks: np.ndarray, size: int, each: int, stays: np.ndarray, stored: float
) -> int:
    """Puts a stay that wants more into the heap by its laxity, and returns the heap's size."""
    target, bend_kwh = stays[each, TARGET], stays[each, TAPER_FROM]
    if stored >= target - 1e-9:
        return size
    kwh = max(min(target, bend_kwh) - stored, 0.0)
    if target > bend_kwh:
        span_kwh = stays[each, TAPER_SPAN]
        left_kwh = span_kwh - max(stored - bend_kwh, 0.0)
        kwh += span_kwh * math.log(left_kwh / (span_kwh - (target - bend_kwh)))
    rank = stays[each, END_H] - kwh / stays[each, FULL_KW] if stays[each, END_H] > 0 else -1e6
    place = size
    while place:
        above = (place - 1) >> 1
        if ranks[above] < rank or (ranks[above] == rank and line[above] < each):
            break
        line[place], ranks[place], place = line[above], ranks[above], above
    line[place], ranks[place] = each, rank
    return size + 1


@compiled
def _close_up(line: np.ndarray, ranks: np.ndarray, size: int) -> None:
    """Mends a heap that has lost its first, and has `size` left."""
    each, rank, place = line[size], ranks[size], 0
    while 2 * place + 1 < size:
        below = 2 * place + 1
        other = min(below + 1, size - 1)
        below += (ranks[other] < ranks[below]) | (
            (ranks[other] == ranks[below]) & (line[other] < line[below])
        )
        if rank < ranks[below] or (rank == ranks[below] and each < line[below]):
            break
        line[place], ranks[place], place = line[below], ranks[below], below
    line[place], ranks[place] = each, rank
