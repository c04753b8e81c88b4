"""From standing requests to what is wished for, and from what fits to set points."""

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.fitting import holding_back
from cosim.world import physics
from cosim.world.sharing import rank_of
from cosim.world.site_battery import TICK_H

# The rows of `wishes`.
MOST_KW, LEAST_KW, WANTED_KW, MIN_KW, HANDED_KW, IS_URGENT, RANK, POWER_KW = range(8)
# Orders beside those of `sharing`.
BY_ROW, BY_GAIN = -1, -2
# What becomes of a standing request.
STAYS, KEEPS_WHAT_IS_HANDED_ON, STAYS_CUT = range(3)


@compiled
def wishes(
    batteries: np.ndarray,
    indices: np.ndarray,
    visits: np.ndarray,
    due_ms: np.ndarray,
    standing_kw: np.ndarray,
    min_kw: np.ndarray,
    rounds_up: bool,
    can_feed_in: bool,
    order: int,
    now_ms: int,
    taper_steady_h: float,
) -> tuple[np.ndarray, bool]:
    """What each can use of its request, its least power, what it could be handed, and its rank;
    and whether any is asked to feed in.

    One that is below its reserve is urgent, and wants all that it can take.
    """
    feeds_in = False
    for index in indices:
        feeds_in |= can_feed_in and standing_kw[index] < 0
    steady_h = TICK_H * feeds_in  # one that offsets another must not stop before the next sharing
    rows = np.zeros((8, len(indices)))
    for position, index in enumerate(indices):
        battery = batteries[index]
        most_kw, lowest_kw, charge_h = physics.ability(battery, steady_h, taper_steady_h)
        rows[MOST_KW, position], rows[LEAST_KW, position] = most_kw, lowest_kw
        is_urgent = battery["stored_kwh"] < battery["min_kwh"] - 1e-9
        asked_kw = most_kw if is_urgent else standing_kw[index]
        able_kw = most_kw if asked_kw >= 0 else -lowest_kw
        least_kw = min(min_kw[battery["charge_point"]], able_kw)
        wanted_kw = min(abs(asked_kw), able_kw)
        if wanted_kw < least_kw - 1e-9:
            wanted_kw = least_kw * (rounds_up and asked_kw > 1e-4)
        rows[WANTED_KW, position] = wanted_kw * np.sign(asked_kw)
        rows[MIN_KW, position], rows[IS_URGENT, position] = least_kw, is_urgent
        rows[HANDED_KW, position] = most_kw if asked_kw >= 0 else -wanted_kw
        visit, left_ms = visits[battery["visit"]], due_ms[battery["visit"]] - now_ms
        if order == BY_GAIN:
            rows[RANK, position] = battery["stored_kwh"] - visit["start_kwh"]
        elif order != BY_ROW:
            rows[RANK, position] = rank_of(order, visit["start_ms"], left_ms, charge_h)
    return rows, feeds_in


@compiled
def grant(
    batteries: np.ndarray,
    indices: np.ndarray,
    wishes: np.ndarray,
    asked_kw: np.ndarray,
    standing_kw: np.ndarray,
    request: int,
    coefficients: np.ndarray,
    load: np.ndarray,
    bound: np.ndarray,
    stops: np.ndarray,
) -> tuple[float, float, float]:
    """Sets the powers, and notes what is refused. `stops` gets `holding_back` of each.

    Returns the kW charging, the kW discharging, and `physics.easing_in_ms`.
    """
    charging_kw = discharging_kw = 0.0
    for position, index in enumerate(indices):
        battery, asked, power = batteries[index], asked_kw[index], wishes[POWER_KW, position]
        if request == KEEPS_WHAT_IS_HANDED_ON:
            is_changed = power > max(standing_kw[index], 0.0)
        else:
            is_changed = request == STAYS_CUT and power != wishes[WANTED_KW, position]
        if is_changed and not wishes[IS_URGENT, position]:
            standing_kw[index] = power
        most, least = wishes[MOST_KW, position], wishes[MIN_KW, position]
        rated = min(max(asked, -battery["max_discharge_kw"]), battery["max_charge_kw"])
        usable = min(max(rated, wishes[LEAST_KW, position]), most)
        cut = max((usable - power) * np.sign(usable), 0.0) if usable * power >= 0 else abs(usable)
        battery["setpoint_kw"], battery["refused_kw"] = power, abs(asked - rated) + cut
        battery["requested_kw"] = max(asked, power) if power > 0 else asked
        charging_kw += max(power, 0.0)
        discharging_kw += max(-power, 0.0)
        own = coefficients[battery["charge_point"]]
        stops[position] = holding_back(power, most, least, own, load, bound)
    return charging_kw, discharging_kw, physics.easing_in_ms(batteries, indices, wishes[RANK])


@compiled
def note_stretch(
    held_ms: np.ndarray,
    visits: np.ndarray,
    stops: np.ndarray,
    length_ms: int,
    peak_a: np.ndarray,
    current_a: np.ndarray,
) -> None:
    """`stops` are limits: the connection, three lines a circuit, and then the feeder's."""
    for position, visit in enumerate(visits):
        if stops[position] >= 0:
            held_ms[visit, min((stops[position] + 2) // 3, held_ms.shape[1] - 1)] += length_ms
    for line in range(len(peak_a)):
        peak_a[line] = max(peak_a[line], current_a[line])
