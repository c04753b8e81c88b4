"""The equations of the scheduling problem, and their normal equations.

Each cell has an energy balance, and each slot a sum. The balances' normal equations are
tridiagonal, so eliminating them leaves one system with a row a sum, which `sums` solves. Where a
quadratic objective's periods are cut into slots, each period has a sum as well.

The variables are charge, stored energy and (if there is any) discharge by place in the `Teams`,
then shortfall by seat, then the sums.
"""

import numpy as np

from agents.aggregators.mpc.lanes import LANES, InLanes, aligned_zeros, total
from agents.aggregators.mpc.sums import solver_for
from agents.aggregators.mpc.teams import Teams
from cosim.base.compiled import compiled

# The rows of a table with a column a place.
ROWS = 9
(
    CARRIES,  # 1 in each cell but a task's last
    IS_LAST,
    TARGET,  # of the balance
    COUPLING,  # of the balance with its slot's sum
    RATIO,
    REACH,  # the coupling, times the diagonal of the inverse of the balances' matrix
    PER_PIVOT,
    RESIDUAL,
    WORK,
) = range(ROWS)
GAIN, DRAIN = range(2)  # rows with a column a seat: kWh in the battery for a kW


class Balances:
    """Stored energy is what it was, plus charge, less discharge, and at the end plus shortfall.

    `parents` gives the period's sum that each slot's is part of, or is empty. The owner fills in
    the rows up to `TARGET` of `by_place`, and `by_seat`.
    """

    def __init__(
        self, teams: Teams, discharges: bool, parents: np.ndarray, sum_targets: np.ndarray
    ) -> None:
        table = self.by_place = aligned_zeros(ROWS, teams.places)
        rates = self.by_seat = np.zeros((2, LANES * len(teams.spans)))
        self.first_sum = (2 + discharges) * teams.places + rates.shape[1]
        self._sum_targets, self._sums = sum_targets, np.empty(len(sum_targets))
        self._shape = table, rates, teams.spans, parents, self._sums, self.first_sum
        factors = table[COUPLING : REACH + 1]
        self._solver = solver_for(teams, parents, factors, len(sum_targets))

    def imbalance(self, values: np.ndarray) -> float:
        return _reduce(*self._shape, self._sum_targets, values)

    def factorise(self, weight: np.ndarray) -> bool:
        _eliminate(*self._shape, weight)
        return self._solver.factorise(self._sums, weight[self.first_sum :])

    def push(self, values: np.ndarray) -> None:
        _reduce(*self._shape, self._sum_targets, values)
        self._solver.solve(self._sums)
        _push(*self._shape, values)


@compiled
def _eliminate(
    by_place: np.ndarray,
    by_seat: np.ndarray,
    spans: np.ndarray,
    parents: np.ndarray,
    diagonal: np.ndarray,
    first_sum: int,
    weights: np.ndarray,
) -> None:
    """Factorises the balances' matrix, and writes the diagonal of the sums'."""
    table, rates, weight = InLanes(by_place), InLanes(by_seat), InLanes(weights)
    groups, first_short = by_place.shape[1] // LANES, first_sum // LANES - len(spans)
    for each in range(len(diagonal)):
        diagonal[each] = weights[first_sum + each]
    for each in range(len(parents)):
        diagonal[parents[each]] += diagonal[each]
    for team in range(len(spans)):
        gain, drain, shift, carried = rates[GAIN, team], rates[DRAIN, team], spans[team, 2], 0.0
        for at in range(spans[team, 0], spans[team, 1]):
            both = weight[at]
            coupling = gain * both
            own = gain * coupling
            if first_short > 2 * groups:
                fed = weight[2 * groups + at]
                drained = drain * fed
                both, coupling, own = both + fed, coupling + drained, own + drain * drained
            stored, carries, is_last = weight[groups + at], table[CARRIES, at], table[IS_LAST, at]
            is_empty = 1.0 - carries - is_last
            own += is_last * (weight[first_short + team] + stored) + is_empty
            # Written without subtraction, because the weights span twenty orders of magnitude.
            rest, link = own + carried, stored * carries
            per_pivot = table[PER_PIVOT, at] = 1.0 / (rest + link)
            table[RATIO, at], table[COUPLING, at] = link * per_pivot, -coupling
            carried = link * rest * per_pivot
            diagonal[at + shift] += total(both)
    for each in range(len(diagonal)):
        diagonal[each] *= 1 + 1e-13
    for team in range(len(spans)):
        shift, inverse = spans[team, 2], 0.0
        for at in range(spans[team, 1] - 1, spans[team, 0] - 1, -1):
            ratio, coupling = table[RATIO, at], table[COUPLING, at]
            inverse = table[PER_PIVOT, at] + ratio * ratio * inverse
            reach = table[REACH, at] = inverse * coupling
            diagonal[at + shift] -= total(coupling * reach)


