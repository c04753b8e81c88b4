"""Each vehicle's own best schedule at given prices. None charges and discharges in one period."""

import numpy as np

from cosim.base.compiled import compiled

SLACK = 1e-7
IDLE, CHARGE, DISCHARGE = 0, 1, 2
# The rows of `terms`, which says what power costs in each period.
BUY, SELL, LOAD, FLOOR, CEILING = range(5)


def best_responses(
    vehicles: np.ndarray, buy: np.ndarray, sell: np.ndarray, shortfall_cost: float, on_off: bool
) -> np.ndarray:
    """The kW of each vehicle (a row) in each period.

    On/off is exact. Continuous is exact unless some period pays for burning energy; it then keeps
    the on/off answer's direction in those periods, so it is never worse than that answer.
    """
    terms = np.zeros((5, len(buy)))
    terms[BUY], terms[SELL] = buy, sell
    schedule_kw = np.zeros((len(vehicles), len(buy)))
    if on_off or (sell > buy).any() or (buy < 0).any():
        switch_each(vehicles, schedule_kw, terms, shortfall_cost, 0.0, 0.0)
    if not on_off:
        _blend_each(vehicles, schedule_kw, terms, shortfall_cost)
    return schedule_kw


@compiled
def _cost(terms: np.ndarray, period: int, power_kw: float, breach: float, flatness: float) -> float:
    load_kw = terms[LOAD, period] + power_kw
    outside_kw = max(terms[FLOOR, period] - load_kw, load_kw - terms[CEILING, period], 0.0)
    price = terms[BUY if power_kw > 0 else SELL, period]
    return price * power_kw + breach * outside_kw + flatness * load_kw * load_kw


@compiled
def switch_each(
    vehicles: np.ndarray,
    schedule_kw: np.ndarray,
    terms: np.ndarray,
    shortfall_cost: float,
    breach: float,
    flatness: float,
) -> None:
    """Replaces each row in turn by its best on/off schedule, and keeps `terms[LOAD]` up to date.

    Beside prices, each kW of load outside floor and ceiling costs `breach`, and its square
    `flatness`. A schedule is whole periods at the rating, and perhaps a last charge that stops at
    the target or the upper bound. The state is the count of each kind of period so far.
    """
    periods = terms.shape[1]
    costs = np.empty((periods + 1, periods + 1, periods + 1))
    moves = np.empty((periods + 1, periods + 1, periods + 1), np.int8)
    for row in range(len(vehicles)):
        vehicle, power_kw = vehicles[row], schedule_kw[row]
        for period in range(periods):
            terms[LOAD, period] -= power_kw[period]
            power_kw[period] = 0.0
        _switch(vehicle, power_kw, terms, shortfall_cost, breach, flatness, costs, moves)
        for period in range(periods):
            terms[LOAD, period] += power_kw[period]


