"""Forms a regulating fleet's groups from its drivers' declarations."""

import numpy as np

from agents.aggregators.declared import is_offered
from cosim.policy.battery_tables import Vehicles
from cosim.policy.offers import reachable_kwh
from cosim.policy.regulation import VehicleGroup


def alike(start_h: np.ndarray, end_h: np.ndarray, count: int) -> list[np.ndarray]:
    """Splits stays into at most `count` sets with like windows.

    Each split is the cut, on arrival or departure, that takes the most variance out of the times.
    """
    times_h = np.array([start_h, end_h])
    sets = [np.arange(len(start_h))] if len(start_h) else []
    cuts = [_best_cut(times_h, members) for members in sets]
    while 0 < len(sets) < count:
        chosen = int(np.argmax([gain for gain, _ in cuts]))
        gain, halves = cuts[chosen]
        if gain <= 1e-9:
            break
        sets[chosen : chosen + 1] = halves
        cuts[chosen : chosen + 1] = [_best_cut(times_h, half) for half in halves]
    return sets


def _best_cut(times_h: np.ndarray, members: np.ndarray) -> tuple[float, list[np.ndarray]]:
    best: tuple[float, list[np.ndarray]] = (0.0, [])
    size = len(members)
    centred = times_h[:, members] - times_h[:, members].mean(axis=1, keepdims=True)
    below = np.arange(1, size)
    for along in centred if size > 1 else ():
        order = np.argsort(along, kind="stable")
        sums = np.cumsum(centred[:, order], axis=1)[:, :-1]
        gain = (sums**2).sum(axis=0) * size / (below * (size - below))
        cut = int(gain.argmax())
        if gain[cut] > best[0]:
            best = float(gain[cut]), np.split(members[order], [cut + 1])
    return best


def group_of(
    vehicles: Vehicles,
    start_h: np.ndarray,
    end_h: np.ndarray,
    hour_of_day: float,
    rating_share: np.ndarray,
) -> VehicleGroup:
    """Stays from `start_h` to `end_h`, counted from now, as one battery.

    `rating_share` is how much of their ratings the site's limit leaves them in each hour.
    """
    hours = len(rating_share)
    edges_h = np.arange(hours + 1)[:, None]
    so_far_h = np.clip(edges_h, start_h, end_h) - start_h
    present = np.diff(so_far_h, axis=0)
    is_firm, clock_h = present > 1 - 1e-9, hour_of_day + edges_h[:-1]
    charge_kw, discharge_kw = vehicles.max_charge_kw, vehicles.max_discharge_kw
    gain_kw, stored_kwh = charge_kw * vehicles.charge_efficiency, vehicles.stored_kwh
    efficiency = float(gain_kw.sum() / charge_kw.sum())
    mean_charge_kw = present @ charge_kw * rating_share

    # Each stay's own bounds, summed. One that outlasts the plan owes it an even share of its need.
    so_far_h, stay_h = so_far_h[1:], end_h - start_h
    within_h = so_far_h[-1]
    due_kwh = vehicles.target_kwh - stored_kwh
    due_kwh = np.where(due_kwh > 0, due_kwh * within_h / np.maximum(stay_h, 1e-9), due_kwh)
    spare_kwh = np.maximum(stored_kwh - vehicles.min_kwh, 0)
    emptied_kwh = np.minimum(spare_kwh, discharge_kw / vehicles.discharge_efficiency * so_far_h)
    most_kwh = np.minimum(np.maximum(vehicles.max_kwh - stored_kwh, 0), gain_kw * so_far_h)
    least_kwh = np.clip(due_kwh - gain_kw * (within_h - so_far_h), -emptied_kwh, most_kwh)
    reach_kwh = reachable_kwh(np.cumsum(mean_charge_kw) * efficiency, most_kwh.sum(axis=1))

    total_kwh = float(stored_kwh.sum())
    may_charge = is_firm & is_offered(vehicles.charge_hours, clock_h)
    may_discharge = is_firm & is_offered(vehicles.discharge_hours, clock_h)
    return VehicleGroup(
        mean_charge_kw=mean_charge_kw,
        firm_charge_kw=may_charge @ charge_kw * rating_share,
        firm_discharge_kw=may_discharge @ discharge_kw * rating_share,
        stored_kwh=total_kwh,
        min_kwh=total_kwh + np.minimum(least_kwh.sum(axis=1), reach_kwh),
        max_kwh=total_kwh + reach_kwh,
        capacity_kwh=float(vehicles.capacity_kwh.sum()),
        charge_efficiency=efficiency,
        discharge_efficiency=float(np.average(vehicles.discharge_efficiency, weights=charge_kw)),
        replacement_cost=float(vehicles.replacement_cost.sum()),
    )
