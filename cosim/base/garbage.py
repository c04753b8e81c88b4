"""Keeps Python's garbage collector from walking the libraries again and again as they load."""

import atexit
import contextlib
import functools
import gc
import io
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
    atexit.register(_spare_the_last_collections)


def _spare_the_last_collections() -> None:
    """They take most of a second. But a file that a policy left open needs them to be written."""
    gc.unfreeze()
    standard = [getattr(each, "buffer", None) for each in (sys.__stdout__, sys.__stderr__)]
    kinds = io.BufferedWriter, io.BufferedRandom
    files = [each for each in gc.get_objects() if type(each) in kinds]
    if all(each in standard or _is_closed(each) for each in files):
        gc.freeze()


def _is_closed(file: io.IOBase) -> bool:
    with contextlib.suppress(ValueError):  # it was detached
        return file.closed
    return True


def _freeze_if_importing(phase: str, collection: dict[str, int]) -> None:
    if phase == "stop" and collection["generation"] > 0:
        frames = traceback.walk_stack(sys._getframe())
        if any(frame.f_code.co_filename == IMPORTER for frame, _ in frames):
            gc.freeze()
