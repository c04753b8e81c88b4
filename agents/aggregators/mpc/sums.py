"""Solves the equations of the slots' sums, which are left once the balances are eliminated.

Each task that is there in slots i < j adds -coupling[i] ratio[i] ... ratio[j - 1] reach[j] to the
matrix. With few tasks, its Cholesky factor has the same form, and the work is linear in the slots.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from agents.aggregators.mpc.lanes import LANES, InLanes, aligned_zeros, total
from agents.aggregators.mpc.teams import Teams
from cosim.base.compiled import compiled

FEW_SLOTS, SLOTS_PER_TASK = 128, 4
"""Up to either, the dense matrix is quicker. Up to the first, plain loops beat LAPACK on it."""

Factors = np.ndarray
"""Coupling, ratio and reach by place. Their owner renews them before each factorisation."""


def solver_for(teams: Teams, parents: np.ndarray, factors: Factors, size: int) -> "Dense | ByTask":
    if len(parents) or size <= max(FEW_SLOTS, SLOTS_PER_TASK * len(teams.tasks)):
        return Dense(teams, parents, factors, size)
    return ByTask(teams, factors, size)


class Dense:
    """Row i of the matrix, and of its factor, is 0 from column `_ends[i]` on."""

    def __init__(self, teams: Teams, parents: np.ndarray, factors: Factors, size: int) -> None:
        self._terms, self._parents = (teams.spans, factors), parents
        is_small = size <= FEW_SLOTS
        self._matrix = aligned_zeros(size, size + is_small * (-size % LANES))
        self._ends = np.arange(1, size + 1)
        for first, end, shift in teams.spans[::-1].tolist():  # in the order of their ends
            self._ends[first + shift : end + shift] = end + shift
        self._ends[: size * bool(len(parents))] = size

    def factorise(self, diagonal: np.ndarray, weight: np.ndarray) -> bool:
        """`weight` is that of the sums."""
        _fill(*self._terms, diagonal, self._matrix, self._ends)
        if nested := len(self._parents):
            self._matrix[np.arange(nested), self._parents] = -weight[:nested]
        if len(diagonal) <= FEW_SLOTS:
            return _cholesky(self._matrix, self._ends)
        return not dpotrf(self._matrix.T, 1, 0, 1)[1]  # lower, not cleaned, in place

    def solve(self, right: np.ndarray) -> np.ndarray:
        _substitute(self._matrix, self._ends, right)
        return right


class ByTask:
    """Its tables have a row a slot and a column a task."""

    def __init__(self, teams: Teams, factors: Factors, size: int) -> None:
        count, cells = len(teams.tasks), teams.cells
        self._place = cells.slot * count + np.unique(cells.task, return_inverse=True)[1]
        self._factors, self._tables = factors, np.zeros((4, size, count))
        self._pivot, self._source = np.empty(size), teams.place

    def factorise(self, diagonal: np.ndarray, weight: np.ndarray) -> bool:
        for table, by_cell in zip(self._tables.reshape(4, -1), self._factors, strict=False):
            table[self._place] = by_cell[self._source]
        self._pivot[:] = diagonal
        count = self._tables.shape[2]
        return _factorise(self._tables, self._pivot, np.zeros((count, count)))

    def solve(self, right: np.ndarray) -> np.ndarray:
        _solve(self._tables, self._pivot, right, np.zeros((2, self._tables.shape[2])))
        return right


COUPLING, RATIO, REACH, LOWER = range(4)  # in the factor, `LOWER` stands where -`COUPLING` did


@compiled
def _fill(
    spans: np.ndarray,
    factors: np.ndarray,
    diagonal: np.ndarray,
    matrix: np.ndarray,
    ends: np.ndarray,
) -> None:
    """The upper triangle."""
    for each in range(len(diagonal)):
        for later in range(np.uint64(each - each % LANES), np.uint64(ends[each])):
            matrix[each, later] = 0.0
        matrix[each, each] = diagonal[each]
    terms = InLanes(factors)
    for team in range(len(spans)):
        end, shift = spans[team, 1], spans[team, 2]
        for now in range(spans[team, 0], end):
            faded, slot = terms[COUPLING, now], np.uint64(now + shift)
            for later in range(now + 1, end):
                faded *= terms[RATIO, later - 1]
                matrix[slot, np.uint64(later + shift)] -= total(faded * terms[REACH, later])


@compiled
def _cholesky(matrix: np.ndarray, ends: np.ndarray) -> bool:
    """It writes below the diagonal too, but nothing there is used."""
    rows, first = InLanes(matrix), 0
    for each in range(len(ends)):
        while ends[first] <= each:
            first += 1
        for group in range(each // LANES, (ends[each] + LANES - 1) // LANES):
            rest = rows[each, group]
            for above in range(first, each):
                rest -= matrix[np.uint64(above), np.uint64(each)] * rows[above, group]
            rows[each, group] = rest
        if not matrix[each, each] > 0:
            return False
        per_root = 1 / np.sqrt(matrix[each, each])
        for group in range(each // LANES, (ends[each] + LANES - 1) // LANES):
            rows[each, group] *= per_root
    return True


@compiled
def _substitute(factor: np.ndarray, ends: np.ndarray, right: np.ndarray) -> None:
    size, one = np.uint64(len(ends)), np.uint64(1)
    for each in range(size):
        price = right[each] = right[each] / factor[each, each]
        for later in range(each + one, np.uint64(ends[each])):
            right[later] -= factor[each, later] * price
    for back in range(size):
        at = size - one - back
        price = right[at]
        for later in range(at + one, np.uint64(ends[at])):
            price -= factor[at, later] * right[later]
        right[at] = price / factor[at, at]


@compiled
def _factorise(tables: np.ndarray, pivot: np.ndarray, earlier: np.ndarray) -> bool:
    """As L diag(pivot) L'. `earlier` holds what the slots so far take off, by pair of tasks."""
    count, lower = len(earlier), tables[LOWER]
    for slot in range(len(pivot)):
        for task in range(count):
            lower[slot, task] = 0.0
        for task in range(count):
            own = tables[REACH, slot, task]
            if own != 0:
                for other in range(count):
                    lower[slot, other] += own * earlier[task, other]
        for task in range(count):
            pivot[slot] -= tables[REACH, slot, task] * lower[slot, task]
        if not pivot[slot] > 0:
            return False
        for task in range(count):
            lower[slot, task] = -(tables[COUPLING, slot, task] + lower[slot, task]) / pivot[slot]
        for task in range(count):
            fade, own = tables[RATIO, slot, task], pivot[slot] * lower[slot, task]
            if fade != 0 or earlier[task, task] != 0:
                for other in range(count):
                    kept = earlier[task, other] + own * lower[slot, other]
                    earlier[task, other] = fade * tables[RATIO, slot, other] * kept
    return True


@compiled
def _solve(tables: np.ndarray, pivot: np.ndarray, right: np.ndarray, carried: np.ndarray) -> None:
    size, count = len(pivot), carried.shape[1]
    for slot in range(size):
        value = right[slot]
        for task in range(count):
            value -= tables[REACH, slot, task] * carried[0, task]
        for task in range(count):
            total = carried[0, task] + tables[LOWER, slot, task] * value
            carried[0, task] = tables[RATIO, slot, task] * total
        right[slot] = value / pivot[slot]
    for slot in range(size - 1, -1, -1):
        value = right[slot]
        for task in range(count):
            carried[1, task] *= tables[RATIO, slot, task]
            value -= tables[LOWER, slot, task] * carried[1, task]
        for task in range(count):
            carried[1, task] += tables[REACH, slot, task] * value
        right[slot] = value
