"""Ratings that the wiring can give everyone at once, for planners that know only one limit."""

from dataclasses import replace

import numpy as np

from cosim.base.fitting import scale_together
from cosim.policy.observations import AggregatorObservation, read_only

_NEARLY_NOTHING_KW = 1e-3


def with_sure_ratings(now: AggregatorObservation) -> AggregatorObservation:
    """Any schedule within these ratings keeps every limit but the connection's.

    In each period, those who are there get first the mean power that they need, and then one share
    of the rest of their ratings. A stay's sure rating is the least of its periods'.
    """
    if now.is_plain or len(now.limits) == 1:
        return now
    known = now.vehicles if now._expected is None else now.vehicles.followed_by(now.expected)
    start_h = np.maximum(known.arrival_h - now.time_h, 0)
    left_h = known.declared_departure_h - now.time_h - start_h
    left_h = np.where(left_h > 0, left_h, np.maximum(known.charge_time_h, now.step_h))
    needed_kw = known.max_charge_kw * np.minimum(known.charge_time_h / left_h, 1)
    edges_h = np.arange(now.horizon + 1)[:, None] * now.step_h
    is_there = (start_h < edges_h[1:]) & (start_h + left_h > edges_h[:-1])

    base, bound = now.limits.base[1:].T, now.limits.bound[1:].T
    # A period with nobody new, under the same limits, is no tighter than the one before.
    is_new = np.ones(now.horizon, bool)
    is_new[1:] = (is_there[1:] & ~is_there[:-1]).any(axis=1)
    is_new[1:] |= ((base[1:] != base[:-1]) | (bound[1:] != bound[:-1])).any(axis=1)
    coefficients = now.limits.coefficients(known)[1:].T.copy()
    own, nothing = np.arange(len(known)), np.zeros(len(known))

    def sure_kw(*stages_kw: np.ndarray) -> np.ndarray:
        least_kw = np.abs(stages_kw[-1])
        for period in np.flatnonzero(is_new) if least_kw.any() else ():
            line, power_kw = np.flatnonzero(is_there[period]), nothing.copy()
            limits = coefficients, base[period].astype(complex), bound[period].copy()
            for wanted_kw in stages_kw:
                scale_together(power_kw, wanted_kw, nothing, line, own, *limits)
            least_kw[line] = np.minimum(least_kw[line], np.abs(power_kw[line]))
        return least_kw

    charge_kw = np.maximum(sure_kw(needed_kw, known.max_charge_kw.copy()), _NEARLY_NOTHING_KW)
    known = replace(
        known,
        max_charge_kw=read_only(charge_kw),
        max_discharge_kw=read_only(sure_kw(-known.max_discharge_kw)),
    )
    count = len(now.vehicles)
    expected = None if now._expected is None else known[count:]
    return replace(now, _connected=known[:count], _expected=expected)
