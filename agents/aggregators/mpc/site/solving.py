"""Solves a site's program period after period, and makes its answer one that can be followed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.aggregators.mpc.site.limit_cuts import CUT, LimitCuts
from agents.aggregators.mpc.site.program import SiteProgram
from agents.aggregators.mpc.site.squares import Squares
from agents.aggregators.mpc.site.warm_start import WarmStart, keys
from agents.optimisers.failure import SolverFailure
from agents.optimisers.linear import Answer, Solver

MOST_ROUNDS, MOST_CENTRES, MOST_CHOICES, MOST_NODES = 200, 8, 100, 50
BOTH_KW, GAP = 1e-5, 1e-4


@dataclass(frozen=True)
class Schedule:
    site: SiteProgram
    values: np.ndarray
    is_rounded: bool
    """Whether a rule chose between directions, so that it may miss the optimum."""

    def total_kw(self, stays: int) -> np.ndarray:
        """The mean power of the first `stays` tasks in each period."""
        slots, cells = self.site.slots, self.site.cells
        kwh = self.site.net_kw(self.values) * cells.hours * (cells.task < stays)
        by_block_kwh = np.bincount(slots.block[cells.slot], kwh, len(slots.block_hours))
        return np.repeat(by_block_kwh / slots.block_hours, np.diff(slots.block_edges))

    def set_points_kw(self) -> np.ndarray:
        """A row for each slot of the first period, and a column a task."""
        slots, cells = self.site.slots, self.site.cells
        table = np.zeros((slots.block.searchsorted(1), len(self.site.tasks)))
        first = cells.slot < len(table)
        table[cells.slot[first], cells.task[first]] = self.site.net_kw(self.values)[first]
        # A task may end before its stay does, and discharging would go on.
        tasks, vehicles, end_h = self.site.tasks, self.site.vehicles, slots.edges_h[len(table)]
        there_h = np.minimum(vehicles.declared_departure_h - slots.now.time_h, end_h)
        table[:, tasks.end_h < there_h - 1e-6] = table[:, tasks.end_h < there_h - 1e-6].clip(min=0)
        return _beside_reserves(self.site, np.where(np.abs(table) < 1e-6, 0.0, table))

    def battery_kw(self, block: int = 0) -> float:
        charge_kw, discharge_kw = self.values[self.site.battery[:, block : block + 1]].sum(axis=1)
        return float(charge_kw - discharge_kw)

    @cached_property
    def short_ids(self) -> np.ndarray:
        """Of the stays that the limits leave short."""
        return self.site.vehicles.id[self.site.served[self.values[self.site.shortfall] > 1e-3]]

    @cached_property
    def is_tight(self) -> bool:
        """Whether room that goes unused now may be missed later."""
        return bool(len(self.short_ids) or (self.values[self.site.margin_used] > 1e-3).any())


class RollingSolver:
    """Remembers the last basis and the cuts that bound, so that a period takes a few pivots."""

    def __init__(self) -> None:
        self._start, self._cuts = WarmStart(), np.zeros(0, CUT)
        self._names: tuple[str, ...] = ()
        self._is_too_hard = False
        self._spent: Solver | None = None

    def solve(
        self, site: SiteProgram, squares: Squares | None = None, exact: bool = False
    ) -> Schedule:
        """With `exact`, a mixed-integer program chooses directions, if the choices are few.

        Once one has been too hard, the next period's would be too, and a rule chooses from then on.
        """
        choices = _add_choices(site) if exact and not self._is_too_hard else np.zeros(0, np.int64)
        solver = self._spent = site.solver(self._spent)
        cuts = LimitCuts(site)
        solver.expect_few_pivots()
        cuts.add_again(solver, self._renumbered_cuts(site.now.limits.names))
        self._start.apply(site, solver)
        answer = _within_limits(solver, cuts)
        for _ in range(MOST_CENTRES):
            if not (squares and squares.recentre(solver, answer.values)):
                break
            answer = _within_limits(solver, cuts)
        self._start.keep(site, solver, answer.values)
        self._cuts, is_rounded = cuts.binding(answer), False
        if len(choices) and len(_lesser_halves(site, answer.values)):
            answer, is_rounded = _with_best_choices(solver, cuts, choices, answer)
            self._is_too_hard = is_rounded
        while len(lesser := _lesser_halves(site, answer.values)):
            solver.bound(lesser, 0, 0)
            answer, is_rounded = _within_limits(solver, cuts), True
        return Schedule(site, answer.values, is_rounded)

    def _renumbered_cuts(self, names: tuple[str, ...]) -> np.ndarray:
        """A feeder shows only the rows that can bind, so a row's number can change."""
        if len(self._cuts) and names != self._names:
            row = {name: number for number, name in enumerate(names)}
            self._cuts["limit"] = [row.get(self._names[old], -1) for old in self._cuts["limit"]]
        self._names = names
        return self._cuts


