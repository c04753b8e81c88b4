"""The flexibility that an agent offers to the dispatcher."""

from dataclasses import dataclass

import numpy as np

from cosim.base.compiled import compiled
from cosim.policy.tasks import Tasks


@dataclass(frozen=True, kw_only=True)
class Offer:
    """Bounds on its batteries, an entry a period: on mean power, and on energy drawn from now."""

    min_kw: np.ndarray
    max_kw: np.ndarray
    min_kwh: np.ndarray
    max_kwh: np.ndarray
    charge_cost_per_kwh: np.ndarray | None = None
    """What the agent must pay its drivers for each kWh of planned charging, if anything."""
    discharge_cost_per_kwh: np.ndarray | None = None
    """The same for discharging."""

    @classmethod
    def fixed(cls, power_kw: np.ndarray, step_h: float) -> "Offer":
        """No flexibility: only a forecast of what the agent will draw."""
        energy_kwh = np.cumsum(power_kw) * step_h
        return cls(min_kw=power_kw, max_kw=power_kw, min_kwh=energy_kwh, max_kwh=energy_kwh)

    @property
    def is_flexible(self) -> bool:
        return bool(np.count_nonzero(self.max_kw > self.min_kw))


def offer_for(
    tasks: Tasks,
    room_kw: float | np.ndarray,
    export_room_kw: float | np.ndarray | None = None,
    *,
    flexible: bool,
) -> Offer:
    """The sum of the tasks' own bounds; or, if not `flexible`, all of them charging at once.

    The sum admits some plans that cannot be delivered. It leaves out the losses of discharging.
    """
    min_kw, max_kw, min_kwh, max_kwh = _summed_bounds(
        tasks.periods,
        tasks.step_h,
        tasks.start_h,
        tasks.end_h,
        tasks.max_charge_kw,
        tasks.max_discharge_kw,
        (tasks.target_kwh - tasks.stored_kwh) / tasks.charge_efficiency,
        (tasks.max_kwh - tasks.stored_kwh) / tasks.charge_efficiency,
        (tasks.stored_kwh - tasks.min_kwh) * tasks.discharge_efficiency,
    )
    max_kw = np.minimum(max_kw, room_kw)
    max_kwh = reachable_kwh(np.cumsum(max_kw) * tasks.step_h, max_kwh)
    if not flexible:
        return Offer.fixed(np.diff(max_kwh, prepend=0) / tasks.step_h, tasks.step_h)
    return Offer(
        min_kw=np.maximum(min_kw, -(room_kw if export_room_kw is None else export_room_kw)),
        max_kw=max_kw,
        min_kwh=np.minimum(min_kwh, max_kwh),
        max_kwh=max_kwh,
    )


def reachable_kwh(flat_out_kwh: np.ndarray, most_kwh: np.ndarray) -> np.ndarray:
    """The running energy of charging flat out, but pausing wherever it would pass `most_kwh`."""
    return flat_out_kwh + np.minimum.accumulate(np.minimum(most_kwh - flat_out_kwh, 0))


@compiled
def _summed_bounds(
    periods: int,
    step_h: float,
    start_h: np.ndarray,
    end_h: np.ndarray,
    charge_kw: np.ndarray,
    discharge_kw: np.ndarray,
    needed_kwh: np.ndarray,
    room_kwh: np.ndarray,
    spare_kwh: np.ndarray,
) -> np.ndarray:
    bounds = np.zeros((4, periods))
    for task in range(len(start_h)):
        start, end = start_h[task], end_h[task]
        for period in range(int(start / step_h), periods):
            until = min((period + 1) * step_h, end)
            share = max(until - max(period * step_h, start), 0.0) / step_h
            so_far_h = max(until - start, 0.0)
            emptied_kwh = min(spare_kwh[task], discharge_kw[task] * so_far_h)
            bounds[0, period] -= discharge_kw[task] * share
            bounds[1, period] += (
                charge_kw[task] * share if room_kwh[task] + emptied_kwh > 0 else 0.0
            )
            bounds[2, period] += max(
                -emptied_kwh, needed_kwh[task] - charge_kw[task] * (end - until)
            )
            bounds[3, period] += min(room_kwh[task], charge_kw[task] * so_far_h)
    return bounds
