"""Compiles hot loops with numba."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

from cosim.base.garbage import uncollected

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compiles on first call, and keeps the machine code where there is a writable cache.

    The cache notices changes in the function's own file only: call no kernel of another file.
    """
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = _Kernel(function, targetoptions=options)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        kernel._cache = _OptionalCache(function)  # as `cache=True` does with numba's own
    return cast(Function, kernel)


class _Kernel(CPUDispatcher):
    """What `numba.njit` gives, but quicker to compile."""

    def compile(self, sig: Any) -> Any:
        with uncollected():
            return super().compile(sig)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a kernel once more for each constant that another passes to it."""
        named = {name: _without_value(each) for name, each in dict(kws).items()}
        return super().get_call_template(tuple(map(_without_value, args)), named)


def _without_value(kind: Any) -> Any:
    is_constant = isinstance(kind, (numba.types.IntegerLiteral, numba.types.BooleanLiteral))
    return kind.literal_type if is_constant else kind


class _OptionalCache(FunctionCache):
    """Whatever goes wrong with its files, the kernel is compiled afresh."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path,
            f"checked-{self._impl.filename_base}",
            self._impl.locator.get_source_stamp(),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling raises many kinds
            with contextlib.suppress(OSError):
                self.flush()  # or a damaged index would refuse the new code too
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Stores code with a checksum and its origin, since wrong code would crash or miscalculate.

    numba writes its index first, so after a failed write that names an earlier version's code.
    """

    def save(self, key: Any, data: Any) -> None:
        content = dumps(((key, self._source_stamp, self._version), data))
        super().save(key, (content, hashlib.sha256(content).digest()))

    def load(self, key: Any) -> Any:
        content, checksum = super().load(key) or (b"", None)
        if hashlib.sha256(content).digest() != checksum:
            return None
        origin, data = pickle.loads(content)
        return data if origin == (key, self._source_stamp, self._version) else None
