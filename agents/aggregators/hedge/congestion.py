"""The price of room under a site limit, in each slot of time.

It is the dual of: plan each stay's kWh by slot, within its rating and need, to maximise their
worth (see `greedy`), such that the expected energy of each slot is within the limit. Chambolle and
Pock's primal-dual method finds it as closely as the chances are known, far sooner than a simplex.
"""

import numpy as np

from cosim.base.compiled import compiled

ROUNDS, BOLDNESS = 160, 3.0


@compiled
def room_prices(
    hours: np.ndarray,
    chances: np.ndarray,
    kw: np.ndarray,
    needed_kwh: np.ndarray,
    worth_per_kwh: np.ndarray,
    price_per_kwh: np.ndarray,
    edges: np.ndarray,
    period_kwh: float,
    rounds: int,
) -> np.ndarray:
    """By period. Slots part at the periods in `edges`, and a period has room for `period_kwh`."""
    stays, slots = len(hours), len(edges) - 1
    most_kwh, chance, value = np.zeros((3, slots, stays))
    stay_kwh, slot_kwh, scale = np.zeros(stays), np.zeros(slots), 1e-9
    for stay in range(stays):
        for slot in range(slots):
            most = expected = worth = 0.0
            for period in range(edges[slot], edges[slot + 1]):
                kwh = kw[stay] * hours[stay, period] * (chances[stay, period] > 0.01)
                most += kwh
                expected += kwh * chances[stay, period]
                worth += kwh * chances[stay, period] * (worth_per_kwh[stay] - price_per_kwh[period])
            if worth > 0:
                most_kwh[slot, stay] = min(most, needed_kwh[stay])
                chance[slot, stay], value[slot, stay] = expected / most, worth / most
                stay_kwh[stay] += most_kwh[slot, stay]
                slot_kwh[slot] += most_kwh[slot, stay] * chance[slot, stay]
                scale = max(scale, worth / most)

    stride = BOLDNESS / scale
    steps = stride * most_kwh / (1 + chance)
    planned_kwh, ahead_kwh = np.zeros((slots, stays)), np.zeros(stays)
    need_price, room_price, total = np.zeros(stays), np.zeros(slots), np.zeros(slots)
    for number in range(rounds):
        for slot in range(slots):
            if not slot_kwh[slot]:
                continue
            load_kwh, price = 0.0, room_price[slot]
            for stay in range(stays):
                before = planned_kwh[slot, stay]
                pull = value[slot, stay] - need_price[stay] - chance[slot, stay] * price
                after = min(max(before + steps[slot, stay] * pull, 0.0), most_kwh[slot, stay])
                planned_kwh[slot, stay] = after
                ahead_kwh[stay] += 2 * after - before
                load_kwh += chance[slot, stay] * (2 * after - before)
            excess_kwh = load_kwh - period_kwh * (edges[slot + 1] - edges[slot])
            room_price[slot] = max(price + excess_kwh / (stride * slot_kwh[slot]), 0.0)
            total[slot] += room_price[slot] * (number >= rounds - rounds // 4)
        for stay in range(stays):
            excess = (ahead_kwh[stay] - needed_kwh[stay]) / (stride * stay_kwh[stay] + 1e-12)
            need_price[stay], ahead_kwh[stay] = max(need_price[stay] + excess, 0.0), 0.0

    by_period = np.zeros(edges[-1])
    for slot in range(slots):
        for period in range(edges[slot], edges[slot + 1]):
            by_period[period] = total[slot] / (rounds // 4)
    return by_period
