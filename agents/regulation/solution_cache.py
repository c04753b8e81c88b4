"""Keeps recent results by the content of their inputs, so that a study solves each once."""

import dataclasses
import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")
KEPT = 32
_results: OrderedDict[bytes, Any] = OrderedDict()


def solve_once(function: Callable[..., Value], *arguments: Any) -> Value:
    """`function` must depend on its arguments alone, and nobody may change its result."""
    digest = hashlib.blake2b(f"{function.__module__}.{function.__qualname__}".encode())
    for part in _content(arguments):
        digest.update(part)
    key = digest.digest()
    if key not in _results:
        _results[key] = function(*arguments)
        if len(_results) > KEPT:
            _results.popitem(last=False)
    _results.move_to_end(key)
    return _results[key]


def _content(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif dataclasses.is_dataclass(value):
        yield from _content([getattr(value, each.name) for each in dataclasses.fields(value)])
    elif isinstance(value, dict):
        yield from _content(list(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}:".encode()
        for item in value:
            yield from _content(item)
    else:
        yield f"{value!r},".encode()