def _beside_reserves(site: SiteProgram, power_kw: np.ndarray) -> np.ndarray:
    """One below its reserve gets full power anyway, so its set point is for the time after."""
    vehicles, tasks = site.vehicles, site.tasks
    lack_kwh = (vehicles.min_kwh - vehicles.stored_kwh).clip(min=0) / vehicles.charge_efficiency
    for slot in range(len(power_kw) * lack_kwh.any()):
        start_h, end_h = site.slots.edges_h[slot : slot + 2]
        hours = (np.minimum(tasks.end_h, end_h) - np.maximum(tasks.start_h, start_h)).clip(min=0)
        kwh, after_h = power_kw[slot] * hours, hours - lack_kwh / vehicles.max_charge_kw
        ends = (lack_kwh > 0) & (after_h > 1e-6) & (kwh > lack_kwh - 1e-6)
        power_kw[slot, ends] = (kwh - lack_kwh).clip(min=0)[ends] / after_h[ends]
        lack_kwh = (lack_kwh - kwh.clip(min=0)).clip(min=0)
    return power_kw


def _within_limits(solver: Solver, cuts: LimitCuts) -> Answer:
    for _ in range(MOST_ROUNDS):
        answer = solver.solve()
        if not cuts.add_broken(solver, answer.values):
            return answer
    raise SolverFailure("the limits did not settle")


def _lesser_halves(site: SiteProgram, values: np.ndarray) -> np.ndarray:
    """Of the first kind of pair that clashes: settling one kind changes the meter for the next."""
    for each in site.exclusive:
        first, second = values[each.pairs]
        clashes = np.minimum(first, second) > BOTH_KW
        if clashes.any():
            return np.where(first >= second * each.worth, each.pairs[1], each.pairs[0])[clashes]
    return np.zeros(0, np.int64)


def _add_choices(site: SiteProgram) -> np.ndarray:
    """A variable for each tempting pair, which is 1 for its first and 0 for its second."""
    pairs = np.hstack([each.pairs[:, each.is_tempting] for each in site.exclusive])
    most = np.hstack([each.most[:, each.is_tempting] for each in site.exclusive])
    if not 0 < pairs.shape[1] <= MOST_CHOICES:
        return np.zeros(0, np.int64)
    number = np.arange(pairs.shape[1])
    choices = site.columns(keys("choice", number, 0), 0, 1)
    site.extend(site.rows(keys("first", number, 0), -np.inf, 0), (1, pairs[0]), (-most[0], choices))
    rows = site.rows(keys("second", number, 0), -np.inf, most[1])
    site.extend(rows, (1, pairs[1]), (most[1], choices))
    return choices


def _with_best_choices(
    solver: Solver, cuts: LimitCuts, choices: np.ndarray, relaxed: Answer
) -> tuple[Answer, bool]:
    """And whether they are not proven best."""
    try:
        # A cost of shortfall that nothing can avoid must not widen the gap.
        gap = GAP / max(abs(relaxed.cost) / 100, 1)
        whole = solver.solve_whole(choices, gap, nodes=MOST_NODES)
    except SolverFailure:
        return relaxed, True
    chosen = whole.values[choices].round()
    solver.bound(choices, chosen, chosen)
    is_proven = whole.cost - whole.bound <= 2 * gap * abs(whole.cost) + 1e-5
    return _within_limits(solver, cuts), not is_proven
