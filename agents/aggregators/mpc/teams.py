"""Puts tasks of about the same slots side by side, so that a kernel takes `LANES` at once."""

import numpy as np

from agents.aggregators.mpc.lanes import LANES
from agents.aggregators.mpc.problem import Cells
from cosim.base.compiled import compiled


class Teams:
    """A team has a lane a task, and a group of lanes for each slot from its first to its last.

    The groups follow each other team by team. A place is a lane of a group, and holds a cell or
    nothing. A seat is a lane of a team.
    """

    def __init__(self, cells: Cells) -> None:
        self.cells, offsets = cells, cells.offsets
        used = (offsets[1:] > offsets[:-1]).nonzero()[0]
        first, last = cells.slot[offsets[used]], cells.slot[offsets[1:][used] - 1]
        self.tasks = used[np.lexsort((first, -last))]
        """Those that have cells, the latest first. So a team that is not full is a short one."""
        self.seat = np.empty(len(used), np.int64)
        """Of each of these."""
        self.place = np.empty(len(cells.slot), np.int64)
        """By cell."""
        spans = np.empty((len(used), 3), np.int64)
        self.spans = spans[: _form(self.tasks, offsets, cells.slot, self.seat, self.place, spans)]
        """By team: its first group, the end of its groups, and a group's slot less its number."""
        self.places = LANES * self.spans.item(-1, 1)


@compiled
def _form(
    tasks: np.ndarray,
    offsets: np.ndarray,
    slot: np.ndarray,
    seat: np.ndarray,
    place: np.ndarray,
    spans: np.ndarray,
) -> int:
    """A task joins the last team, unless that is full or starts after it ends. Counts teams."""
    teams = lane = groups = start = end = 0
    for each in range(len(tasks)):
        first, last = slot[offsets[tasks[each]]], slot[offsets[tasks[each] + 1] - 1]
        if not teams or lane == LANES or last < start:
            teams, lane, groups = teams + 1, 0, groups + end - start
            start, end = first, last + 1
        start = first if first < start else start
        spans[teams - 1, 0], spans[teams - 1, 1] = groups, groups + end - start
        spans[teams - 1, 2] = start - groups
        seat[each], lane = LANES * (teams - 1) + lane, lane + 1
    for each in range(len(tasks)):
        origin = seat[each] % LANES - LANES * spans[seat[each] // LANES, 2]
        for cell in range(offsets[tasks[each]], offsets[tasks[each] + 1]):
            place[cell] = origin + LANES * slot[cell]
    return teams
