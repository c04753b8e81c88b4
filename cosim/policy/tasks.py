"""Batteries' needs over a horizon, as the plain arrays that offers and optimisers work on."""

from dataclasses import dataclass, replace

import numpy as np

from cosim.policy.battery_tables import Batteries, Vehicles
from cosim.policy.observations import AggregatorObservation, Observation, StationObservation
from cosim.policy.rack_turns import rack_turns, share_racks


@dataclass(frozen=True)
class Tasks:
    """Each battery is on a charger from `start_h` to `end_h`, counted from now.

    It stays between `min_kwh` and `max_kwh`, and should end at `target_kwh` or more.
    """

    periods: int
    step_h: float
    start_h: np.ndarray
    end_h: np.ndarray
    stored_kwh: np.ndarray
    target_kwh: np.ndarray
    min_kwh: np.ndarray
    max_kwh: np.ndarray
    max_charge_kw: np.ndarray
    max_discharge_kw: np.ndarray
    charge_efficiency: np.ndarray
    discharge_efficiency: np.ndarray

    def __len__(self) -> int:
        return len(self.start_h)


def tasks_until(
    deadline_h: np.ndarray,
    batteries: Batteries,
    now: Observation,
    *,
    discharge: bool,
    past_target: bool,
) -> Tasks:
    """Tasks whose targets can all be reached, but for a site limit.

    Taper is allowed for by ending earlier. A deadline past the horizon asks for its share of the
    energy within it.
    """
    horizon_h = now.horizon * now.step_h
    start_h = np.minimum(np.maximum(batteries.arrival_h - now.time_h, 0.0), horizon_h)
    window_h = np.maximum(deadline_h - now.time_h - start_h, 0)
    untapered_h = batteries.needed_kwh / batteries.max_charge_kw
    taper_h = batteries.charge_time_h - untapered_h
    window_h = np.maximum(window_h - taper_h, np.minimum(window_h, untapered_h))
    within_h = np.minimum(window_h, horizon_h - start_h)

    stored_kwh = batteries.stored_kwh
    share = within_h / np.maximum(np.maximum(window_h, untapered_h), 1e-12)
    gain_kwh = batteries.target_kwh - stored_kwh
    ceiling_kwh = batteries.max_kwh if past_target else batteries.target_kwh
    return Tasks(
        periods=now.horizon,
        step_h=now.step_h,
        start_h=start_h,
        end_h=start_h + within_h,
        stored_kwh=stored_kwh.copy(),
        target_kwh=stored_kwh + np.minimum(gain_kwh, gain_kwh * share),
        min_kwh=np.minimum(batteries.min_kwh, stored_kwh),
        max_kwh=np.maximum(ceiling_kwh, stored_kwh),
        max_charge_kw=batteries.max_charge_kw.copy(),
        max_discharge_kw=batteries.max_discharge_kw * discharge,
        charge_efficiency=batteries.charge_efficiency.copy(),
        discharge_efficiency=batteries.discharge_efficiency.copy(),
    )


def vehicle_tasks(
    now: AggregatorObservation, *, discharge: bool, past_target: bool, known: Vehicles | None = None
) -> Tasks:
    """Those plugged in, then those expected. A vehicle past its declared time charges at once.

    `known` is that table, if the caller has it.
    """
    vehicles = now.vehicles.followed_by(now.expected) if known is None else known
    at_once_h = now.time_h + vehicles.charge_time_h
    declared_h = vehicles.declared_departure_h
    deadline_h = np.where(declared_h <= now.time_h, at_once_h, declared_h)
    return tasks_until(deadline_h, vehicles, now, discharge=discharge, past_target=past_target)


def station_tasks(
    now: StationObservation,
    *,
    discharge: bool = False,
    margin: float = 0.0,
    lead_h: float = 0.0,
    end_of_day: bool = False,
) -> Tasks:
    """Those on the racks, in line for one, and expected, due so that the stock rules hold.

    The n-th battery that is wanted is the n-th that can be full. The rest are due by the horizon,
    or with `end_of_day` by the end of the day on which they come. One that cannot be full in time
    charges at once.
    """
    batteries = now.batteries.followed_by(now.backlog).followed_by(now.expected)
    charge_h = batteries.charge_time_h
    start_h, successor = rack_turns(
        np.maximum(batteries.arrival_h, now.time_h), charge_h, now.racks
    )
    ready_h = start_h + charge_h
    # A plan fixes only each period's energy, so a battery is due when a period starts.
    periods_ahead = np.empty(len(batteries))
    periods_ahead[np.argsort(ready_h, kind="stable")] = np.searchsorted(
        batteries_wanted(now, margin, lead_h), np.arange(len(batteries)), side="right"
    )
    if end_of_day:
        today_h = now.time_h + now.periods_left_in_day * now.step_h
        day_end_h = today_h + 24 * np.maximum((batteries.arrival_h - today_h) // 24 + 1, 0)
        periods_ahead[periods_ahead == now.horizon] = np.inf
        deadline_h = np.minimum(now.time_h + periods_ahead * now.step_h, day_end_h)
    else:
        deadline_h = now.time_h + periods_ahead * now.step_h
    deadline_h = np.maximum(deadline_h, ready_h)
    if (successor >= 0).any():
        start_h, deadline_h = share_racks(start_h, deadline_h, charge_h, successor)
    batteries = replace(batteries, arrival_h=start_h)
    return tasks_until(deadline_h, batteries, now, discharge=discharge, past_target=False)


def batteries_wanted(now: StationObservation, margin: float, lead_h: float) -> np.ndarray:
    """How many more batteries must have become full by the start of each period.

    The stock then covers `1 + margin` times the swaps of that period and of `lead_h` after it.
    """
    starts_h = now.time_h + np.arange(now.horizon) * now.step_h - 1e-9
    demand_h = np.sort(now.expected.arrival_h)
    before = np.searchsorted(demand_h, starts_h)
    during = np.searchsorted(demand_h, starts_h + now.step_h + lead_h) - before
    wanted = now.waiting + before + np.ceil((1 + margin) * during - 1e-9).astype(int) - now.stock
    return np.maximum.accumulate(np.maximum(wanted, 0))
