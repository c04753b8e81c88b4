"""Eight tasks at once give what one at a time would."""

import numpy as np
import pytest
from random_problems import random_problem

from agents.aggregators.mpc.lanes import (
    LANES,
    InLanes,
    aligned_zeros,
    is_positive,
    larger,
    largest,
    total,
)
from agents.aggregators.mpc.teams import Teams
from cosim.base.compiled import compiled


def each_operation(numbers, out):
    table, carried = InLanes(numbers), 0.0
    for group in range(len(out) // LANES):
        first, second = table[0, group], table[1, group]
        carried += larger(-first, 0.5) * abs(second) - 2 / first + is_positive(second)
        InLanes(out)[group] = carried
        table[1, group] = 3.0
    return total(carried), largest(carried)


def test_compiled_lanes_calculate_as_numpy_does():
    numbers = np.random.default_rng(0).normal(size=(2, 5 * LANES))
    numbers[1, ::7] = 0.0
    plain, fast = ((numbers.copy(), np.zeros(5 * LANES)) for _ in range(2))
    assert compiled(each_operation)(*fast) == pytest.approx(each_operation(*plain), rel=1e-12)
    assert np.array_equal(fast[0], plain[0]) and np.array_equal(fast[1], plain[1])


def test_a_table_starts_on_a_cache_line():
    tables = [aligned_zeros(rows, LANES) for rows in range(1, 20)]
    assert not any(table.ctypes.data % 64 or table.any() for table in tables)


@pytest.mark.parametrize("count", [1, 8, 9, 70])
def test_each_cell_has_a_place_of_its_own_in_its_tasks_lane_and_its_slots_group(count):
    for seed in range(5):
        cells = random_problem(seed, "cost", discharge=True, count=count, periods=48).cells
        teams = Teams(cells)
        seat = dict(zip(teams.tasks, teams.seat, strict=True))
        team, lane = np.divmod([seat[task] for task in cells.task], LANES)
        (first, end, shift), group = teams.spans[team].T, teams.place // LANES
        assert len(set(teams.place)) == len(cells.task) >= teams.places / LANES
        assert ((first <= group) & (group < end)).all()
        assert (group + shift == cells.slot).all() and (teams.place % LANES == lane).all()
