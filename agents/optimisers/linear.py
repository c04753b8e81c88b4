"""Builds a linear or mixed-integer program from arrays, and solves it with HiGHS.

cvxpy would compile it anew after each cut or column, and could not restart from the last basis.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agents.optimisers.failure import SolverFailure

Term = tuple[ArrayLike, np.ndarray]
"""Coefficients, and the variables that they multiply."""

MAX_NODES = 20_000
AT_LOWER, BASIC, AT_UPPER = range(3)
_STATUSES = np.array([highspy.HighsBasisStatus(each) for each in range(3)], object)


class Program:
    """Variables and rows are arrays of indices. A term with extra leading axes is summed."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self._columns: list[np.ndarray] = []
        self._rows: list[np.ndarray] = []
        self._entries: list[list[np.ndarray]] = []
        self._objective: list[list[np.ndarray]] = []

    def variables(
        self, shape: tuple[int, ...], low: ArrayLike = 0.0, high: ArrayLike = np.inf
    ) -> np.ndarray:
        indices = np.arange(self.width, self.width + math.prod(shape)).reshape(shape)
        self.width += indices.size
        self._columns.append(np.array(_flat(indices, low, high)[1:]))
        return indices

    def constrain(self, low: ArrayLike, high: ArrayLike, *terms: Term) -> np.ndarray:
        """Rows in the shape of the bounds and of the first term, if there is one."""
        shape = np.broadcast(low, high, *(variables for _, variables in terms[:1])).shape
        rows = np.arange(self.height, self.height + math.prod(shape)).reshape(shape)
        self.height += rows.size
        self._rows.append(np.array(_flat(rows, low, high)[1:]))
        self.extend(rows, *terms)
        return rows

    def at_most(self, high: ArrayLike, *terms: Term) -> np.ndarray:
        return self.constrain(-np.inf, high, *terms)

    def at_least(self, low: ArrayLike, *terms: Term) -> np.ndarray:
        return self.constrain(low, np.inf, *terms)

    def equal(self, value: ArrayLike, *terms: Term) -> np.ndarray:
        return self.constrain(value, value, *terms)

    def extend(self, rows: np.ndarray, *terms: Term) -> None:
        """Adds terms to rows."""
        self._entries += [_flat(rows, variables, factor) for factor, variables in terms]

    def minimise(self, *terms: Term) -> None:
        """Adds terms to the objective."""
        self._objective += [_flat(variables, factor) for factor, variables in terms]

    def solver(self, spent: "Solver | None" = None) -> "Solver":
        """It takes over the HiGHS of a `spent` one, since that is slow to make and to free."""
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_matrix((value, (row, column)), (self.height, self.width), dtype=float)
        matrix.eliminate_zeros()
        priced, price = map(np.concatenate, zip(*self._objective, strict=True))
        costs = np.bincount(priced, price, self.width).astype(float)
        columns, rows = (np.concatenate(each, axis=1) for each in (self._columns, self._rows))
        return Solver(costs, columns, rows, matrix, spent)


def _flat(*arrays: ArrayLike) -> list[np.ndarray]:
    # Several times as fast as broadcast_arrays, on arrays this small.
    shape, flat = np.broadcast(*arrays).shape, []
    for each in map(np.asarray, arrays):
        if each.shape != shape:
            each, part = np.empty(shape, each.dtype), each
            each[...] = part
        flat.append(each.flatten())
    return flat


@dataclass(frozen=True)
class Answer:
    values: np.ndarray
    cost: float
    bound: float
    """No solution costs less."""
    _solution: Any = None
    """For the duals. With integers, there are none of either kind."""

    @cached_property
    def reduced_costs(self) -> np.ndarray:
        return _array(self._solution.col_dual if self._solution else [])

    @cached_property
    def row_prices(self) -> np.ndarray:
        return _array(self._solution.row_dual if self._solution else [])


def _array(numbers: list[float]) -> np.ndarray:
    return np.fromiter(numbers, float, len(numbers))


