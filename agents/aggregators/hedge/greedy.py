"""The best schedule of a vehicle alone: it fills the periods in which a kWh is worth most.

A kWh planned for a period is worth the chance that the vehicle is there, times what the kWh saves
in unmet energy less its price. Nothing is learned by waiting but that the driver is still there,
so without a limit no later revision could do better.
"""

import numpy as np

from cosim.base.compiled import compiled

HASTE = 1e-7
"""Of two periods that are worth the same, the earlier goes first."""


@compiled
def fill(
    hours: np.ndarray,
    chances: np.ndarray,
    kw: np.ndarray,
    needed_kwh: np.ndarray,
    worth_per_kwh: np.ndarray,
    price_per_kwh: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The kWh of each vehicle (a row) by period, and what each gains by a kWh in the first."""
    planned_kwh, gain = np.zeros(hours.shape), np.zeros(len(hours))
    value = np.empty(hours.shape[1])
    for row in range(len(hours)):
        for period in range(len(value)):
            margin = worth_per_kwh[row] - price_per_kwh[period]
            value[period] = chances[row, period] * margin * (1 - HASTE * period)
        first_value, left_kwh = value[0], needed_kwh[row]
        # A kWh that it goes without now has to go into the best period that is still free.
        put_off_kwh = displaced = 0.0
        while left_kwh > 1e-9 or put_off_kwh > 1e-9:
            best = np.argmax(value)
            if value[best] <= 0:
                break
            free_kwh = kw[row] * hours[row, best]
            planned_kwh[row, best] = min(left_kwh, free_kwh)
            left_kwh -= planned_kwh[row, best]
            if best == 0:
                put_off_kwh = planned_kwh[row, 0]
            else:
                moved_kwh = min(put_off_kwh, free_kwh - planned_kwh[row, best])
                displaced += moved_kwh * value[best]
                put_off_kwh -= moved_kwh
            value[best] = 0.0
        if planned_kwh[row, 0] > 0:
            gain[row] = (first_value - displaced / planned_kwh[row, 0]) / chances[row, 0]
    return planned_kwh, gain
