"""Payoffs net of wear and lacking energy, beside those of drivers who do without the aggregator."""

import numpy as np
import pandas as pd

from agents.aggregators.mpc.taper import Taper
from cosim.policy.accounts import Accounts, PriceRecord
from cosim.policy.battery_tables import Vehicles

CELLS_AT_ONCE = 1_000_000


def stay_payoffs(accounts: Accounts, unmet_cost_per_kwh: float | None) -> pd.DataFrame:
    """Both sides' payoffs before side payments, with a row for each stay that has ended.

    A driver lacks what the battery is short of the target, or of its charge on arrival if that
    was higher. By default, that costs the highest posted price.
    """
    ended, prices = np.flatnonzero(accounts.has_left), accounts.prices
    if unmet_cost_per_kwh is None:
        unmet_cost_per_kwh = float(prices.posted.max(initial=0.0))
    vehicles = accounts.on_arrival[ended]
    wanted_kwh = np.maximum(vehicles.target_kwh, vehicles.stored_kwh)
    own_bill, own_grid_cost, own_gain_kwh = _alone(vehicles, accounts.departure_h[ended], prices)
    unmet_cost, own_unmet_cost = (
        unmet_cost_per_kwh * (wanted_kwh - leaves_kwh).clip(min=0)
        for leaves_kwh in (accounts.departure_kwh[ended], vehicles.stored_kwh + own_gain_kwh)
    )
    bill, wear_cost = accounts.bill[ended], accounts.wear_cost[ended]
    columns = {
        "policy_id": accounts.id[ended],
        "wear_cost": wear_cost,
        "unmet_cost": unmet_cost,
        "driver_net": -bill - wear_cost - unmet_cost,
        "driver_alone": -own_bill - own_unmet_cost,
        "aggregator_net": bill - accounts.grid_cost[ended],
        "aggregator_alone": own_bill - own_grid_cost,
    }
    return pd.DataFrame(columns, index=ended)


def surplus_of(payoffs: pd.DataFrame) -> float:
    together = payoffs.driver_net + payoffs.aggregator_net
    return float((together - payoffs.driver_alone - payoffs.aggregator_alone).sum())


def no_loss_payments(payoffs: pd.DataFrame, traded: np.ndarray) -> np.ndarray:
    """Brings each stay to its payoff alone, and shares half of any surplus among those that traded.

    A deficit is the aggregator's, which chose the schedule.
    """
    share = traded * max(surplus_of(payoffs), 0.0) / 2 / max(traded.sum(), 1)
    return (payoffs.driver_alone - payoffs.driver_net).to_numpy() + share


def _alone(vehicles: Vehicles, departure_h: np.ndarray, prices: PriceRecord) -> np.ndarray:
    """Rows of the bill, the grid's bill and the kWh gained, for drivers who set their own timers.

    Each charges at full power in the cheapest posted hours of the stay, earliest first. Taper can
    make charging at once cheaper still, and the driver then does that.
    """
    edges_h, arrival_h = prices.edges_h, vehicles.arrival_h.clip(min=0)
    first = edges_h.searchsorted(arrival_h, side="right") - 1
    width = int((edges_h.searchsorted(departure_h) - first).max(initial=1))
    found = np.zeros((3, len(vehicles)))
    for part in np.array_split(np.arange(len(first)), len(first) * width // CELLS_AT_ONCE + 1):
        slots = first[part] + np.arange(width)[:, None]
        times_h = edges_h.take([slots, slots + 1], mode="clip")
        start_h, end_h = times_h.clip(arrival_h[part], departure_h[part])
        own = vehicles[part]
        posted, grid = (each.take(slots, mode="clip") for each in (prices.posted, prices.grid))
        options = []
        for rank in (posted, slots):
            gain_kwh = _gains_kwh(own, end_h - start_h, rank)
            drawn_kwh = gain_kwh / own.charge_efficiency
            options.append(np.sum([drawn_kwh * posted, drawn_kwh * grid, gain_kwh], axis=1))
        timer, at_once = options
        found[:, part] = np.where(at_once[0] < timer[0], at_once, timer)
    return found


def _gains_kwh(vehicles: Vehicles, hours: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """What each (a column) gains in each slot, at full power in those of the lowest rank."""
    order = rank.argsort(axis=0, kind="stable")
    in_order_h = np.take_along_axis(hours, order, axis=0)
    left_h = vehicles.charge_time_h - in_order_h.cumsum(axis=0) + in_order_h
    used_h = np.empty_like(hours)
    np.put_along_axis(used_h, order, left_h.clip(0, in_order_h), axis=0)
    taper = Taper.of(vehicles)
    so_far_kwh = taper.gain_kwh(vehicles.stored_kwh, taper.full_kw, used_h.cumsum(axis=0))
    return np.diff(so_far_kwh, axis=0, prepend=0)
