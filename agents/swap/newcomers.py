"""The power of batteries that reach a rack within a period."""

import numpy as np

from agents.swap.station_schedule import StationProblem
from cosim.policy.observations import Event, StationObservation


class Newcomers:
    """Shares the energy that a schedule gave to forecast batteries among those that really come."""

    def __init__(
        self, now: StationObservation, problem: StationProblem, first_kw: np.ndarray
    ) -> None:
        tasks = problem.tasks
        coming = np.flatnonzero(problem.share[:, 0])
        coming = coming[coming >= len(now.batteries)]
        self._end_h = now.time_h + now.step_h
        self._left_kwh = float(first_kw[coming].sum()) * now.step_h
        self._discharge_kw = float(tasks.max_discharge_kw[coming].max(initial=0.0))
        self._discharge_kw *= now.max_reversals >= 2
        self._all_hurry, self._limit_kw = now.waiting > 0, now.site_limit_kw

        there_h = np.sort(problem.share[coming, 0]) * now.step_h
        self._still_expected_h = np.concatenate([[0.0], np.cumsum(there_h)])[:-1].tolist()
        """The hours on the racks of the newcomers after each, the last newcomer first."""

        needed_kwh = ((tasks.max_kwh - tasks.stored_kwh) / tasks.charge_efficiency)[coming]
        order = np.argsort(needed_kwh)
        self._needed_kwh = needed_kwh[order]
        self._due_h = now.time_h + tasks.end_h[coming][order]
        cut_short = tasks.target_kwh[coming][order] < tasks.max_kwh[coming][order] - 1e-9
        self._due_h[cut_short] = np.inf

    def power_kw(self, event: Event) -> float:
        hours = self._end_h - event.time_h
        others_h = self._still_expected_h.pop() if self._still_expected_h else 0.0
        fair_kw = max(self._left_kwh / (hours + others_h), -self._discharge_kw)
        power_kw = min(max(fair_kw, self._least_kw(event)), event.max_charge_kw, event.spare_kw)
        if self._limit_kw < np.inf:
            power_kw = max(power_kw, event.spare_kw - 2 * self._limit_kw)
        self._left_kwh -= min(power_kw * hours, event.needed_kwh)
        return power_kw

    def _least_kw(self, event: Event) -> float:
        """What keeps the deadline of the forecast battery that is most like this one."""
        if self._all_hurry:
            return event.max_charge_kw
        if not len(self._due_h):
            return 0.0
        alike = np.searchsorted(self._needed_kwh, event.needed_kwh - 1e-9)
        after_h = self._due_h[min(alike, len(self._due_h) - 1)] - self._end_h
        if after_h < 1e-9:
            return event.max_charge_kw
        least_kwh = event.needed_kwh - event.max_charge_kw * after_h
        return float(least_kwh / (self._end_h - event.time_h))
