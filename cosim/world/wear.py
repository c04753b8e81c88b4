"""What discharging takes of a battery's life."""

import numpy as np

from cosim.base.compiled import compiled
from cosim.policy.battery_tables import STRESS_EXPONENT, STRESS_FACTOR


@compiled
def wear_of_visit(battery: np.void, ledger: np.ndarray) -> float:
    """The share of a battery's life that discharging has used since it was plugged in.

    Rainflow counting: each fall in charge counts as one cycle of its depth, and a fall that a
    smaller rise interrupts counts as one deep fall and one shallow.
    """
    row, count = battery["last_row"], 1
    while row >= 0:
        row, count = ledger[row]["previous_row"], count + 1
    # Walking back in time, so a fall of the battery is a rise of `level`.
    turns = np.empty(count)
    last, turns[0], level, wear = 0, 0.0, 0.0, 0.0
    row = battery["last_row"]
    while row >= 0:
        grid_kwh, row = ledger[row]["grid_kwh"], ledger[row]["previous_row"]
        if grid_kwh == 0:
            continue
        factor = (
            battery["charge_efficiency"] if grid_kwh > 0 else 1 / battery["discharge_efficiency"]
        )
        level -= grid_kwh * factor / battery["capacity_kwh"]
        if not (last and (level - turns[last]) * (turns[last] - turns[last - 1]) > 0):
            last += 1
        turns[last] = level
        while last >= 3:
            inner = abs(turns[last - 1] - turns[last - 2])
            if inner > abs(level - turns[last - 1]) or inner > abs(
                turns[last - 2] - turns[last - 3]
            ):
                break
            wear += inner**STRESS_EXPONENT
            last -= 2
            turns[last] = level
    for turn in range(1, last + 1):
        wear += max(turns[turn] - turns[turn - 1], 0.0) ** STRESS_EXPONENT
    return STRESS_FACTOR * wear
