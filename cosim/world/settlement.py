"""Who pays whom: meter readings times prices, among grid, aggregator and drivers."""

from dataclasses import dataclass

import numpy as np

from cosim.base.timeline import HOUR_MS
from cosim.policy.accounts import Accounts, PriceRecord
from cosim.policy.observations import read_only
from cosim.policy.roles import AggregatorPolicy
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.billing import GRID_PRICE


@dataclass(frozen=True)
class Settlement:
    """Drivers are billed from their own meters, and the aggregator books the site's."""

    charged_kwh: np.ndarray
    """By stay, as are the other arrays."""
    discharged_kwh: np.ndarray
    wear_cost: np.ndarray
    bill: np.ndarray
    """What the driver pays under the tariff."""
    side_payment: np.ndarray
    """What the driver is paid beyond it."""
    grid_receives: float
    aggregator_receives: float


def settle(site: AggregatorSite, regulation_revenue: float = 0.0) -> Settlement:
    chargers, ledger = site.chargers, site.chargers.ledger
    retail_per_kwh, discharge_per_kwh = site.tariff.by_slot()
    slot = site.billing.slot_at(ledger["start_ms"])
    drawn_kwh, fed_kwh = np.maximum(ledger["grid_kwh"], 0), np.maximum(-ledger["grid_kwh"], 0)
    owed = drawn_kwh * retail_per_kwh[slot] - fed_kwh * discharge_per_kwh[slot]
    bills = {
        name: np.bincount(ledger["visit"], by_row, len(chargers.visits)).astype(float)
        for name, by_row in (
            ("charged_kwh", drawn_kwh),
            ("discharged_kwh", fed_kwh),
            ("bill", owed),
        )
    }
    replacement_cost = chargers.specs["replacement_cost"][site.stays.rows["vehicle"]]
    bills["wear_cost"] = chargers.visits["wear"] * replacement_cost
    side_payment = _side_payments(site, bills)

    grid_receives = float(site.energy_cost.sum()) + site.demand_cost - regulation_revenue
    sales = (site.net_kwh + site.fed_kwh) @ retail_per_kwh
    purchases = site.fed_kwh @ discharge_per_kwh
    return Settlement(
        **bills,
        side_payment=side_payment,
        grid_receives=grid_receives,
        aggregator_receives=float(sales - purchases - side_payment.sum()) - grid_receives,
    )


def _side_payments(site: AggregatorSite, bills: dict[str, np.ndarray]) -> np.ndarray:
    payments = np.zeros(len(site.outcome))
    if type(site.policy).side_payments is AggregatorPolicy.side_payments:  # type: ignore[attr-defined]
        return payments
    stays = np.flatnonzero(site.outcome != Outcome.NOT_YET)
    end_h = site.timeline.end_h
    answer = site.caller.call("side_payments", end_h, _accounts(site, stays, bills))
    if answer is not None:
        payments[stays] = site.caller.numbers(
            answer, len(stays), "one a stay", "side_payments", end_h
        )
    return payments


def _accounts(site: AggregatorSite, stays: np.ndarray, bills: dict[str, np.ndarray]) -> Accounts:
    billing, ledger, visits = site.billing, site.chargers.ledger, site.chargers.visits
    grid = billing.prices[GRID_PRICE]
    grid_cost = ledger["grid_kwh"] * grid[billing.slot_at(ledger["start_ms"])]
    by_stay = bills | {
        "id": np.arange(len(visits)),
        "driver": site.stays.rows["driver"],
        "has_left": site.outcome == Outcome.LEFT,
        "departure_h": visits["end_ms"] / HOUR_MS,
        "departure_kwh": visits["end_kwh"],
        "grid_cost": np.bincount(ledger["visit"], grid_cost, len(visits)).astype(float),
    }
    prices = PriceRecord(
        edges_h=np.append(billing.start_ms, site.timeline.end_ms) / HOUR_MS,
        grid=grid.copy(),
        posted=billing.prices.get(f"aggregators.{site.name}.retail_per_kwh", grid).copy(),
    )
    return Accounts(
        **{name: read_only(column[stays]) for name, column in by_stay.items()},
        on_arrival=site.on_arrival(stays),
        prices=prices,
    )
