"""Fits powers into limits of the form |base + coefficients . power| <= bound.

`coefficients` has a row for each kind of charge point and a column for each limit, and `point`
gives each vehicle's row. `load` is the expression within the bars. It starts within its bounds,
stays within them, and is changed in place, as `power_kw` is.
"""

import numpy as np

from cosim.base.compiled import compiled

SLACK = 1e-9


@compiled
def _reach(load: complex, step: complex, bound: float) -> float:
    """The largest t at which |load + t step| is within the bound, or else nearest to it."""
    size = step.real**2 + step.imag**2
    product = load.conjugate() * step
    return (np.sqrt(max(size * bound**2 - product.imag**2, 0.0)) - product.real) / size


@compiled
def spare_kw(
    load: np.ndarray, bound: np.ndarray, coefficients: np.ndarray, direction: float
) -> tuple[float, int]:
    """How much further one charge point can go in a direction, and the limit that stops it."""
    most_kw, stop = np.inf, -1
    for limit, coefficient in enumerate(coefficients):
        if coefficient != 0:
            reach_kw = _reach(load[limit], coefficient * direction, bound[limit])
            if reach_kw < most_kw - SLACK:
                most_kw, stop = reach_kw, limit
    return max(most_kw, 0.0), stop


@compiled
def _add(load: np.ndarray, coefficients: np.ndarray, power_kw: float) -> None:
    for limit, coefficient in enumerate(coefficients):
        load[limit] += coefficient * power_kw


@compiled
def _fits(load: np.ndarray, bound: np.ndarray) -> bool:
    for limit, value in enumerate(load):
        if value.real**2 + value.imag**2 > (bound[limit] * (1 + 1e-12) + SLACK) ** 2:
            return False
    return True


@compiled
def _take_all(
    power_kw: np.ndarray,
    wanted_kw: np.ndarray,
    line: np.ndarray,
    point: np.ndarray,
    coefficients: np.ndarray,
    load: np.ndarray,
    bound: np.ndarray,
) -> bool:
    """Gives everyone in `line` what they want, if that fits."""
    trial = load.copy()
    for each in line:
        if wanted_kw[each] != power_kw[each]:
            _add(trial, coefficients[point[each]], wanted_kw[each] - power_kw[each])
    if not _fits(trial, bound):
        return False
    load[:] = trial
    for each in line:
        power_kw[each] = wanted_kw[each]
    return True


@compiled
def fill_in_order(
    power_kw: np.ndarray,
    wanted_kw: np.ndarray,
    least_kw: np.ndarray,
    line: np.ndarray,
    point: np.ndarray,
    coefficients: np.ndarray,
    load: np.ndarray,
    bound: np.ndarray,
) -> None:
    """Each in `line` in turn goes as far towards what it wants as fits, but not below its least."""
    if _take_all(power_kw, wanted_kw, line, point, coefficients, load, bound):
        return
    # Discharging makes room for charging, and the other way round.
    feeds_in = len(line) > 0 and wanted_kw.min() < 0
    for direction in (-1.0, 1.0, -1.0, 1.0):
        for each in line:
            lack_kw = (wanted_kw[each] - power_kw[each]) * direction
            if lack_kw > 0:
                own = coefficients[point[each]]
                more_kw = min(lack_kw, spare_kw(load, bound, own, direction)[0])
                if more_kw > SLACK and abs(power_kw[each]) + more_kw >= least_kw[each] - SLACK:
                    power_kw[each] += more_kw * direction
                    _add(load, own, more_kw * direction)
        if direction > 0 and not feeds_in:
            break


@compiled
def scale_together(
    power_kw: np.ndarray,
    wanted_kw: np.ndarray,
    least_kw: np.ndarray,
    line: np.ndarray,
    point: np.ndarray,
    coefficients: np.ndarray,
    load: np.ndarray,
    bound: np.ndarray,
) -> None:
    """Those in `line` get their least power in turn while it fits, and one share of the rest.

    The tightest limit sets the share of those that press on it, then the next that of the others.
    """
    if _take_all(power_kw, wanted_kw, line, point, coefficients, load, bound):
        return
    start_kw = np.sign(wanted_kw) * np.maximum(least_kw, np.abs(power_kw))
    fill_in_order(power_kw, start_kw, least_kw, line, point, coefficients, load, bound)
    rest_kw = np.zeros(len(coefficients) * 2)  # by point, charging and then discharging
    for each in line:
        if abs(power_kw[each]) >= least_kw[each] - SLACK:
            kind = 2 * point[each] + (wanted_kw[each] < 0)
            rest_kw[kind] += wanted_kw[each] - power_kw[each]
    share = _shares(rest_kw, coefficients, load, bound)
    for each in line:
        if abs(power_kw[each]) >= least_kw[each] - SLACK:
            more_kw = (wanted_kw[each] - power_kw[each]) * share[
                2 * point[each] + (wanted_kw[each] < 0)
            ]
            power_kw[each] += more_kw
            _add(load, coefficients[point[each]], more_kw)
    fill_in_order(power_kw, wanted_kw, least_kw, line, point, coefficients, load, bound)


@compiled
def _shares(
    rest_kw: np.ndarray, coefficients: np.ndarray, load: np.ndarray, bound: np.ndarray
) -> np.ndarray:
    share, is_open, total = np.ones(len(rest_kw)), rest_kw != 0, load.copy()
    for kind in np.flatnonzero(is_open):
        _add(total, coefficients[kind // 2], rest_kw[kind])
    while not _fits(total, bound):
        kinds, lowest, tightest = np.flatnonzero(is_open), 1.0, -1
        for limit in np.flatnonzero(np.abs(total) > bound):
            pressure = 0j
            for kind in kinds:
                step = coefficients[kind // 2, limit] * rest_kw[kind]
                pressure += step * ((total[limit].conjugate() * step).real > 0)
            reach = _reach(total[limit] - pressure, pressure, bound[limit]) if pressure else 1.0
            if reach < lowest:
                lowest, tightest = reach, int(limit)
        if tightest < 0:
            break
        outwards = total[tightest].conjugate()
        for kind in kinds:
            if (outwards * coefficients[kind // 2, tightest] * rest_kw[kind]).real > 0:
                share[kind], is_open[kind] = max(lowest, 0.0), False
                _add(total, coefficients[kind // 2], (share[kind] - 1) * rest_kw[kind])
    # Cutting one direction can take away an offset on which the other relied.
    kept = 1.0
    if not _fits(total, bound):
        for limit in np.flatnonzero(total != load):
            kept = min(kept, _reach(load[limit], total[limit] - load[limit], bound[limit]))
    return share * max(kept, 0.0)


@compiled
def holding_back(
    power_kw: float,
    most_kw: float,
    least_kw: float,
    coefficients: np.ndarray,
    load: np.ndarray,
    bound: np.ndarray,
) -> int:
    """The limit that keeps one charge point from drawing more, or -1."""
    if most_kw <= power_kw + 1e-3:
        return -1
    more_kw, stop = spare_kw(load, bound, coefficients, 1.0)
    return stop if more_kw < max(least_kw - abs(power_kw), 1e-3) else -1
