"""The whole scheduling problem by Mehrotra's interior-point method.

Which of several optima it reaches depends on every slot and task, since all share the length of
each step. So merging slots that are alike, or leaving out later tasks, would change the schedule.
"""

import numpy as np

from agents.aggregators.mpc.balances import CARRIES, DRAIN, GAIN, IS_LAST, TARGET, Balances
from agents.aggregators.mpc.lanes import LANES, aligned_zeros
from agents.aggregators.mpc.mehrotra import mehrotra
from agents.aggregators.mpc.problem import Problem, Solution
from agents.aggregators.mpc.teams import Teams
from cosim.base.compiled import compiled


def interior_point(problem: Problem) -> Solution:
    teams = Teams(problem.cells)
    model = _Model(problem, teams)
    values, place = mehrotra(model), teams.place
    discharge_kw = values[2 * teams.places :][place] if model.discharges else np.zeros(len(place))
    return Solution(problem, values[place], discharge_kw)


class _Model(Balances):
    """The problem as a `BoxedProgramme`, scaled by the energy that the fleet can move.

    Each variable counts from its lower bound. Those that only fill lanes have no width.
    """

    def __init__(self, problem: Problem, teams: Teams) -> None:
        tasks, edges = problem.tasks, problem.edges
        is_linear, is_cut = problem.reference_kw is None, len(edges) > tasks.periods + 1
        rate = np.asarray(problem.price_per_kwh if is_linear else problem.reference_kw, float)
        slot_period = edges[:-1].astype(np.int64)
        limit_kw = max(
            problem.limit_kw if is_cut else min(problem.limit_kw, problem.reach_kw), 1e-6
        )
        bound_kw = limit_kw * (edges[1:] - edges[:-1])
        sum_targets, parents = -bound_kw, slot_period[:0]
        if is_cut and not is_linear:
            parents = len(slot_period) + slot_period
            sum_targets = np.append(sum_targets, np.full(tasks.periods, -1.0))
            bound_kw = np.append(bound_kw, np.full(tasks.periods, limit_kw + 1))

        self.discharges = bool(np.count_nonzero(problem.max_discharge_kw))
        super().__init__(teams, self.discharges, parents, sum_targets)

        sums, first_sum, steepest = len(bound_kw), self.first_sum, problem.steepest
        self.width, self.cost = aligned_zeros(2, first_sum + sums + -sums % LANES)
        self.curvature = np.zeros(len(self.width) - first_sum)
        self.width[first_sum : first_sum + sums] = 2 * bound_kw
        sum_cost = self.cost[first_sum : first_sum + sums]
        if is_linear:
            sum_cost[:] = rate[slot_period] / steepest
        else:
            sum_cost[-len(rate) :] = -2 * (bound_kw[-len(rate) :] + rate) / steepest
            self.curvature[sums - len(rate) : sums] = 2 / steepest
        self._add_tasks(problem, teams)

    def _add_tasks(self, problem: Problem, teams: Teams) -> None:
        tasks, used, seat, places = problem.tasks, teams.tasks, teams.seat, teams.places
        first_short = self.first_sum - self.by_seat.shape[1]
        self.by_seat[GAIN][seat] = tasks.charge_efficiency[used] * tasks.step_h
        self.by_seat[DRAIN][seat] = tasks.step_h / tasks.discharge_efficiency[used]
        self.cost[first_short:][seat] = problem.shortfall_cost[used] / (
            tasks.step_h * problem.steepest
        )
        self.width[teams.place] = problem.max_charge_kw
        if self.discharges:
            self.width[2 * places :][teams.place] = problem.max_discharge_kw
            self.cost[2 * places : first_short] = problem.discharge_cost / problem.steepest
        layout = used, seat, problem.cells.offsets, teams.place
        charges = tasks.stored_kwh, tasks.target_kwh, tasks.min_kwh, tasks.max_kwh
        rows = self.by_place[CARRIES], self.by_place[IS_LAST], self.by_place[TARGET]
        widths = self.width[places:], self.width[first_short:]
        _add_charges(*layout, np.array(charges, float), *rows, *widths)
        self.scale = float(problem.movable_kwh[used].sum()) / tasks.step_h + 1e-3


@compiled
def _add_charges(
    tasks: np.ndarray,
    seat: np.ndarray,
    offsets: np.ndarray,
    place: np.ndarray,
    charges: np.ndarray,
    carries: np.ndarray,
    is_last: np.ndarray,
    target: np.ndarray,
    room_kwh: np.ndarray,
    short_kwh: np.ndarray,
) -> None:
    """`charges` has rows of each task's stored, target, least and most energy."""
    for each in range(len(tasks)):
        task = tasks[each]
        least_kwh = charges[2, task]
        for cell in range(offsets[task], offsets[task + 1]):
            carries[place[cell]], room_kwh[place[cell]] = 1.0, charges[3, task] - least_kwh
        target[place[offsets[task]]] = charges[0, task] - least_kwh
        last = place[offsets[task + 1] - 1]
        carries[last], is_last[last] = 0.0, 1.0
        due_kwh = charges[1, task] - least_kwh
        if due_kwh > 0:
            short_kwh[seat[each]] = due_kwh
            target[last] -= due_kwh
            room_kwh[last] -= due_kwh
