"""Small power systems, and their exact indices by a convolution that shares no code with ours."""

from collections import defaultdict

import numpy as np
from worlds import IDEAL


def plate(load_kw, *groups, days=1, step_minutes=60, **more):
    """Each group is a count, MW, and mean hours up and down, which may be left out."""
    units = {
        f"u{number}": {"count": count, "capacity_mw": mw}
        | ({"failures": {"mean_up_h": times[0], "mean_down_h": times[1]}} if times else {})
        for number, (count, mw, *times) in enumerate(groups)
    }
    load_kw = np.atleast_1d(load_kw).tolist()
    return {
        "time": {"days": days, "step_minutes": step_minutes},
        "forecast": {"load_error": 0},
        "base_load": {"shape": load_kw, "peak_kw": max(load_kw)},
        "vehicle_models": {"ideal": IDEAL},
        "units": units,
    } | more


def exact_indices(scenario, load_mw):
    """Hours, MWh and events, for hourly load. An event under way at the start counts."""
    states = {0.0: np.array([1.0, 0.0])}  # by MW up: its chance, and its net rate of rising
    for group in scenario.units.values():
        up_h, down_h = group.failures.mean_up_h, group.failures.mean_down_h
        for _ in range(group.count):
            after = defaultdict(lambda: np.zeros(2))
            for mw, (chance, rising) in states.items():
                for added, share, rate in (
                    (0, down_h / (up_h + down_h), 1 / down_h),
                    (group.capacity_mw, up_h / (up_h + down_h), -1 / up_h),
                ):
                    after[mw + added] += share * np.array([chance, rising + chance * rate])
            states = after
    level_mw = np.array(sorted(states))
    chance, rising = np.array([states[mw] for mw in level_mw]).T
    below = np.searchsorted(level_mw, np.round(load_mw, 6))
    short, frequency, mean_mw = (
        np.append(0, np.cumsum(each))[below] for each in (chance, rising, chance * level_mw)
    )
    return {
        "loss_of_load_h": short.sum(),
        "energy_not_served_mwh": (short * load_mw - mean_mw).sum(),
        "loss_of_load_events": frequency.sum() + np.diff(short, prepend=0).clip(min=0).sum(),
    }