class Solver:
    """A program that can be changed and solved again."""

    def __init__(
        self,
        costs: np.ndarray,
        columns: np.ndarray,
        rows: np.ndarray,
        matrix: sparse.csc_matrix,
        spent: "Solver | None",
    ) -> None:
        """`columns` and `rows` have a row of lower bounds and one of upper bounds."""
        self._highs: highspy.Highs = spent._highs if spent else highspy.Highs()
        self._first_cut, width = matrix.shape
        self._options(output_flag=False)
        # As arrays: the fields of a HighsLp are copied number by number.
        kinds = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
        head = width, self._first_cut, matrix.nnz, *kinds, 0.0
        entries, whole = (matrix.indptr, matrix.indices, matrix.data), np.zeros(width, np.int32)
        status = self._highs.passModel(*head, costs, *columns, *rows, *entries, whole)
        if status == highspy.HighsStatus.kError:
            raise SolverFailure("HiGHS refused the model")

    def bound(self, variables: np.ndarray, low: ArrayLike, high: ArrayLike) -> None:
        indices, lows, highs = _flat(variables, low, high)
        self._highs.changeColsBounds(len(indices), indices, lows.astype(float), highs.astype(float))

    def drop_idle_cuts(self) -> None:
        """The new cuts that do not bind. Cuts are dense, and slow the search down."""
        duals = self.solve().row_prices
        idle = self._first_cut + np.flatnonzero(duals[self._first_cut :] == 0)
        self._highs.deleteRows(len(idle), idle)
        self._first_cut = self._highs.getNumRow()  # the rest stay, or the search could cycle

    def add_cut(self, low: float, factors: np.ndarray, variables: np.ndarray) -> None:
        used = factors != 0
        self._highs.addRow(low, np.inf, int(used.sum()), variables[used], factors[used])

    def add_variables(self, costs: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """New variables of 0 or more. Each has a row of `factors`, which go into its `rows`."""
        (count, length), first = rows.shape, self._highs.getNumCol()
        bounds, starts = (np.zeros(count), np.full(count, np.inf)), np.arange(count) * length
        self._highs.addCols(count, costs, *bounds, rows.size, starts, rows.ravel(), factors.ravel())
        return np.arange(first, first + count)

    def add_rows(self, low: ArrayLike, high: ArrayLike, matrix: sparse.csr_array) -> np.ndarray:
        rows = self._highs.getNumRow() + np.arange(matrix.shape[0])
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._highs.addRows(len(rows), *_flat(rows, low, high)[1:], *entries)
        return rows

    def bound_rows(self, rows: np.ndarray, low: ArrayLike, high: ArrayLike) -> None:
        self._highs.changeRowsBounds(rows.size, *_flat(rows, low, high))

    def reprice(self, variables: np.ndarray, costs: ArrayLike) -> None:
        self._highs.changeColsCost(variables.size, *_flat(variables, costs))

    def expect_few_pivots(self) -> None:
        """Exact edge weights and scaling take longer to set up than a warm start to finish."""
        self._options(simplex_dual_edge_weight_strategy=1, simplex_scale_strategy=0)

    def basis(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The status of each variable and row. A bound is guessed, which `start_from` allows."""
        basic = self._highs.getBasicVariables()[1]
        columns, rows = np.where(values > 0, AT_UPPER, AT_LOWER), np.full(len(basic), AT_UPPER)
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = BASIC
        return columns, rows

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """Any statuses will do: HiGHS makes a basis of them."""
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.alien = True
        self._highs.setBasis(basis)

    def solve(self) -> Answer:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # an old basis can be ill-conditioned
            highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise self._failure()
        solution, cost = highs.getSolution(), highs.getObjectiveValue()
        return Answer(_array(solution.col_value), cost, cost, solution)

    def solve_whole(
        self, whole: np.ndarray, gap: float, start: np.ndarray | None = None, nodes: int = MAX_NODES
    ) -> Answer:
        """With the variables `whole` as integers, whose values in `start` are tried first."""
        highs, whole = self._highs, whole.ravel().astype(np.int32)
        if not len(whole):
            return self.solve()
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        self._options(mip_rel_gap=gap, mip_max_nodes=nodes)
        if start is not None:
            highs.setSolution(len(whole), whole, start.ravel().astype(float))
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            raise self._failure()
        values = np.array(highs.getSolution().col_value)
        answer = Answer(values, info.objective_function_value, info.mip_dual_bound)
        highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), np.uint8))
        return answer

    def _options(self, **options: float) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _failure(self) -> SolverFailure:
        status = self._highs.modelStatusToString(self._highs.getModelStatus())
        return SolverFailure(f"HiGHS ended as {status.lower()}")
