"""The equations of the scheduling problem, and their normal equations.

Each cell has an energy balance, and each slot a sum. The balances' normal equations are
tridiagonal, so eliminating them leaves one system with a row a sum, which `sums` solves. Where a
quadratic objective's periods are cut into slots, each period has a sum as well.

The variables are charge, stored energy and (if there is any) discharge by cell, then shortfall by
task, then the sums. Indices are unsigned, which spares numba a test for negative ones.
"""

import numpy as np

from agents.aggregators.mpc.sums import solver_for
from cosim.base.compiled import compiled

# The rows of a table with a column a cell.
ROWS = 9
(
    GAIN,  # kWh in the battery for a kW of charge
    DRAIN,
    CARRIES,  # 1, or 0 in a task's last cell
    TARGET,  # of the balance
    COUPLING,  # of the balance with its slot's sum
    PER_PIVOT,
    RATIO,
    REACH,  # the coupling, times the diagonal of the inverse of the balances' matrix
    WORK,
) = range(ROWS)


class Balances:
    """Stored energy is what it was, plus charge, less discharge, and at the end plus shortfall.

    `parents` gives the period's sum that each slot's is part of, or is empty.
    """

    def __init__(
        self,
        table: np.ndarray,
        slot: np.ndarray,
        last: np.ndarray,
        parents: np.ndarray,
        sum_targets: np.ndarray,
    ) -> None:
        self._shape = table, slot.astype(np.uint32), last.astype(np.uint32), parents
        self._sum_targets, self._sums = sum_targets, np.empty(len(sum_targets))
        factors = table[COUPLING], table[RATIO], table[REACH]
        self._solver = solver_for(*self._shape[1:], factors, len(sum_targets))

    def imbalance(self, values: np.ndarray) -> float:
        _residuals(*self._shape, self._sum_targets, values, self._sums)
        return float(np.abs(self._shape[0][WORK]).sum() + np.abs(self._sums).sum())

    def factorise(self, weight: np.ndarray) -> bool:
        _eliminate(*self._shape, weight, self._sums)
        return self._solver.factorise(self._sums, weight[-len(self._sums) :])

    def push(self, values: np.ndarray, out: np.ndarray) -> None:
        _residuals(*self._shape, self._sum_targets, values, self._sums)
        _reduce(*self._shape[:2], self._sums, out)
        _push(*self._shape, self._solver.solve(self._sums), out)


@compiled
def _residuals(
    table: np.ndarray,
    slot: np.ndarray,
    last: np.ndarray,
    parents: np.ndarray,
    sum_targets: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Of the balances in the row `WORK`, and of the sums in `sums`."""
    count, first_sum = len(slot), len(values) - len(sums)
    first_short = first_sum - len(last)
    stored, discharge = values[count:], values[2 * count : first_short]
    for each in range(len(sums)):
        sums[each] = sum_targets[each] + values[first_sum + each]
    for each in range(len(parents)):
        sums[parents[each]] -= values[first_sum + each]
    before = 0.0
    for cell in range(count):
        net, gain = values[cell], table[GAIN, cell] * values[cell]
        if len(discharge):
            net, gain = net - discharge[cell], gain - table[DRAIN, cell] * discharge[cell]
        table[WORK, cell] = table[TARGET, cell] + gain + (before - stored[cell])
        before = stored[cell] * table[CARRIES, cell]
        sums[slot[cell]] -= net
    for task in range(len(last)):
        table[WORK, last[task]] += values[first_short + task]


@compiled
def _eliminate(
    table: np.ndarray,
    slot: np.ndarray,
    last: np.ndarray,
    parents: np.ndarray,
    weight: np.ndarray,
    row: np.ndarray,
) -> None:
    """Factorises the balances' matrix, and leaves the diagonal of the sums' in `row`."""
    count, size = len(slot), len(row)
    first_sum = len(weight) - size
    first_short = first_sum - len(last)
    stored, discharge = weight[count:], weight[2 * count : first_short]
    for each in range(size):
        row[each] = weight[first_sum + each]
    for each in range(len(parents)):
        row[parents[each]] += row[each]
    cell, one = np.uint64(0), np.uint64(1)
    for task in range(len(last)):
        carried = 0.0
        while cell <= last[task]:
            both, gain = weight[cell], table[GAIN, cell] * weight[cell]
            own = table[GAIN, cell] * gain
            if len(discharge):
                drain = table[DRAIN, cell] * discharge[cell]
                both, gain = both + discharge[cell], gain + drain
                own += table[DRAIN, cell] * drain
            link = stored[cell]
            if cell == last[task]:
                own, link = own + weight[first_short + task] + link, 0.0
            # Written without subtraction, because the weights span twenty orders of magnitude.
            rest = own + carried
            per_pivot = table[PER_PIVOT, cell] = 1 / (rest + link)
            table[RATIO, cell], table[COUPLING, cell] = link * per_pivot, -gain
            carried = link * rest * per_pivot
            row[slot[cell]] += both
            cell += one
    for each in range(size):
        row[each] *= 1 + 1e-13
    inverse = 0.0
    for back in range(count):
        cell = np.uint64(count - 1 - back)
        inverse = table[PER_PIVOT, cell] + table[RATIO, cell] * table[RATIO, cell] * inverse
        reach = table[REACH, cell] = inverse * table[COUPLING, cell]
        row[slot[cell]] -= table[COUPLING, cell] * reach


@compiled
def _reduce(table: np.ndarray, slot: np.ndarray, sums: np.ndarray, work: np.ndarray) -> None:
    """Moves the balances' residuals into those of the sums."""
    count, carried = len(slot), 0.0
    for cell in range(count):
        carried += table[WORK, cell]
        work[cell] = carried * table[PER_PIVOT, cell]
        carried *= table[RATIO, cell]
    for back in range(count):
        at = np.uint64(count - 1 - back)
        carried = work[at] + table[RATIO, at] * carried
        sums[slot[at]] -= table[COUPLING, at] * carried


@compiled
def _push(
    table: np.ndarray,
    slot: np.ndarray,
    last: np.ndarray,
    parents: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """From the prices of the sums, finds the balances', and writes each variable's total."""
    count, first_sum = len(slot), len(out) - len(sums)
    first_short = first_sum - len(last)
    stored, discharge = out[count:], out[2 * count : first_short]
    for each in range(len(sums)):
        out[first_sum + each] = -sums[each]
    for each in range(len(parents)):
        out[first_sum + each] += sums[parents[each]]

    carried = 0.0
    for cell in range(count):
        carried += table[WORK, cell] - table[COUPLING, cell] * sums[slot[cell]]
        out[cell] = carried * table[PER_PIVOT, cell]
        carried *= table[RATIO, cell]
    for back in range(count):
        at = np.uint64(count - 1 - back)
        price = out[at] + table[RATIO, at] * carried
        stored[at], carried = price - table[CARRIES, at] * carried, price
        out[at] = sums[slot[at]] - table[GAIN, at] * price
        if len(discharge):
            discharge[at] = table[DRAIN, at] * price - sums[slot[at]]
    for task in range(len(last)):
        out[first_short + task] = -stored[last[task]]
