"""The linear programme that mixes known schedules under the limits that couple vehicles."""

import highspy
import numpy as np

from agents.optimisers.problem import SolverFailure
from agents.optimisers.trading.fleet import Trade

INFINITY = highspy.kHighsInf
MAX_NODES = 2000


class Master:
    """Gives each group of vehicles a convex combination of its columns (Dantzig-Wolfe).

    Rows: fleet kW by period, load below the peak, load above the valley, the range, the groups.
    """

    def __init__(self, trade: Trade, groups: int) -> None:
        periods = self._periods = len(trade.buy)
        self._unit = 1e-3 * trade.price_scale  # lifts the range's small cost above the tolerances
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        range_row = 3 * periods
        self._first_group_row = range_row + 1
        zeros, open_ended = np.zeros(periods), np.full(periods, INFINITY)
        lower = np.concatenate(
            [zeros, -open_ended, -trade.base_load_kw, [-INFINITY], np.ones(groups)]
        )
        upper = np.concatenate(
            [zeros, -trade.base_load_kw, open_ended, [trade.max_range_kw], np.ones(groups)]
        )
        nothing = np.zeros(0, np.int32)
        highs.addRows(len(lower), lower, upper, 0, nothing, nothing, np.zeros(0))

        below, above = list(range(periods, 2 * periods)), list(range(2 * periods, 3 * periods))
        minus = [-1.0] * periods
        self._add(trade.range_cost, trade.past_peak_kw, INFINITY, [*below, range_row], [*minus, 1])
        self._add(
            -trade.range_cost, -INFINITY, trade.past_valley_kw, [*above, range_row], [*minus, -1]
        )
        self._add(trade.breach_cost, 0, INFINITY, [range_row], [-1])
        for period in range(periods):
            rows = [period, below[period], above[period]]
            self._add(0, -trade.limit_kw, trade.limit_kw, rows, [-1, 1, 1])
            if trade.limit_kw < INFINITY:
                self._add(trade.overload_cost, 0, INFINITY, rows, [-1, 1, 1])
                self._add(trade.overload_cost, 0, INFINITY, rows, [1, -1, -1])
        self._first_column = highs.getNumCol()

    def add_columns(self, groups: np.ndarray, costs: np.ndarray, total_kw: np.ndarray) -> None:
        count, length = len(groups), self._periods + 1
        rows = np.tile(np.arange(length, dtype=np.int32), (count, 1))
        rows[:, -1] = self._first_group_row + groups
        values = np.column_stack([total_kw, np.ones(count)])
        starts = np.arange(count, dtype=np.int32) * length
        bounds = np.zeros(count), np.full(count, INFINITY)
        self._highs.addCols(
            count, costs / self._unit, *bounds, rows.size, starts, rows.ravel(), values.ravel()
        )

    def solve(self, whole_columns: bool = False) -> np.ndarray:
        """The weight of each column. With `whole_columns`, each group takes exactly one."""
        highs = self._highs
        if whole_columns:
            columns = np.arange(self._first_column, highs.getNumCol(), dtype=np.int32)
            highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
            for option, value in (("mip_rel_gap", 0.0), ("mip_max_nodes", MAX_NODES)):
                highs.setOptionValue(option, value)
        highs.run()
        if not whole_columns and highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # the last basis can be a bad start when penalties are active
            highs.run()
        is_done = whole_columns or highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not is_done or highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            raise SolverFailure(
                f"HiGHS ended as {highs.modelStatusToString(highs.getModelStatus())}"
            )
        return np.array(highs.getSolution().col_value[self._first_column :])

    @property
    def objective(self) -> float:
        return self._highs.getInfo().objective_function_value * self._unit

    def shadow_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """A surcharge on each period's price, and what each group now costs with it."""
        duals = np.array(self._highs.getSolution().row_dual) * self._unit
        return -duals[: self._periods], duals[self._first_group_row :]

    def _add(
        self, cost: float, low: float, high: float, rows: list[int], values: list[float]
    ) -> None:
        entries = np.array(rows, np.int32), np.array(values, float)
        self._highs.addCol(cost / self._unit, low, high, len(rows), *entries)
