"""Calls at any depth take no new memory from the system."""

import pytest

from cosim.base.stack_room import with_stack_room

resource = pytest.importorskip("resource")
CALLS = 200


def page_faults_of_calls(depth):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt

    def descend(left):
        for _ in range(CALLS * (left > 0)):
            descend(0)
        if left:
            descend(left - 1)

    descend(depth)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before


def test_a_loop_at_any_depth_takes_no_fresh_page_in_each_turn():
    assert with_stack_room(page_faults_of_calls)(depth=500) < CALLS