@compiled
def _reduce(
    by_place: np.ndarray,
    by_seat: np.ndarray,
    spans: np.ndarray,
    parents: np.ndarray,
    sums: np.ndarray,
    first_sum: int,
    sum_targets: np.ndarray,
    values: np.ndarray,
) -> float:
    """Moves the balances' residuals into those of the sums. Returns the size of all before that."""
    table, rates, value = InLanes(by_place), InLanes(by_seat), InLanes(values)
    groups, first_short = by_place.shape[1] // LANES, first_sum // LANES - len(spans)
    for each in range(len(sums)):
        sums[each] = sum_targets[each] + values[first_sum + each]
    for each in range(len(parents)):
        sums[parents[each]] -= values[first_sum + each]
    sizes = 0.0
    for team in range(len(spans)):
        shift, before, carried = spans[team, 2], 0.0, 0.0
        for at in range(spans[team, 0], spans[team, 1]):
            net, stored = value[at], value[groups + at]
            gain = rates[GAIN, team] * net
            if first_short > 2 * groups:
                fed = value[2 * groups + at]
                net, gain = net - fed, gain - rates[DRAIN, team] * fed
            short = table[IS_LAST, at] * value[first_short + team]
            residual = table[RESIDUAL, at] = table[TARGET, at] + gain + (before - stored) + short
            before, carried = stored * table[CARRIES, at], carried + residual
            table[WORK, at] = carried * table[PER_PIVOT, at]
            carried *= table[RATIO, at]
            sums[at + shift] -= total(net)
            sizes += abs(residual)
    imbalance = total(sizes)
    for each in range(len(sums)):
        imbalance += abs(sums[each])
    for team in range(len(spans)):
        shift, price = spans[team, 2], 0.0
        for at in range(spans[team, 1] - 1, spans[team, 0] - 1, -1):
            price = table[WORK, at] + table[RATIO, at] * price
            sums[at + shift] -= total(table[COUPLING, at] * price)
    return imbalance


@compiled
def _push(
    by_place: np.ndarray,
    by_seat: np.ndarray,
    spans: np.ndarray,
    parents: np.ndarray,
    sums: np.ndarray,
    first_sum: int,
    totals: np.ndarray,
) -> None:
    """From the prices of the sums, finds the balances', and writes each variable's total."""
    table, rates, out = InLanes(by_place), InLanes(by_seat), InLanes(totals)
    groups, first_short = by_place.shape[1] // LANES, first_sum // LANES - len(spans)
    for each in range(len(sums)):
        totals[first_sum + each] = -sums[each]
    for each in range(len(parents)):
        totals[first_sum + each] += sums[parents[each]]
    for team in range(len(spans)):
        shift, carried, later, short = spans[team, 2], 0.0, 0.0, 0.0
        for at in range(spans[team, 0], spans[team, 1]):
            carried += table[RESIDUAL, at] - table[COUPLING, at] * sums[at + shift]
            out[at] = carried * table[PER_PIVOT, at]
            carried *= table[RATIO, at]
        for at in range(spans[team, 1] - 1, spans[team, 0] - 1, -1):
            price, slot_price = out[at] + table[RATIO, at] * later, sums[at + shift]
            out[at] = slot_price - rates[GAIN, team] * price
            out[groups + at] = price - table[CARRIES, at] * later
            if first_short > 2 * groups:
                out[2 * groups + at] = rates[DRAIN, team] * price - slot_price
            later, short = price, short - table[IS_LAST, at] * price
        out[first_short + team] = short
