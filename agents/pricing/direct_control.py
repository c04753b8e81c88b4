"""Direct control: the fleet's best schedule under the limits that couple its vehicles."""

import numpy as np

from agents.pricing.best_responses import SLACK, best_responses, switch_each
from agents.pricing.master_program import Master
from agents.pricing.trade import Trade

GROUPS, MAX_ROUNDS, POLISH_SWEEPS = 40, 80, 4
EXACT_VEHICLES, EXACT_PERIODS, EXACT_SCHEDULES = 4, 6, 300
"""Among a thousand schedules that cost alike, proving the best can take hours."""


def direct_schedule(trade: Trade) -> tuple[np.ndarray, float]:
    """A schedule, and a bound on how much more it costs than the best one.

    Column generation solves the convex hull. On/off schedules are then drawn from its mixture and
    polished one vehicle at a time; a tiny on/off problem is solved exactly instead.
    """
    vehicles = trade.vehicles
    if not len(vehicles):
        return np.zeros((0, len(trade.buy))), 0.0
    longest = (vehicles["end"] - vehicles["first"]).max()
    if trade.on_off and len(vehicles) <= EXACT_VEHICLES and longest <= EXACT_PERIODS:
        options = [_every_schedule(vehicle, len(trade.buy)) for vehicle in vehicles]
        if sum(map(len, options)) <= EXACT_SCHEDULES:
            return _best_of(options, trade), 0.0
    mixtures, bound = _generate_columns(trade)
    if trade.on_off:
        drawn_kw = _draw(mixtures)
        mixed_kw = np.sum([weights @ options.sum(axis=1) for weights, options in mixtures], axis=0)
        schedule_kw = min(drawn_kw, _polished(trade, drawn_kw, mixed_kw), key=trade.objective)
    else:
        # Mixing gives up what the hull earns by burning energy, and drawing does not.
        schedule_kw = _mixed(vehicles, mixtures)
        if trade.objective(schedule_kw) > bound + trade.range_cost * vehicles["charge_kw"].sum():
            schedule_kw = min(schedule_kw, _draw(mixtures), key=trade.objective)
    return schedule_kw, max(trade.objective(schedule_kw) - bound, 0.0)


Mixture = tuple[np.ndarray, np.ndarray]
"""A group's weights, and for each weight a schedule of the group."""


def _generate_columns(trade: Trade) -> tuple[list[Mixture], float]:
    vehicles = trade.vehicles
    starts = np.linspace(0, len(vehicles), min(GROUPS, len(vehicles)) + 1).astype(int)
    master = Master(trade, len(starts) - 1)
    columns: list[tuple[int, np.ndarray]] = []

    def offer(schedule_kw: np.ndarray, surcharge: np.ndarray, present_costs: np.ndarray) -> float:
        """Adds the groups' schedules that beat their present costs, and returns by how much."""
        costs = np.add.reduceat(trade.own_costs(vehicles, schedule_kw), starts[:-1])
        total_kw = np.add.reduceat(schedule_kw, starts[:-1])
        savings = present_costs - costs - total_kw @ surcharge
        better = np.flatnonzero(savings > 1e-9 * trade.price_scale)
        master.add_columns(better, costs[better], total_kw[better])
        columns.extend(
            (group, schedule_kw[starts[group] : starts[group + 1]].copy())
            for group in better.tolist()
        )
        return float(savings[better].sum())

    flat_kw = _polished(trade, np.zeros((len(vehicles), len(trade.buy))), None, sweeps=2)
    offer(flat_kw, np.zeros(len(trade.buy)), np.full(len(starts) - 1, np.inf))
    bound = -np.inf
    tolerance = trade.range_cost * 1e-3 * vehicles["charge_kw"].sum()
    for _ in range(MAX_ROUNDS):
        mix = master.best_mix()
        prices = trade.buy + mix.surcharge, trade.sell + mix.surcharge
        answer_kw = best_responses(vehicles, *prices, trade.shortfall_cost, trade.on_off)
        bound = max(bound, mix.objective - offer(answer_kw, mix.surcharge, mix.group_costs))
        if mix.objective - bound <= tolerance:
            break
    weights = mix.weights
    used: list[list[int]] = [[] for _ in starts[1:]]
    for column in np.flatnonzero(weights > 1e-9):
        used[columns[column][0]].append(int(column))
    return [(weights[own], np.array([columns[each][1] for each in own])) for own in used], bound


