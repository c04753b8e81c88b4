"""From standing requests to what is wished for, and from what fits to set points."""

import numpy as np

from cosim.base.compiled import compiled

# The rows of `physics.abilities`, and those of `wishes`.
_MOST_KW, _LEAST_KW = range(2)
WANTED_KW, MIN_KW, HANDED_KW, IS_URGENT, GAINED_KWH = range(5)


@compiled
def wishes(
    batteries: np.ndarray,
    indices: np.ndarray,
    visits: np.ndarray,
    abilities: np.ndarray,
    standing_kw: np.ndarray,
    min_kw: np.ndarray,
    rounds_up: bool,
) -> np.ndarray:
    """What each can use of its request, its least power, and what it could be handed.

    One that is below its reserve is urgent, and wants all that it can take.
    """
    rows = np.zeros((5, len(indices)))
    for position, index in enumerate(indices):
        battery, most_kw = batteries[index], abilities[_MOST_KW, position]
        is_urgent = battery["stored_kwh"] < battery["min_kwh"] - 1e-9
        asked_kw = most_kw if is_urgent else standing_kw[index]
        able_kw = most_kw if asked_kw >= 0 else -abilities[_LEAST_KW, position]
        least_kw = min(min_kw[battery["charge_point"]], able_kw)
        wanted_kw = min(abs(asked_kw), able_kw)
        if wanted_kw < least_kw - 1e-9:
            wanted_kw = least_kw * (rounds_up and asked_kw > 1e-4)
        rows[WANTED_KW, position] = wanted_kw * np.sign(asked_kw)
        rows[MIN_KW, position], rows[IS_URGENT, position] = least_kw, is_urgent
        rows[HANDED_KW, position] = most_kw if asked_kw >= 0 else -wanted_kw
        rows[GAINED_KWH, position] = battery["stored_kwh"] - visits[battery["visit"]]["start_kwh"]
    return rows


@compiled
def grant(
    batteries: np.ndarray,
    indices: np.ndarray,
    abilities: np.ndarray,
    power_kw: np.ndarray,
    asked_kw: np.ndarray,
) -> tuple[float, float, bool]:
    """Sets the powers, and notes what is refused.

    Returns the kW charging, the kW discharging, and whether anyone could draw more.
    """
    charging_kw, discharging_kw, has_wanting = 0.0, 0.0, False
    for position, index in enumerate(indices):
        battery, asked, power = batteries[index], asked_kw[index], power_kw[position]
        rated = min(max(asked, -battery["max_discharge_kw"]), battery["max_charge_kw"])
        usable = min(max(rated, abilities[_LEAST_KW, position]), abilities[_MOST_KW, position])
        cut = max((usable - power) * np.sign(usable), 0.0) if usable * power >= 0 else abs(usable)
        battery["setpoint_kw"], battery["refused_kw"] = power, abs(asked - rated) + cut
        battery["requested_kw"] = max(asked, power) if power > 0 else asked
        charging_kw += max(power, 0.0)
        discharging_kw += max(-power, 0.0)
        has_wanting |= power < abilities[_MOST_KW, position]
    return charging_kw, discharging_kw, has_wanting


@compiled
def let_stand(
    standing_kw: np.ndarray,
    indices: np.ndarray,
    power_kw: np.ndarray,
    wishes: np.ndarray,
    hands_on: bool,
) -> None:
    """What was handed on stays with a battery. Where nothing is, what was cut stays cut."""
    for position, index in enumerate(indices):
        power = power_kw[position]
        is_changed = (
            power > max(standing_kw[index], 0) if hands_on else power != wishes[WANTED_KW, position]
        )
        if is_changed and not wishes[IS_URGENT, position]:
            standing_kw[index] = power


@compiled
def note_held(held_ms: np.ndarray, visits: np.ndarray, stops: np.ndarray, length_ms: int) -> None:
    """`stops` are limits: the connection, three lines a circuit, and then the feeder's."""
    for visit, stop in zip(visits, stops):  # noqa: B905 - numba's takes no `strict`
        if stop >= 0:
            held_ms[visit, min((stop + 2) // 3, held_ms.shape[1] - 1)] += length_ms


@compiled
def metered_kwh(ledger: np.ndarray, first: int, end: int) -> float:
    total_kwh = 0.0
    for row in ledger[first:end]:
        total_kwh += row["grid_kwh"]
    return total_kwh
