"""Keeps Python's garbage collector from walking the libraries again and again as they load."""

import atexit
import contextlib
import functools
import gc
import sys
import traceback
from collections.abc import Iterator

IMPORTER = "<frozen importlib._bootstrap>"


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """For short work that makes many small objects."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def freeze_imports() -> None:
    """From now on, what outlives a collection during an import is not looked at again.

    Only for a process of our own: a script's objects are not ours to keep.
    """
    gc.callbacks.append(_freeze_if_importing)
    atexit.register(gc.unfreeze)  # so that a file that a policy left open is still written


def _freeze_if_importing(phase: str, collection: dict[str, int]) -> None:
    if phase == "stop" and collection["generation"] > 0:
        frames = traceback.walk_stack(sys._getframe())
        if any(frame.f_code.co_filename == IMPORTER for frame, _ in frames):
            gc.freeze()
