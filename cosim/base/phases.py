"""The ways to connect to a three-phase supply, and the currents that they draw."""

import functools
from typing import Literal, get_args

import numpy as np

Phases = Literal["L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1", "L1-L2-L3"]
CONNECTIONS: tuple[Phases, ...] = get_args(Phases)
LINES = CONNECTIONS[:3]

_VOLTAGE = dict(zip(LINES, np.exp(-2j * np.pi / 3 * np.arange(3)), strict=True))


def line_a_per_kw(phases: Phases, phase_voltage_v: float) -> np.ndarray:
    """The phasor of each line's current for 1 kW at unity power factor."""
    used = phases.split("-")
    current = np.array([_VOLTAGE[line] * (line in used) for line in LINES])
    if len(used) == 2:  # out on one line and back on the other, in phase with their difference
        across = (current - (current.sum() - current)) * (current != 0)
        return 1000 / phase_voltage_v * across / 3
    return 1000 / phase_voltage_v * current / len(used)


@functools.lru_cache(maxsize=64)
def kw_per_a(phases: Phases, phase_voltage_v: float) -> float:
    """The power at which each of its lines carries 1 A."""
    return 1 / float(np.abs(line_a_per_kw(phases, phase_voltage_v)).max())