@compiled
def _switch(
    vehicle: np.void,
    power_kw: np.ndarray,
    terms: np.ndarray,
    shortfall_cost: float,
    breach: float,
    flatness: float,
    costs: np.ndarray,
    moves: np.ndarray,
) -> None:
    first = vehicle["first"]
    steps = vehicle["end"] - vehicle["first"]
    efficiency = vehicle["charge_efficiency"]
    stored = vehicle["stored"]
    target = vehicle["target"]
    low = vehicle["low"]
    high = vehicle["high"]
    up = vehicle["charge_kw"] * efficiency
    down = vehicle["discharge_kw"] / vehicle["discharge_efficiency"]
    most_downs = steps if down > 0 else 0
    best, best_step, best_ups, best_downs, best_kw = np.inf, 0, 0, 0, 0.0
    charge_cost = discharge_cost = 0.0
    for step in range(steps + 1):
        period = first + step
        share = 1.0 if step < steps else vehicle["tail"]
        idle_cost = _cost(terms, period, 0.0, breach, flatness) if share > 0 else 0.0
        for downs in range(min(step, most_downs) + 1):
            for ups in range(step - downs + 1):
                level = stored + ups * up - downs * down
                cost, move = (0.0 if step == 0 else np.inf), IDLE
                if step > 0 and low - SLACK <= level <= high + SLACK:
                    if ups + downs < step:
                        cost = costs[step - 1, downs, ups]
                    if ups > 0 and costs[step - 1, downs, ups - 1] + charge_cost < cost:
                        cost, move = costs[step - 1, downs, ups - 1] + charge_cost, CHARGE
                    if downs > 0 and costs[step - 1, downs - 1, ups] + discharge_cost < cost:
                        cost, move = costs[step - 1, downs - 1, ups] + discharge_cost, DISCHARGE
                costs[step, downs, ups], moves[step, downs, ups] = cost, move
                if cost == np.inf or (step < steps and level + up < target - SLACK):
                    continue
                # Endings: as it is, at the target, at the upper bound, or on until it leaves.
                for ending in range(4):
                    gain = (0.0, target - level, high - level, up * share)[ending]
                    if ending and not SLACK < gain <= min(up * share, high - level) + SLACK:
                        continue
                    total = cost + shortfall_cost * max(target - level - gain - SLACK, 0.0)
                    if ending:
                        total += (
                            _cost(terms, period, gain / efficiency, breach, flatness) - idle_cost
                        )
                    if total < best:
                        best, best_step, best_kw = total, step, gain / efficiency
                        best_ups, best_downs = ups, downs
        if step < steps:
            charge_cost = _cost(terms, period, vehicle["charge_kw"], breach, flatness) - idle_cost
            discharge_cost = (
                _cost(terms, period, -vehicle["discharge_kw"], breach, flatness) - idle_cost
            )
    if best_kw > 0:
        power_kw[first + best_step] = best_kw
    for step in range(best_step, 0, -1):
        move = moves[step, best_downs, best_ups]
        if move == CHARGE:
            power_kw[first + step - 1], best_ups = vehicle["charge_kw"], best_ups - 1
        elif move == DISCHARGE:
            power_kw[first + step - 1], best_downs = -vehicle["discharge_kw"], best_downs - 1


@compiled
def _blend_each(
    vehicles: np.ndarray, schedule_kw: np.ndarray, terms: np.ndarray, shortfall_cost: float
) -> None:
    """Continuous power. Starting from discharging throughout, each period offers two lots of
    energy: not discharging, and charging. The cheapest lots are taken whenever the battery would
    fall too low, and the dearest dropped whenever it could rise too high.
    """
    periods = terms.shape[1]
    price = np.empty(2 * periods)
    size = np.empty(2 * periods)
    origin = np.empty(2 * periods, np.int64)
    for row in range(len(vehicles)):
        vehicle, flow = vehicles[row], schedule_kw[row]
        gain, keep = vehicle["charge_efficiency"], vehicle["discharge_efficiency"]
        head, tail, level, reach = 0, 0, vehicle["stored"], vehicle["stored"]
        last = vehicle["end"] + (vehicle["tail"] > 0)
        for period in range(vehicle["first"], last):
            is_whole = period < vehicle["end"]
            buy, sell = terms[BUY, period] / gain, terms[SELL, period] * keep
            up = vehicle["charge_kw"] * gain * (1.0 if is_whole else vehicle["tail"])
            down = vehicle["discharge_kw"] / keep * is_whole
            if sell > buy:
                up, down = (0.0, down) if flow[period] < 0 else (up, 0.0)
            flow[period], level, reach = -down, level - down, reach + up
            for lot_price, lot_size in ((sell, down), (buy, up)):
                slot = tail
                while slot > head and price[slot - 1] > lot_price:
                    price[slot] = price[slot - 1]
                    size[slot] = size[slot - 1]
                    origin[slot] = origin[slot - 1]
                    slot -= 1
                price[slot], size[slot], origin[slot], tail = lot_price, lot_size, period, tail + 1
            while reach > vehicle["high"] + 1e-12 and tail > head:
                dropped = min(size[tail - 1], reach - vehicle["high"])
                size[tail - 1], reach = size[tail - 1] - dropped, reach - dropped
                tail -= size[tail - 1] <= 0
            while head < tail:
                goal = vehicle["low"]
                if period == last - 1 and price[head] < shortfall_cost:
                    goal = vehicle["high"] if price[head] < 0 else max(vehicle["target"], goal)
                taken = min(size[head], goal - level)
                if goal - level <= 1e-12:
                    break
                flow[origin[head]] += taken
                size[head], level = size[head] - taken, level + taken
                head += size[head] <= 0
        for period in range(periods):
            flow[period] = flow[period] / gain if flow[period] > 0 else flow[period] * keep
