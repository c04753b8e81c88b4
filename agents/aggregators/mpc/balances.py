"""The equations of the scheduling problem, and their normal equations.

Each cell has an energy balance, and each slot a sum. The balances' normal equations are
tridiagonal, so eliminating them leaves one dense system with a row a sum. Where a
quadratic objective's periods are cut into slots, each period has a sum as well.

The variables are charge, stored energy and (if there is any) discharge by cell, then shortfall by
task, then the sums. Indices are unsigned, which spares numba a test for negative ones.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from cosim.base.compiled import compiled

# The rows of a table with a column a cell.
ROWS = 8
(
    GAIN,  # kWh in the battery for a kW of charge
    DRAIN,
    CARRIES,  # 1, or 0 in a task's last cell
    TARGET,  # of the balance
    COUPLING,  # of the balance with its slot's sum
    PER_PIVOT,
    RATIO,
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
        self._dense = np.empty((len(sum_targets), len(sum_targets)))

    def imbalance(self, values: np.ndarray) -> float:
        _residuals(*self._shape, self._sum_targets, values, self._sums)
        return float(np.abs(self._shape[0][WORK]).sum() + np.abs(self._sums).sum())

    def factorise(self, weight: np.ndarray) -> bool:
        _eliminate(*self._shape, weight, self._dense, self._sums)
        return not dpotrf(self._dense.T, 1, 0, 1)[1]  # lower, not cleaned, in place

    def push(self, values: np.ndarray, out: np.ndarray) -> None:
        _residuals(*self._shape, self._sum_targets, values, self._sums)
        _push(*self._shape, self._dense, self._sums, out)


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
    dense: np.ndarray,
    row: np.ndarray,
) -> None:
    """Factorises the balances' matrix, and leaves the upper triangle of the sums' in `dense`."""
    count, size = len(slot), len(dense)
    first_sum = len(weight) - size
    first_short = first_sum - len(last)
    stored, discharge = weight[count:], weight[2 * count : first_short]
    for each in range(size):
        row[each] = weight[first_sum + each]
        for other in range(size):
            dense[each, other] = 0.0
    for each in range(len(parents)):
        dense[each, parents[each]] = -row[each]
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
        dense[each, each] = row[each] * (1 + 1e-13)
    inverse, end = 0.0, one
    for back in range(count):
        cell = np.uint64(count - 1 - back)
        now, fade, coupling = np.uint64(slot[cell]), table[RATIO, cell], table[COUPLING, cell]
        end = end if table[CARRIES, cell] else now + one
        inverse = table[PER_PIVOT, cell] + fade * fade * inverse
        for later in range(now + one, end):
            faded = row[later] = row[later] * fade
            dense[now, later] -= coupling * faded
        row[now] = inverse * coupling
        dense[now, now] -= coupling * row[now]


@compiled
def _push(
    table: np.ndarray,
    slot: np.ndarray,
    last: np.ndarray,
    parents: np.ndarray,
    factor: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Solves for the residuals' prices, and writes their sum for each variable."""
    count, size, one = len(slot), np.uint64(len(sums)), np.uint64(1)
    first_sum = len(out) - len(sums)
    first_short = first_sum - len(last)
    stored, discharge = out[count:], out[2 * count : first_short]
    carried = 0.0
    for cell in range(count):
        carried += table[WORK, cell]
        out[cell] = carried * table[PER_PIVOT, cell]
        carried *= table[RATIO, cell]
    for back in range(count):
        at = np.uint64(count - 1 - back)
        carried = out[at] + table[RATIO, at] * carried
        sums[slot[at]] -= table[COUPLING, at] * carried

    for each in range(size):
        price = sums[each] = sums[each] / factor[each, each]
        for later in range(np.uint64(each) + one, size):
            sums[later] -= factor[each, later] * price
    for back in range(len(sums)):
        at = np.uint64(len(sums) - 1 - back)
        price = sums[at]
        for later in range(at + one, size):
            price -= factor[at, later] * sums[later]
        sums[at] = price / factor[at, at]
        out[first_sum + len(sums) - 1 - back] = -sums[at]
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
