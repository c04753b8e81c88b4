"""Takes a battery off its charger for a while, within one visit."""

import numpy as np

from cosim.base.timeline import NEVER
from cosim.world.chargers import Chargers

SPELL = np.dtype([(name, "i8") for name in ("visit", "group", "point", "start_ms", "end_ms")])
"""A visit's time on one working charge point or rack. Points that never fail have the number -1."""


def pause(chargers: Chargers, visit: int, now_ms: int) -> float:
    """Returns the kW that the battery was set to."""
    power_kw = chargers.disconnect(visit, now_ms)
    chargers.visits["end_ms"][visit] = NEVER
    return power_kw


def resume(chargers: Chargers, visit: int, now_ms: int) -> None:
    """The visit keeps its start, and the history from which its wear is counted."""
    battery = chargers.battery_of.item(visit)
    chargers.settle_all(now_ms)  # so that no row of the ledger spans two kinds of point
    record = chargers.visits[visit].copy()
    history = {name: chargers.batteries[name][battery] for name in ("last_row", "has_discharged")}
    chargers.connect(visit, battery, now_ms)
    chargers.visits[visit] = record
    for name, value in history.items():
        chargers.batteries[name][battery] = value


def spell_at(spells: np.ndarray, visit: np.ndarray, time_ms: np.ndarray) -> np.ndarray:
    """The latest spell of each visit to have begun, in spells that are by visit and then time."""
    # NumPy orders complex numbers by the real part and then the imaginary.
    keys = spells["visit"] + 1j * spells["start_ms"]
    return keys.searchsorted(visit + 1j * time_ms, "right") - 1


def unbroken(spells: np.ndarray) -> np.ndarray:
    """Joins the spells of a visit that follow one another at once within one group."""
    is_first = np.ones(len(spells), bool)
    is_first[1:] = (
        (np.diff(spells["visit"]) != 0)
        | (np.diff(spells["group"]) != 0)
        | (spells["start_ms"][1:] != spells["end_ms"][:-1])
    )
    joined = spells[is_first]
    joined["end_ms"], joined["point"] = spells["end_ms"][np.roll(is_first, -1)], -1
    return joined
