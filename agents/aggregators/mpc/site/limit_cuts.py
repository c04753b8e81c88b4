"""The rows of `now.limits` after the connection, added to a program only where they bind."""

import zlib

import numpy as np
from scipy import sparse

from agents.aggregators.mpc.site.program import SiteProgram
from agents.aggregators.mpc.site.slots import ranges
from agents.aggregators.mpc.site.warm_start import keys
from agents.optimisers.linear import Answer, Solver

ANGLES, ROUGH_ANGLES = 720, 72
"""The tangents of a circle to choose from: they admit 0.001% and 0.1% too much."""
CUTS_A_SLOT = 6
"""In one round. A feeder's rows are so alike that the worst few settle most of the rest."""
CUT = np.dtype([(name, "i8") for name in ("limit", "angle", "from_s", "until_s")])


class LimitCuts:
    """|base + coefficients . power| <= bound is a disc, and each cut is a tangent to it."""

    def __init__(self, site: SiteProgram) -> None:
        limits, slots = site.now.limits, site.slots
        self._site, self._cuts, self._rows = site, np.zeros(0, CUT), np.zeros(0, np.int64)
        coefficients = limits.coefficients(site.vehicles)
        size = np.abs(coefficients)
        base = slots.mean(limits.base)
        bound = np.maximum(slots.least(limits.bound), np.abs(base))
        room = bound - np.abs(base)
        largest = np.maximum(size.max(axis=1, initial=0), 1e-12)[:, None]
        # A margin makes every kW count for more.
        weight = 1 / (1 - site.margins.share_of(room / largest, slots))
        rating_kw = np.maximum(site.max_charge_kw, site.tasks.max_discharge_kw[site.cells.task])
        can_bind = (size @ self._table(rating_kw) * weight > room).any(axis=1)
        can_bind[0] = False
        own = self._limits = np.flatnonzero(can_bind)
        self._coefficients, self._largest = coefficients[own], largest[own]
        self._base, self._bound, self._weight = base[own], bound[own], weight[own]
        self._by_slot = np.argsort(site.cells.slot, kind="stable")
        self._counts = np.bincount(site.cells.slot, minlength=len(slots))
        self._discharge = np.full(len(site.charge), -1)
        self._discharge[site.feeding] = site.discharge
        self._added: set[int] = set()
        self._carried = 0

    def add_again(self, solver: Solver, cuts: np.ndarray) -> None:
        """Adds the cuts that bound an earlier program, in the slots that they covered."""
        cuts, end_s = cuts[np.isin(cuts["limit"], self._limits)], self._site.slots.end_s
        first, last = (end_s.searchsorted(cuts[name], "right") for name in ("from_s", "until_s"))
        cut, slot = ranges(first, last - first)
        self._add(solver, self._limits.searchsorted(cuts["limit"][cut]), cuts["angle"][cut], slot)
        self._carried = len(self._cuts)

    def add_broken(self, solver: Solver, values: np.ndarray) -> bool:
        """Whether any were added."""
        if not len(self._limits):
            return False
        site = self._site
        drawn = self._coefficients @ self._table(site.net_kw(values)) * self._weight
        load = self._base + drawn
        # An excess within the margin is worth one round at most.
        allowed = (1 - 1 / self._weight) * (1.0 if len(self._cuts) > self._carried else 0.25)
        excess = np.abs(load) - self._bound - allowed * np.abs(drawn)
        excess_kw = excess / self._largest
        limit, slot = np.nonzero(excess_kw > 1e-5)
        if not len(limit):
            return False
        stride = 1 if site.now.perfect_foresight else ANGLES // ROUGH_ANGLES
        turns = np.angle(load[limit, slot]) / (2 * np.pi)
        angle = np.round(turns * ANGLES / stride).astype(np.int64) * stride % ANGLES
        new = np.flatnonzero([each not in self._added for each in self._codes(limit, angle, slot)])
        share = excess[limit, slot] / np.maximum(np.abs(drawn[limit, slot]), 1e-12)
        new = new[np.lexsort((-share[new], slot[new]))]
        new = new[np.arange(len(new)) - slot[new].searchsorted(slot[new]) < CUTS_A_SLOT]
        self._add(solver, limit[new], angle[new], slot[new])
        return len(new) > 0

    def binding(self, answer: Answer) -> np.ndarray:
        """And those that are new, which may well be needed again."""
        is_new = np.arange(len(self._cuts)) >= self._carried
        return self._cuts[is_new | (answer.row_prices[self._rows] != 0)]

    def _table(self, by_cell: np.ndarray) -> np.ndarray:
        site = self._site
        table = np.zeros((len(site.tasks), len(site.slots)))
        table[site.cells.task, site.cells.slot] = by_cell
        return table

    def _codes(self, limit: np.ndarray, angle: np.ndarray, slot: np.ndarray) -> list[int]:
        return ((limit * ANGLES + angle) * len(self._counts) + slot).tolist()

    def _add(self, solver: Solver, limit: np.ndarray, angle: np.ndarray, slot: np.ndarray) -> None:
        if not len(limit):
            return
        site, counts = self._site, self._counts
        turn = np.exp(-2j * np.pi * angle / ANGLES)
        cut, place = ranges((np.cumsum(counts) - counts)[slot], counts[slot])
        cell = self._by_slot[place]
        scale = self._largest[limit, 0]
        push = ((turn / scale)[cut] * self._coefficients[limit[cut], site.cells.task[cell]]).real
        # One that is there for a part of the slot relieves the limit only for that part.
        push, share = np.array([push, -push]), site.cells.share[cell]
        factors = np.where(push > 0, push, push * share).T
        columns = np.array([site.charge[cell], self._discharge[cell]]).T
        used = (np.abs(factors) > 1e-9) & (columns >= 0)
        starts = np.append(0, np.cumsum(np.bincount(cut, used.sum(axis=1), len(limit)))).astype(int)
        matrix = sparse.csr_array((factors[used], columns[used], starts), (len(limit), site.width))
        room = self._bound[limit, slot] - (turn * self._base[limit, slot]).real
        rows = solver.add_rows(-np.inf, room / scale / self._weight[limit, slot], matrix)

        cuts, end_s = np.zeros(len(limit), CUT), site.slots.end_s
        cuts["limit"], cuts["angle"], cuts["until_s"] = self._limits[limit], angle, end_s[slot]
        cuts["from_s"] = np.append(round(site.now.time_h * 3600), end_s)[slot]
        names = site.now.limits.names
        number = np.array([zlib.crc32(names[each].encode()) for each in cuts["limit"].tolist()])
        site.row_keys.append(keys("cut", number * ANGLES + angle, end_s[slot]))
        self._cuts, self._rows = np.append(self._cuts, cuts), np.append(self._rows, rows)
        self._added.update(self._codes(limit, angle, slot))
