"""Checks every stretch of metered energy at a site."""

from typing import Any

import numpy as np

from cosim.base.compiled import compiled
from cosim.base.timeline import HOUR_MS, NEVER
from cosim.policy.battery_tables import TAPER_FLOOR
from cosim.world.billing import GRID_PRICE
from cosim.world.site import Site

TOLERANCE_KWH = 1e-5


def count_unequal(first: np.ndarray, second: np.ndarray) -> int:
    return _count_false(np.abs(first - second) <= TOLERANCE_KWH)


def _count_false(holds: np.ndarray) -> int:
    return int(np.size(holds) - np.count_nonzero(holds))


def count_crowded(visits: np.ndarray, chargers: float) -> int:
    """The visits that began with every charger taken."""
    starts_ms = np.sort(visits["start_ms"][visits["start_ms"] < NEVER])
    ended = np.searchsorted(np.sort(visits["end_ms"]), starts_ms, side="right")
    return int(np.sum(np.arange(1, len(starts_ms) + 1) - ended > chargers))


def audit_chargers(site: Site) -> dict[str, Any]:
    chargers, timeline = site.chargers, site.timeline
    ledger, visits = chargers.ledger, chargers.visits
    stored_kwh, unplugged, overpowered, out_of_bounds = _replay(ledger, visits, chargers.specs)
    began = visits["start_ms"] < NEVER
    metered_kwh = np.bincount(
        ledger["start_ms"] // timeline.step_ms, ledger["grid_kwh"], timeline.periods
    )
    slack_kwh = TOLERANCE_KWH + 1e-10 * np.abs(metered_kwh)
    billing, most_kwh = site.billing, chargers.limit_kw * timeline.step_h
    slot = billing.slot_at(ledger["start_ms"])
    return {
        "bill": np.count_nonzero(ledger["end_ms"] > billing.end_ms[slot]),
        "no_power_while_unplugged": unplugged,
        "power_limits": overpowered,
        "charge_limits": out_of_bounds,
        "energy_balance": count_unequal(stored_kwh[began], visits["end_kwh"][began]),
        "meter": _count_false(np.abs(metered_kwh - site.power_kw * timeline.step_h) <= slack_kwh),
        "site_limit": np.count_nonzero(np.abs(metered_kwh) > most_kwh + slack_kwh),
    }


def audit_plain_bill(site: Site) -> dict[str, int]:
    """Of a site with only chargers behind its meter, and one price."""
    ledger, billing = site.chargers.ledger, site.billing
    costs = ledger["grid_kwh"] * billing.prices[GRID_PRICE][billing.slot_at(ledger["start_ms"])]
    error = abs(costs.sum() - site.energy_cost.sum()) / (1 + np.abs(costs).sum())
    return {"bill": int(not error <= 1e-9)}


@compiled
def _replay(
    ledger: np.ndarray, visits: np.ndarray, batteries: np.ndarray
) -> tuple[np.ndarray, int, int, int]:
    """Adds up each visit's metered energy, checking every stretch on the way."""
    stored_kwh, clock_ms = visits["start_kwh"].copy(), visits["start_ms"].copy()
    unplugged = overpowered = out_of_bounds = 0
    for row in ledger:
        visit, grid_kwh = row["visit"], row["grid_kwh"]
        battery = batteries[visits[visit]["battery"]]
        unplugged += (
            not clock_ms[visit] <= row["start_ms"] < row["end_ms"] <= visits[visit]["end_ms"]
        )
        clock_ms[visit] = row["end_ms"]
        if grid_kwh > 0:
            rating_kw = battery["max_charge_kw"]
            above_kwh = stored_kwh[visit] - battery["taper_from_kwh"]
            if above_kwh > TOLERANCE_KWH:
                tapered = above_kwh / (battery["capacity_kwh"] - battery["taper_from_kwh"])
                rating_kw *= 1 - (1 - TAPER_FLOOR) * tapered
            stored_kwh[visit] += grid_kwh * battery["charge_efficiency"]
        else:
            rating_kw = battery["max_discharge_kw"]
            stored_kwh[visit] += grid_kwh / battery["discharge_efficiency"]
        hours = (row["end_ms"] - row["start_ms"]) / HOUR_MS
        overpowered += not abs(grid_kwh) <= rating_kw * hours + TOLERANCE_KWH
        low_kwh, high_kwh = battery["min_kwh"] - TOLERANCE_KWH, battery["max_kwh"] + TOLERANCE_KWH
        out_of_bounds += not low_kwh <= stored_kwh[visit] <= high_kwh
    return stored_kwh, unplugged, overpowered, out_of_bounds