def _mixed(vehicles: np.ndarray, mixtures: list[Mixture]) -> np.ndarray:
    """Mixes the flows into the batteries, so that charging and discharging cancel without loss."""
    charge_kw, discharge_kw = (
        np.concatenate(
            [
                np.tensordot(weights, (sign * options).clip(min=0), 1)
                for weights, options in mixtures
            ]
        )
        for sign in (1, -1)
    )
    gain, keep = vehicles["charge_efficiency"][:, None], vehicles["discharge_efficiency"][:, None]
    flow_kw = charge_kw * gain - discharge_kw / keep
    return np.where(flow_kw > 0, flow_kw / gain, flow_kw * keep)


def _draw(mixtures: list[Mixture]) -> np.ndarray:
    """Gives each vehicle the option that keeps the fleet's total nearest to the mixture's."""
    error_kw, rows = np.zeros(mixtures[0][1].shape[2]), []
    for weights, options in mixtures:
        for own in options.swapaxes(0, 1):
            errors_kw = error_kw + own - weights @ own
            choice = np.square(errors_kw).sum(axis=1).argmin()
            error_kw = errors_kw[choice]
            rows.append(own[choice])
    return np.array(rows)


def _polished(
    trade: Trade, schedule_kw: np.ndarray, mixed_kw: np.ndarray | None, sweeps: int = POLISH_SWEEPS
) -> np.ndarray:
    """Lets each vehicle in turn cut its cost, or else flatten the load, within a band of load.

    The band is as wide as the range may be, around the load of the mixture.
    """
    base_kw, floor_kw, ceiling_kw = trade.base_load_kw, -np.inf, np.inf
    if mixed_kw is not None:
        spare_kw = max(trade.max_range_kw - trade.range_kw(mixed_kw), 0) / 2
        floor_kw = min((base_kw + mixed_kw).min(), trade.past_valley_kw) - spare_kw
        ceiling_kw = max((base_kw + mixed_kw).max(), trade.past_peak_kw) + spare_kw
    loads_kw = [
        base_kw + schedule_kw.sum(axis=0),
        np.maximum(floor_kw, base_kw + trade.bounds_kw[0]),
        np.minimum(ceiling_kw, base_kw + trade.bounds_kw[1]),
    ]
    terms = np.vstack([trade.buy, trade.sell, np.array(loads_kw) - base_kw.mean()])
    flatness = 0.1 * trade.range_cost / (np.ptp(base_kw) + trade.vehicles["charge_kw"].sum())
    schedule_kw = schedule_kw.copy()
    for _ in range(sweeps):
        switch_each(
            trade.vehicles, schedule_kw, terms, trade.shortfall_cost, trade.breach_cost, flatness
        )
    return schedule_kw


def _best_of(options: list[np.ndarray], trade: Trade) -> np.ndarray:
    owner = np.repeat(np.arange(len(options)), [len(each) for each in options])
    schedules_kw = np.concatenate(options)
    master = Master(trade, len(options))
    master.add_columns(owner, trade.own_costs(trade.vehicles[owner], schedules_kw), schedules_kw)
    return schedules_kw[master.best_choice()]


def _every_schedule(vehicle: np.void, periods: int) -> np.ndarray:
    efficiency, low, high = vehicle["charge_efficiency"], vehicle["low"], vehicle["high"]
    up = vehicle["charge_kw"] * efficiency
    down = vehicle["discharge_kw"] / vehicle["discharge_efficiency"]
    whole = {0.0: 0.0, vehicle["charge_kw"]: up, -vehicle["discharge_kw"]: -down}
    paths, found = [((0.0,) * vehicle["first"], vehicle["stored"])], set()
    for period in range(vehicle["first"], vehicle["end"] + 1):
        most = up * (1.0 if period < vehicle["end"] else vehicle["tail"])
        for path, level in paths:
            gains = (vehicle["target"] - level, high - level, most)
            endings = [
                (gain / efficiency,)
                for gain in gains
                if SLACK < gain <= min(most, high - level) + SLACK
            ]
            found |= {(path + ending + (0.0,) * periods)[:periods] for ending in [(), *endings]}
        paths = [
            ((*path, power_kw), level + change)
            for path, level in paths
            for power_kw, change in whole.items()
            if low - SLACK <= level + change <= high + SLACK
        ]
    return np.array(sorted(found))
