"""Compiles hot loops with numba."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

from cosim.base.garbage import uncollected
from cosim.base.stack_room import with_stack_room

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compiles on first call, and keeps the machine code where there is a writable cache.

    It may call the kernels of its own file, and those that the file imports at its top.
    """
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = _Kernel(function, targetoptions=options)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written
        kernel._cache = _OptionalCache(function)  # as `cache=True` does with numba's own
    return cast(Function, kernel)


def _imported_stamps(names: dict[str, Any]) -> Iterator[Any]:
    """Of the files whose code may end up in a kernel: those with kernels, or with numba's types."""
    for each in names.values():
        if type(each) is _Kernel:
            yield from getattr(each._cache, "stamps", ())
        elif type(each) is ModuleType and vars(each).get("compiled") is compiled:
            own = {name: value for name, value in vars(each).items() if type(value) is _Kernel}
            yield from _imported_stamps(own)
        elif type(each) in (type, FunctionType):
            home = vars(sys.modules.get(each.__module__, sys))
            if home.get("extending") is numba.extending:
                yield hashlib.sha256(home["__loader__"].get_data(home["__file__"])).digest()


class _Kernel(CPUDispatcher):
    """What `numba.njit` gives, but quicker to compile."""

    @with_stack_room
    def compile(self, sig: Any) -> Any:
        with uncollected():
            return super().compile(sig)

    @functools.cached_property
    def _for_kernels(self) -> CPUDispatcher:
        """What other kernels call. A private one is spared the wrapper for calls from Python."""
        if not self.__name__.startswith("_"):
            return self
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a kernel once more for each constant that another passes to it."""
        named = {name: _without_value(each) for name, each in dict(kws).items()}
        kinds = tuple(map(_without_value, args))
        return CPUDispatcher.get_call_template(self._for_kernels, kinds, named)

    def get_overload(self, sig: Any) -> Any:
        return CPUDispatcher.get_overload(self._for_kernels, sig)


def _without_value(kind: Any) -> Any:
    is_constant = isinstance(kind, (numba.types.IntegerLiteral, numba.types.BooleanLiteral))
    return kind.literal_type if is_constant else kind


class _OptionalCache(FunctionCache):
    """Whatever goes wrong with its files, the kernel is compiled afresh."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba would notice a change in the function's own file only.
        own = self._impl.locator.get_source_stamp()
        self.stamps = frozenset([own, *_imported_stamps(function.__globals__)])
        name = f"checked-{self._impl.filename_base}"
        self._cache_file = _CheckedFiles(self.cache_path, name, self.stamps)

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
