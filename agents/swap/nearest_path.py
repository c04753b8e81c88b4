"""The power nearest to a wish within bounds on power and energy: for one store, and for many.

The kernels share a file because numba's cache notices changes in a function's own file only.
"""

import numpy as np

from cosim.base.compiled import compiled

# The rows of a store's working array, which has a column a period.
WISH, LOW, HIGH, FLOOR, CEILING, POWER = range(6)
TINY = 1e-7


@compiled
def _power_at(
    store: np.ndarray, period: int, price: float, gain: float, drain: float
) -> tuple[float, float]:
    """The best power at a price of stored energy, and how fast the energy grows with the price.

    A store with losses never discharges more than the wish asks. That would only make room, to
    burn energy by cycling.
    """
    power, slope = store[WISH, period] + price * gain, gain * gain
    if power <= 0 and drain > gain:
        power = store[WISH, period] + max(price, 0.0) * drain
        slope = drain * drain if power < 0 < price else 0.0
        power = min(power, 0.0)
    if power >= store[HIGH, period]:
        return store[HIGH, period], 0.0
    if power <= store[LOW, period]:
        return store[LOW, period], 0.0
    return power, slope


@compiled
def _fill(
    store: np.ndarray, first: int, last: int, least: float, most: float, gain: float, drain: float
) -> None:
    """Sets a stretch's power by one price, so that it stores between `least` and `most`."""
    price, low, high, wanted = 0.0, 0.0, 0.0, 0.0
    for period in range(first, last):
        low = min(low, (min(store[LOW, period], 0.0) - store[WISH, period]) / gain)
        high = max(high, (max(store[HIGH, period], 0.0) - store[WISH, period]) / gain)
    # Newton's method on a piecewise-linear function, kept inside a shrinking bracket.
    for attempt in range(80):
        stored, slope = 0.0, 0.0
        for period in range(first, last):
            power, growth = _power_at(store, period, price, gain, drain)
            store[POWER, period] = power
            stored += power * (gain if power > 0 else drain)
            slope += growth
        if attempt == 0:
            wanted = min(max(stored, least), most)
        if abs(stored - wanted) <= 1e-9 + 1e-13 * abs(wanted) or high - low <= 1e-11:
            return
        low, high = (price, high) if stored < wanted else (low, price)
        newton = price + (wanted - stored) / slope if slope else np.inf
        price = newton if low < newton < high else (low + high) / 2


@compiled
def _nearest(
    store: np.ndarray, first: int, last: int, gain: float, drain: float, stops: np.ndarray
) -> bool:
    """Sets the power nearest to the wish whose running energy stays between floor and ceiling.

    The bound that one price breaks most is tight at the optimum, so the stretch splits there.
    Returns whether the bounds could be met.
    """
    level, depth, feasible = 0.0, 0, True
    stops[0] = last
    while depth >= 0:
        stop = stops[depth]
        least, most = store[FLOOR, stop - 1] - level, store[CEILING, stop - 1] - level
        _fill(store, first, stop, least, most, gain, drain)
        reached, worst, split, bound = level, TINY, -1, 0.0
        for period in range(first, stop):
            reached += store[POWER, period] * (gain if store[POWER, period] > 0 else drain)
            within = min(max(reached, store[FLOOR, period]), store[CEILING, period])
            if period == stop - 1:
                feasible &= split >= 0 or abs(reached - within) <= 10 * TINY
            elif abs(reached - within) > worst:
                worst, split, bound = abs(reached - within), period, within
        if split < 0:
            first, level, depth = stop, reached, depth - 1
        else:
            store[FLOOR, split] = store[CEILING, split] = bound
            depth += 1
            stops[depth] = split + 1
    return feasible


@compiled
def squared_distances(plans_kw: np.ndarray, bounds: np.ndarray, step_h: float) -> np.ndarray:
    """From each plan (a row) to the nearest within `bounds`: least and most kW, then kWh."""
    count, periods = plans_kw.shape
    store, stops = np.empty((6, periods)), np.empty(periods + 1, np.int64)
    distances = np.zeros(count)
    for plan in range(count):
        for period in range(periods):
            store[WISH, period] = plans_kw[plan, period]
            for row in range(4):
                store[LOW + row, period] = bounds[row, period]
        _nearest(store, 0, periods, step_h, step_h, stops)
        for period in range(periods):
            distances[plan] += (store[POWER, period] - plans_kw[plan, period]) ** 2
    return distances


@compiled
def _drop_a_run(store: np.ndarray, first: int, last: int, spells: int, discharging: bool) -> bool:
    """If there are too many spells of discharging, forbids the smallest run that makes one."""
    begun, start, size = 0, first, 0.0
    least, least_start, least_stop, least_row = np.inf, 0, 0, LOW
    is_free = discharging  # a spell under way is paid for
    for period in range(first, last + 1):
        power = store[POWER, period] if period < last else 0.0
        turns = abs(power) > TINY and (power < 0) != discharging
        if turns or period == last:
            between_spells = turns and not discharging and (begun > 0 or is_free)
            if 0 < size < least and (between_spells or (discharging and begun > 0)):
                least, least_start, least_stop = size, start, period
                least_row = LOW if discharging else HIGH
            if turns:
                discharging, start, size = not discharging, period, 0.0
                begun += discharging
        size += abs(power)
    if begun <= spells:
        return False
    for period in range(least_start, least_stop):
        store[least_row, period] = 0.0
    return True


@compiled
def sweep(
    power_kw: np.ndarray,
    excess_kw: np.ndarray,
    batteries: np.ndarray,
    order: np.ndarray,
    may_discharge: np.ndarray,
) -> bool:
    """Gives each battery (a row of `power_kw`) in turn the power that best cancels the excess.

    `may_discharge` is by battery and period. Returns whether any battery ran out of spells.
    """
    spells_bind = False
    periods = len(excess_kw)
    store, stops = np.empty((6, periods)), np.empty(periods + 1, np.int64)
    for index in order:
        battery, own_kw = batteries[index], power_kw[index]
        first, last = battery["first"], battery["last"]
        if first >= last:
            continue
        has_spell, feeds = battery["spells"] > 0 or battery["discharging"], False
        for period in range(first, last):
            share = min(battery["end"], period + 1) - max(battery["start"], period)
            store[WISH, period] = own_kw[period] - excess_kw[period]
            is_open = has_spell and may_discharge[index, period]
            feeds |= is_open
            store[LOW, period] = -battery["discharge_kw"] * share if is_open else 0.0
            store[HIGH, period] = battery["charge_kw"] * share
        repairs = 0
        while True:
            for period in range(first, last):
                store[FLOOR, period] = -battery["spare_kwh"]
                store[CEILING, period] = battery["room_kwh"]
            store[FLOOR, last - 1] = battery["need_kwh"]
            usable = _nearest(store, first, last, battery["gain"], battery["drain"], stops)
            if not (usable and feeds):
                break
            if not _drop_a_run(store, first, last, battery["spells"], battery["discharging"]):
                break
            repairs += 1
        spells_bind |= repairs > 0
        change = 0.0
        for period in range(first, last):
            wish = store[WISH, period]
            change += (store[POWER, period] - wish) ** 2 - (own_kw[period] - wish) ** 2
        # A repaired answer is no optimum, so it may be worse than the one that the battery has.
        if usable and (repairs == 0 or change < 0):
            for period in range(first, last):
                excess_kw[period] += store[POWER, period] - own_kw[period]
                own_kw[period] = store[POWER, period]
    return spells_bind
