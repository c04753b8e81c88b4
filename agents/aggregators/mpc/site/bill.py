"""A site's whole bill, as the objective of its program."""

import numpy as np

from agents.aggregators.mpc.site.program import Exclusive, SiteProgram
from agents.aggregators.mpc.site.warm_start import keys
from cosim.base.timeline import HOUR_MS, QUARTER_MS
from cosim.policy.observations import AggregatorObservation

QUARTER_H = QUARTER_MS / HOUR_MS


def dearest_per_kwh(now: AggregatorObservation) -> float:
    """The scale of prices, which is above 0."""
    return float(np.abs([now.price_per_kwh, now.meter.export_per_kwh]).max()) or 1.0


def quarter_h(now: AggregatorObservation) -> tuple[float, float]:
    """How much of this clock quarter hour the run has covered, and how much is left."""
    past_h = max((now.hour_of_day + 1e-9) % QUARTER_H - 1e-9, 0.0)
    return min(past_h, now.time_h), QUARTER_H - past_h


def import_cap_kw(now: AggregatorObservation, foreseen_kw: float) -> float:
    """The most that keeps this quarter hour, and the next, within the month's peak."""
    meter = now.meter
    if not meter.peak_cost_per_kw[0]:
        return np.inf
    peak_kw, (past_h, left_h) = max(foreseen_kw, meter.peak_so_far_kw), quarter_h(now)
    return min(peak_kw, (peak_kw * (past_h + left_h) - meter.quarter_so_far_kwh) / left_h)


def add_bill(site: SiteProgram, wear_cost_per_kwh: float, weight: float = 1.0) -> np.ndarray:
    """Adds import less export, wear and each month's peak. Returns the peaks' variables.

    Solar is curtailed only at the export limit, so the meter is either curtailing, exporting or
    importing. Prices keep that order by themselves only if 0 <= export price <= import price.
    """
    slots, cells, meter, other_kw = site.slots, site.cells, site.now.meter, site.other_kw
    end_s, hours = slots.end_s, weight * slots.hours
    buying, selling = slots.mean(site.now.price_per_kwh), slots.mean(meter.export_per_kwh)
    limit_kw = slots.least(meter.export_limit_kw)
    surplus_kw = (-other_kw - limit_kw).clip(min=0)
    most_kw = np.array(
        [
            other_kw + np.minimum(site.most_drawn_kw, site.room_kw.clip(min=0)),
            np.minimum(site.most_fed_kw - other_kw, limit_kw),
        ]
    ).clip(min=0)
    flows = site.columns(
        keys("flow", [[0], [1]], end_s), 0, most_kw, np.array([buying, -selling]) * hours
    )
    balance = site.rows(keys("meter", 0, end_s), -other_kw, -other_kw)
    site.extend(balance, ([[-1], [1]], flows))
    site.add_vehicles_to(balance[cells.slot], cells.share)
    site.add_battery_to(balance, slots.block)

    if (sunny := np.flatnonzero(surplus_kw)).size:
        ranges_kw = np.array([surplus_kw, limit_kw + most_kw[0]])[:, sunny]
        # What is curtailed, and how far the meter is from the export limit.
        pairs = site.columns(keys("curtail", [[0], [1]], end_s[sunny]), 0, ranges_kw)
        site.extend(balance[sunny], (1, pairs[0]))
        rows = site.rows(keys("curtail", 0, end_s[sunny]), limit_kw[sunny], limit_kw[sunny])
        site.extend(rows, (1, pairs[1]), ([[-1], [1]], flows[:, sunny]))
        _order(site, "curtails", pairs, ranges_kw, site.lowest_price[sunny] < 0, end_s[sunny])
    _order(site, "imports", flows, most_kw, selling > buying, end_s)

    site.minimise((weight * wear_cost_per_kwh * cells.hours[site.feeding], site.discharge))
    if meter.battery:
        wear = weight * meter.battery.wear_cost_per_kwh * slots.block_hours
        site.minimise((wear, site.battery[1]))
    if not meter.peak_cost_per_kw.any():
        return np.zeros(0, np.int64)
    return _add_peaks(site, flows[0], weight)


def _order(
    site: SiteProgram,
    kind: str,
    pairs: np.ndarray,
    most_kw: np.ndarray,
    is_tempting: np.ndarray,
    end_s: np.ndarray,
) -> None:
    """Where both would pay, the convex envelope of the true cost leads the rounding."""
    own = np.flatnonzero(is_tempting & (most_kw > 1e-6).all(axis=0))
    if len(own):
        rows = site.rows(keys(kind, 0, end_s[own]), -np.inf, 1)
        site.extend(rows, (1 / most_kw[:, own], pairs[:, own]))
        site.exclusive.append(Exclusive(pairs[:, own], most_kw[:, own], 1.0, is_tempting[own]))


def _add_peaks(site: SiteProgram, imports: np.ndarray, weight: float) -> np.ndarray:
    """The mean import of each clock quarter hour is within its month's peak."""
    now, slots, cells = site.now, site.slots, site.cells
    meter, edges_h = now.meter, np.round(slots.edges_h, 9)
    months, firsts, month = np.unique(meter.month, return_index=True, return_inverse=True)
    peaks = site.columns(
        keys("peak", months, 0),
        meter.peak_so_far_kw * (months == 0),
        np.inf,
        weight * meter.peak_cost_per_kw[firsts],
    )
    # Quarter hours that lie within one slot share a row.
    past_h, left_h = quarter_h(now)
    count = np.round((edges_h - left_h) / QUARTER_H, 6)
    clock_h = left_h + QUARTER_H * np.append(np.floor(count), np.ceil(count))
    bounds_h = np.append(clock_h, firsts * now.step_h).clip(0, edges_h[-1])
    bounds_h = np.unique(np.round(bounds_h, 9))
    pieces_h = np.union1d(bounds_h, edges_h)
    quarter, slot = (each.searchsorted(pieces_h[:-1], "right") - 1 for each in (bounds_h, edges_h))
    hours, used_kw = np.diff(bounds_h), np.zeros(len(bounds_h) - 1)
    hours[0] += past_h
    used_kw[0] = meter.quarter_so_far_kwh / hours[0]
    end_s = np.round((now.time_h + bounds_h[1:]) * 3600).astype(np.int64)
    rows = site.rows(keys("quarter", 0, end_s), -np.inf, -used_kw)
    site.extend(rows[quarter], (np.diff(pieces_h) / hours[quarter], imports[slot]))
    site.extend(rows, (-1, peaks[month[(bounds_h[:-1] / now.step_h + 1e-6).astype(int)]]))

    first = cells.slot == 0
    if slots.hours[0] > QUARTER_H + 1e-6 and (cells.share[first] < 1 - 1e-6).any():
        # Those who are there for a part of a long period may all be there in one quarter hour.
        row = site.rows(keys("crowd", [0], 0), -np.inf, -site.other_kw[0])
        within = np.minimum(cells.hours[first] / QUARTER_H, 1)
        site.extend(row, (np.maximum(within, cells.share[first]), site.charge[first]))
        site.extend(row, (-1, site.discharge[(first & (cells.share > 1 - 1e-6))[site.feeding]]))
        site.extend(row, (-1, peaks[:1]))
        site.add_battery_to(row, slots.block[:1])
    return peaks
