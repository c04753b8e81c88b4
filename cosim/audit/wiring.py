"""Checks a site's circuits, charge points and reserves against the scenario's own numbers."""

import math
from typing import Any

import numpy as np

from cosim.audit.chargers import TOLERANCE_KWH, count_crowded
from cosim.audit.failures import CHECK, audit_points
from cosim.base.timeline import HOUR_MS, NEVER
from cosim.policy.battery_tables import TAPER_FLOOR
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.equipment import ChargePoints
from cosim.world.chargers import EXACT_SHARING
from cosim.world.equipped_site import EquippedSite
from cosim.world.failing_site import FailingSite
from cosim.world.pauses import SPELL


def count_above(rate: np.ndarray, bound: np.ndarray | float, hours: np.ndarray) -> int:
    """In kW or A. A rate worked out from a millisecond's energy is known less well."""
    return int(np.sum(~(rate <= bound + 1e-5 + 1e-7 / hours)))


class Loads:
    """The ledger as power, between all the instants at which a row or a stretch ends."""

    def __init__(self, site: EquippedSite) -> None:
        ledger, ends_ms = site.chargers.ledger, site.meter.stretches["end_ms"].astype(np.int64)
        edges_ms = np.unique(np.concatenate([[0], ends_ms, ledger["start_ms"], ledger["end_ms"]]))
        self.start_ms, self.hours = edges_ms[:-1], np.diff(edges_ms) / HOUR_MS
        self.row_h = (ledger["end_ms"] - ledger["start_ms"]) / HOUR_MS
        self.row_kw = ledger["grid_kwh"] / self.row_h
        self._first, self._after = (
            edges_ms.searchsorted(ledger[x]) for x in ("start_ms", "end_ms")
        )

    def kw(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        power_kw, edges = self.row_kw[rows], len(self.hours) + 1
        on_kw, off_kw = (np.bincount(x[rows], power_kw, edges) for x in (self._first, self._after))
        return np.cumsum(on_kw - off_kw)[:-1]


def audit_wiring(site: EquippedSite, settings: Aggregator, loads: Loads) -> dict[str, Any]:
    spells, groups = _spells(site), list(settings.point_groups.values())
    a_per_kw = np.array([_currents_a(each, settings.phase_voltage_v) for each in groups])
    kw_per_a = 1 / np.abs(a_per_kw).max(axis=1)
    most_kw = np.minimum(
        kw_per_a * [each.max_a or math.inf for each in groups],
        [each.max_kw or math.inf for each in groups],
    )
    group, taken = site.groups_of(site.chargers.ledger), spells["group"]
    misplaced = np.sum(taken < 0)
    for number, fleet in enumerate(settings.fleets.values()):
        if fleet.charge_points:
            used = np.array(list(settings.charge_points))[taken]
            own = site.stays.rows["fleet"][spells["visit"]] == number
            misplaced += np.sum(~np.isin(used[own], fleet.charge_points))
    least_kw = (kw_per_a * [each.min_a for each in groups])[group]
    checks = {
        "charger_count": misplaced
        + sum(
            count_crowded(spells[taken == number], each.count)
            for number, each in enumerate(groups)
            if each.count is not None
        ),
        "power_limits": count_above(np.abs(loads.row_kw), most_kw[group], loads.row_h),
        "circuit_limits": _count_overloads(settings, a_per_kw, group, loads),
        **_audit_batteries(site, settings, loads, least_kw, most_kw),
    }
    if isinstance(site, FailingSite):
        can_fail = [each.failures is not None for each in groups]
        checks[CHECK] = audit_points(site, [each.count for each in groups], can_fail)
    return checks


def _spells(site: EquippedSite) -> np.ndarray:
    """Each stay's times on one kind of working point, as far as they have begun."""
    if isinstance(site, FailingSite):
        return site.spells[site.spells["start_ms"] < site.timeline.end_ms]
    visits = site.chargers.visits
    stay = np.flatnonzero(visits["start_ms"] < NEVER)
    spells = np.zeros(len(stay), SPELL)
    spells["visit"], spells["group"] = stay, site.places.taken[stay]
    spells["start_ms"], spells["end_ms"] = visits["start_ms"][stay], visits["end_ms"][stay]
    return spells


def _currents_a(points: ChargePoints, phase_voltage_v: float) -> np.ndarray:
    """On each line for 1 kW: a resistor between two nodes, or one from each line to neutral."""
    volts = phase_voltage_v * np.exp(-2j * np.pi * np.arange(3) / 3)
    lines = [int(name[1]) - 1 for name in (points.phases or "L1-L2-L3").split("-")]
    currents = np.zeros(3, complex)
    if len(lines) == 2:
        currents[lines] = np.array([1000, -1000]) / np.conj(volts[lines[0]] - volts[lines[1]])
    else:
        currents[lines] = 1000 / len(lines) / np.conj(volts[lines])
    return currents


def _count_overloads(
    settings: Aggregator, a_per_kw: np.ndarray, group: np.ndarray, loads: Loads
) -> int:
    feeds = {name: np.zeros(len(a_per_kw), bool) for name in settings.circuits}
    for number, points in enumerate(settings.charge_points.values()):
        name = points.circuit
        while name is not None:
            feeds[name][number], name = True, settings.circuits[name].within
    kinds, kind = np.unique(a_per_kw, axis=0, return_inverse=True)
    found = 0
    for name, is_fed in feeds.items():
        rows = np.flatnonzero(is_fed[group])
        row_kind, currents_a = kind[group[rows]], np.zeros((3, len(loads.hours)), complex)
        for each in np.unique(kind[is_fed]):
            currents_a += np.outer(kinds[each], loads.kw(rows[row_kind == each]))
        found += count_above(np.abs(currents_a), settings.circuits[name].limit_a, loads.hours)
    return found


def _audit_batteries(
    site: EquippedSite,
    settings: Aggregator,
    loads: Loads,
    least_kw: np.ndarray,
    point_kw: np.ndarray,
) -> dict[str, int]:
    """The checks that need the charge at each row. `least_kw` is by row, `point_kw` by group."""
    stays, ledger, visits = site.stays.rows, site.chargers.ledger, site.chargers.visits
    reserve_soc = np.array([*(fleet.reserve_soc for fleet in settings.fleets.values()), 0.0])
    if not (reserve_soc.any() or least_kw.any()):
        return {"least_current": 0, "reserve": 0}
    specs, stay = site.stays.vehicles[stays["vehicle"]], ledger["visit"]
    floor_kwh = np.clip(
        reserve_soc[stays["fleet"]] * specs["capacity_kwh"], specs["min_kwh"], specs["max_kwh"]
    )
    factor = np.where(
        loads.row_kw > 0, specs["charge_efficiency"][stay], 1 / specs["discharge_efficiency"][stay]
    )
    gain_kwh, order = ledger["grid_kwh"] * factor, stay.argsort(kind="stable")
    earlier_kwh, before_kwh = np.cumsum(gain_kwh[order]) - gain_kwh[order], np.zeros(len(stay))
    before_kwh[order] = earlier_kwh - earlier_kwh[stay[order].searchsorted(stay[order])]
    before_kwh += visits["start_kwh"][stay]

    low = np.flatnonzero((np.abs(gain_kwh) > 1e-9) & (np.abs(loads.row_kw) < least_kw - 1e-6))
    able_kw = _able_kw(site, low, before_kwh[low], least_kw[low] * factor[low], floor_kwh)
    return {
        "least_current": count_above(
            np.minimum(able_kw, least_kw[low]), np.abs(loads.row_kw[low]), loads.row_h[low]
        ),
        "reserve": _count_late(site, before_kwh, gain_kwh, floor_kwh, point_kw)
        + np.sum((gain_kwh < 0) & (before_kwh + gain_kwh < floor_kwh[stay] - TOLERANCE_KWH)).item(),
    }


def _able_kw(
    site: EquippedSite,
    rows: np.ndarray,
    before_kwh: np.ndarray,
    gain_kw: np.ndarray,
    floor_kwh: np.ndarray,
) -> np.ndarray:
    """What vehicles could hold in these rows, were their charge to move at `gain_kw`.

    A vehicle may take less than the least current when it nears a bound of its own. One that
    tapers may have to hold its power until the period ends.
    """
    ledger, step_ms = site.chargers.ledger[rows], site.timeline.step_ms
    stays = site.stays.rows[ledger["visit"]]
    specs, charges = (
        site.batteries_at(site.groups_of(ledger), ledger["visit"]),
        ledger["grid_kwh"] > 0,
    )
    tapers = charges & (specs["taper_from_kwh"] < specs["capacity_kwh"])
    until_ms = np.where(tapers, (ledger["start_ms"] // step_ms + 1) * step_ms, ledger["end_ms"])
    moved_kwh = gain_kw * (until_ms + 1 - ledger["start_ms"]) / HOUR_MS
    ceiling_kwh = np.where(before_kwh < stays["target_kwh"], stays["target_kwh"], stays["max_kwh"])
    room_kwh = np.where(charges, ceiling_kwh - before_kwh, before_kwh - floor_kwh[ledger["visit"]])
    span_kwh = np.where(tapers, specs["capacity_kwh"] - specs["taper_from_kwh"], np.inf)
    tapered = np.maximum(before_kwh + moved_kwh - specs["taper_from_kwh"], 0) / span_kwh
    rating_kw = np.where(charges, specs["max_charge_kw"], specs["max_discharge_kw"])
    return np.where(moved_kwh < room_kwh, rating_kw * (1 - (1 - TAPER_FLOOR) * tapered), 0.0)


def _count_late(
    site: EquippedSite,
    before_kwh: np.ndarray,
    gain_kwh: np.ndarray,
    floor_kwh: np.ndarray,
    point_kw: np.ndarray,
) -> int:
    """The stays that lost more time below their reserve than a limit held them back for."""
    ledger, visits, stays = site.chargers.ledger, site.chargers.visits, site.stays.rows
    specs, stay = site.stays.vehicles[stays["vehicle"]], ledger["visit"]
    goal_kwh = np.minimum(floor_kwh, specs["taper_from_kwh"]) - TOLERANCE_KWH
    until_ms = np.minimum(visits["end_ms"], site.timeline.end_ms).astype(float)
    reach = np.flatnonzero(
        (before_kwh < goal_kwh[stay]) & (before_kwh + gain_kwh >= goal_kwh[stay])
    )
    rows, share = ledger[reach], (goal_kwh[stay[reach]] - before_kwh[reach]) / gain_kwh[reach]
    until_ms[rows["visit"]] = rows["start_ms"] + share * (rows["end_ms"] - rows["start_ms"])
    # Time without power is excused, and one that moved is held to its slowest point.
    spells, slowest_kw = _spells(site), specs["max_charge_kw"].copy()
    np.minimum.at(slowest_kw, spells["visit"], point_kw[spells["group"]])
    spell_ms = np.minimum(spells["end_ms"], until_ms[spells["visit"]]) - spells["start_ms"]
    powered_ms = np.bincount(spells["visit"], spell_ms.clip(min=0), len(visits))
    full_kw = slowest_kw * specs["charge_efficiency"]
    needed_ms = (np.minimum(goal_kwh, visits["end_kwh"]) - visits["start_kwh"]) / full_kw * HOUR_MS
    lost_ms = powered_ms - needed_ms - site.chargers.held_ms.sum(axis=1)
    # A large site shares a little late, and a watt too few does not count as held back.
    slack_ms = 1000 * (1 + site.counts["plugged_in"].max() / EXACT_SHARING) + 1e-3 * needed_ms
    is_below = (visits["start_ms"] < NEVER) & (visits["start_kwh"] < goal_kwh)
    return int(np.sum(is_below & (lost_ms > slack_ms)))
