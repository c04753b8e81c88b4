"""The linear program that mixes known schedules under the limits that couple vehicles."""

from dataclasses import dataclass

import numpy as np

from agents.optimisers.linear import Program
from agents.pricing.trade import Trade


@dataclass(frozen=True)
class Mix:
    weights: np.ndarray
    """Of the columns, in the order that they were added."""
    objective: float
    surcharge: np.ndarray
    """What the limits add to each period's price."""
    group_costs: np.ndarray
    """What each group now costs with that surcharge."""


class Master:
    """Gives each group of vehicles a convex combination of its columns (Dantzig-Wolfe).

    A column is a schedule of one group. The objective is the `Trade`'s.
    """

    def __init__(self, trade: Trade, groups: int) -> None:
        self._unit = 1e-3 * trade.price_scale  # lifts the range's small cost above the tolerances
        program, periods = Program(), trade.buy.shape
        peak = program.variables((), trade.past_peak_kw)
        valley = program.variables((), -np.inf, trade.past_valley_kw)
        breach = program.variables(())
        costs = [(trade.range_cost, peak), (-trade.range_cost, valley), (trade.breach_cost, breach)]
        fleet = [(1.0, program.variables(periods, *trade.bounds_kw))]
        if np.isfinite(trade.bounds_kw).any():
            over, under = program.variables((2, *periods))
            fleet += [(1.0, over), (-1.0, under)]
            costs += [(trade.overload_cost, over), (trade.overload_cost, under)]
        if meter := trade.meter:
            export = program.variables(periods)
            billed_peak = program.variables(meter.peak_cost.shape, meter.paid_peak_kw)
            program.at_least(-meter.other_kw, *fleet, (1, export))
            program.at_most(-meter.other_kw, *fleet, (-1, billed_peak[meter.month]))
            program.minimise((meter.export_discount / self._unit, export))
            program.minimise((meter.peak_cost / self._unit, billed_peak))
        program.minimise(*((cost / self._unit, variables) for cost, variables in costs))

        self._sums = program.equal(0, *((-sign, part) for sign, part in fleet))
        program.at_most(-trade.base_load_kw, *fleet, (-1, peak))
        program.at_least(-trade.base_load_kw, *fleet, (-1, valley))
        program.at_most(trade.max_range_kw, (1, peak), (-1, valley), (-1, breach))
        self._shares = program.equal(np.ones(groups))
        self._solver, self._columns = program.solver(), np.zeros(0, int)

    def add_columns(self, groups: np.ndarray, costs: np.ndarray, total_kw: np.ndarray) -> None:
        rows = np.column_stack([np.tile(self._sums, (len(groups), 1)), self._shares[groups]])
        factors = np.column_stack([total_kw, np.ones(len(groups))])
        added = self._solver.add_variables(costs / self._unit, rows, factors)
        self._columns = np.append(self._columns, added)

    def best_mix(self) -> Mix:
        answer = self._solver.solve()
        prices = answer.row_prices * self._unit
        weights, objective = answer.values[self._columns], answer.cost * self._unit
        return Mix(weights, objective, -prices[self._sums], prices[self._shares])

    def best_choice(self) -> np.ndarray:
        """Which columns to take, if each group takes exactly one."""
        return self._solver.solve_whole(self._columns, gap=0.0).values[self._columns] > 0.5
