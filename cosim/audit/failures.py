"""Checks that a failed charge point or rack carries no power."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from cosim.world.failing_site import FailingSite
from cosim.world.failing_station import FailingStation

CHECK = "no_power_while_failed"


def audit_points(site: FailingSite, counts: list[int | None], can_fail: list[bool]) -> int:
    """`counts` and `can_fail` are the scenario's, by group."""
    spells = site.parking.spells
    vehicle, fails = (
        site.stays.rows["vehicle"][spells["visit"]],
        np.array(can_fail)[spells["group"]],
    )
    count = np.array([-1 if each is None else each for each in counts])[spells["group"]]
    is_real = np.where(count < 0, spells["point"] == vehicle, spells["point"] < count)
    return (
        int(np.sum(fails & ~(is_real & (spells["point"] >= 0))))
        + _count_clashes(spells[fails], site.points.outages.tolist())
        + _count_unsupplied(site.chargers.ledger, spells)
    )


def audit_racks(site: FailingStation) -> int:
    spells = site.spells
    return (
        int(np.sum((spells["point"] < 0) | (spells["point"] >= site.racks)))
        + _count_clashes(spells, ((0, *each) for each in site.outages.tolist()))
        + _count_unsupplied(site.chargers.ledger, spells)
    )


def _count_clashes(spells: np.ndarray, outages: Iterable[tuple[int, ...]]) -> int:
    """At any instant a point is down, or serves one battery, or is idle."""
    used = spells[["group", "point", "start_ms", "end_ms"]].tolist()
    busy_until_ms: dict[tuple[int, int], int] = defaultdict(int)
    clashes = 0
    for group, point, start_ms, end_ms in sorted([*used, *outages]):
        clashes += start_ms < busy_until_ms[group, point]
        busy_until_ms[group, point] = max(busy_until_ms[group, point], end_ms)
    return clashes


def _count_unsupplied(ledger: np.ndarray, spells: np.ndarray) -> int:
    """The rows with energy that their visits' spells do not cover from end to end."""
    by_visit = defaultdict(list)
    for visit, start_ms, end_ms in spells[["visit", "start_ms", "end_ms"]].tolist():
        by_visit[visit].append((start_ms, end_ms))
    rows = ledger[ledger["grid_kwh"] != 0][["visit", "start_ms", "end_ms"]].tolist()
    return sum(
        sum(max(min(end_ms, until) - max(start_ms, since), 0) for since, until in by_visit[visit])
        != end_ms - start_ms
        for visit, start_ms, end_ms in rows
    )
