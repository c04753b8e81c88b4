"""Spares deep call chains a cost of CPython's: it keeps frames in blocks of 16 kB.

A call that does not fit takes a new block from the system, and its return gives that back. A loop
at a block's edge does so in each turn, as happens often while libraries load and numba compiles.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

SLOTS = 2**15
"""A block's size doubles until its first frame fits. This one leaves 256 kB for further frames."""


def with_stack_room(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a long call: all that it calls shares one large block."""

    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        return function(*args, **kwargs)

    call.__code__ = call.__code__.replace(co_stacksize=SLOTS)
    return functools.wraps(function)(call)
