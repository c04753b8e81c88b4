"""Plays least laxity first into the future, with one set point a stay and period."""

import math

import numpy as np

from cosim.base.compiled import compiled

# The columns of a table of stays. Times count from now, and power and energy in the battery.
COLUMNS = 8
START_H, END_H, STORED, TARGET, FULL_KW, EFFICIENCY, TAPER_FROM, TAPER_SPAN = range(COLUMNS)


@compiled
def shortfalls_kwh(
    stays: np.ndarray,
    first_kw: np.ndarray,
    limit_kw: float,
    reserve_kw: float,
    step_h: float,
    periods: int,
) -> tuple[np.ndarray, float]:
    """What each stay lacks when it ends, and until when those that are there now want power.

    `first_kw` is the first period's, unless it is empty. After that, `reserve_kw` is not used.
    Freed power is not handed on, so the real rule does somewhat better. A stay that should
    already have ended goes first, and counts as served.
    """
    count, busy_h = len(stays), step_h
    stored, power_kw, rank = np.empty(count), np.empty(count), np.empty(count)
    wanting = np.empty(count, np.int64)
    for each in range(count):
        stored[each] = stays[each, STORED]
    for period in range(periods):
        now_h, size, total_kw = period * step_h, 0, 0.0
        is_given = period == 0 and len(first_kw) > 0
        for each in range(count):
            stay = stays[each]
            hours = _present_h(stay, now_h, step_h)
            if hours <= 0:
                continue
            if is_given:
                stored[each] += _gain_kwh(stay, stored[each], first_kw[each], hours)
            elif stored[each] < stay[TARGET] - 1e-9:
                power_kw[size] = stay[FULL_KW] * _taper_at(stay, stored[each])
                if stay[TARGET] <= stay[TAPER_FROM]:
                    power_kw[size] = min(power_kw[size], (stay[TARGET] - stored[each]) / hours)
                total_kw += power_kw[size] / stay[EFFICIENCY]
                wanting[size], size = each, size + 1
                busy_h = now_h + step_h if stay[START_H] <= 0 else busy_h
        left_kw = max(limit_kw - reserve_kw * (period > 0), 0.0)
        is_contested = total_kw > left_kw
        for place in range(size * is_contested):
            rank[place] = _rank(stays[wanting[place]], stored[wanting[place]], now_h)
        for place in np.argsort(rank[:size]) if is_contested else np.arange(size):
            each = wanting[place]
            stay = stays[each]
            given_kw = min(power_kw[place], left_kw * stay[EFFICIENCY])
            if given_kw <= 0:
                break
            left_kw -= given_kw / stay[EFFICIENCY]
            stored[each] += _gain_kwh(stay, stored[each], given_kw, _present_h(stay, now_h, step_h))
    for each in range(count):
        has_ended = 0 < stays[each, END_H] <= periods * step_h
        stored[each] = max(stays[each, TARGET] - stored[each], 0.0) * has_ended
    return stored, busy_h


@compiled
def _present_h(stay: np.ndarray, now_h: float, step_h: float) -> float:
    end_h = now_h + step_h if stay[END_H] <= 0 else min(stay[END_H], now_h + step_h)
    return end_h - max(stay[START_H], now_h)


@compiled
def _taper_at(stay: np.ndarray, stored: float) -> float:
    return 1 - max(stored - stay[TAPER_FROM], 0.0) / stay[TAPER_SPAN]


@compiled
def _rank(stay: np.ndarray, stored: float, now_h: float) -> float:
    """Laxity. Those that come within the period take what is left, in their order."""
    if stay[START_H] > now_h:
        return 1e6 + stay[START_H]
    if stay[END_H] <= 0:
        return -1e6
    kwh = max(min(stay[TARGET], stay[TAPER_FROM]) - stored, 0.0)
    if stay[TARGET] > stay[TAPER_FROM]:
        kwh += stay[TAPER_SPAN] * math.log(_taper_at(stay, stored) / _taper_at(stay, stay[TARGET]))
    return stay[END_H] - kwh / stay[FULL_KW]


@compiled
def _gain_kwh(stay: np.ndarray, stored: float, power_kw: float, hours: float) -> float:
    if power_kw <= 0 or stored + power_kw * hours <= stay[TAPER_FROM]:
        return power_kw * hours
    zero_kwh, rate_per_h = stay[TAPER_FROM] + stay[TAPER_SPAN], stay[FULL_KW] / stay[TAPER_SPAN]
    bend_kwh = max(zero_kwh - power_kw / rate_per_h, stored)
    flat_h = min((bend_kwh - stored) / power_kw, hours)
    return power_kw * flat_h - (zero_kwh - bend_kwh) * math.expm1(-rate_per_h * (hours - flat_h))
