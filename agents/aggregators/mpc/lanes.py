"""Lets a kernel calculate with eight numbers at once, as the processor's vector instructions do.

numba vectorises no loop that carries values from one turn to the next. With `Lanes`, eight such
loops run side by side. Each lane rounds as a plain number does, on every processor.

The Python here says what each operation means, and the rest teaches numba the same.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils

LANES = 8
Lanes = Any
"""Has + - * / and `abs`. A plain number stands for itself in each lane."""


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """A table in which no `Lanes` straddle two cache lines, if `LANES` divides `columns`."""
    spare = np.zeros(rows * columns + LANES)
    first = -spare.__array_interface__["data"][0] // spare.itemsize % LANES
    return spare[first : first + rows * columns].reshape(rows, columns)


class InLanes:
    """A view of a kernel's contiguous argument, whose last index counts groups of `LANES`."""

    def __init__(self, array: np.ndarray) -> None:
        self._groups = array.reshape(*array.shape[:-1], array.shape[-1] // LANES, LANES)

    def __getitem__(self, index: Any) -> Lanes:
        return self._groups[index].copy()

    def __setitem__(self, index: Any, value: Lanes) -> None:
        self._groups[index] = value


def larger(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first > second, first, second)


def is_positive(lanes: Lanes) -> Lanes:
    """1 or 0."""
    return 1.0 * (lanes > 0)


def total(lanes: Lanes) -> float:
    return float(np.sum(lanes))


def largest(lanes: Lanes) -> float:
    return float(np.max(lanes))


class _LanesType(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None


class _ViewType(types.Type):
    pass


_LANES, _VIEW = _LanesType("Lanes"), _ViewType("InLanes")
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@extending.register_model(_ViewType)
class _ViewModel(extending.models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("data", types.CPointer(types.float64)), ("columns", types.intp)]
        super().__init__(manager, kind, members)


@extending.type_callable(InLanes)
def _type_view(context: Any) -> Any:
    tables = [types.Array(types.float64, dimensions, "C") for dimensions in (1, 2)]
    return lambda array: _VIEW if array in tables else None


@extending.lower_builtin(InLanes, types.Array)
def _view(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    columns = cgutils.unpack_tuple(builder, array.shape)[-1]
    return cgutils.make_anonymous_struct(builder, [array.data, columns])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds, indices = [signature.args[1]], [values[1]]
    if isinstance(kinds[0], types.BaseTuple):
        kinds, indices = kinds[0], cgutils.unpack_tuple(builder, values[1])
    *row, group = (
        context.cast(builder, index, kind, types.intp)
        for index, kind in zip(indices, kinds, strict=True)
    )
    data, columns = cgutils.unpack_tuple(builder, values[0], 2)
    offset = builder.mul(group, group.type(LANES))
    if row:
        offset = builder.add(offset, builder.mul(row[0], columns))
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@extending.type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda view, index: _LANES if view == _VIEW else None


@extending.lower_builtin(operator.getitem, _ViewType, types.Any)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@extending.type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda view, index, value: types.none if view == _VIEW else None


@extending.lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], signature.args[2], _LANES)
    builder.store(value, _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


@extending.lower_cast(types.Number, _LanesType)
def _spread(context: Any, builder: Any, kind: Any, _: Any, number: Any) -> Any:
    number = context.cast(builder, number, kind, types.float64)
    return _shuffled(builder, builder.insert_element(_VECTOR(None), number, _INDEX(0)), [0] * LANES)


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, len(order))(order))


def _teach(function: Any, arguments: int, emit: Callable[..., Any], result: Any = _LANES) -> None:
    """`emit` writes the instructions, given a builder and each argument as a vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, *pair, _LANES) for pair in pairs))

    if arguments == 1:
        extending.type_callable(function)(lambda _: lambda a: result if a == _LANES else None)
        extending.lower_builtin(function, _LanesType)(lower)
        return
    extending.type_callable(function)(lambda _: lambda a, b: result if _LANES in (a, b) else None)
    for kinds in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        extending.lower_builtin(function, *kinds)(lower)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _is_positive(builder: Any, lanes: Any) -> Any:
    zero = _VECTOR(None)
    return builder.select(builder.fcmp_ordered(">", lanes, zero), _VECTOR([1.0] * LANES), zero)


def _folded(combine: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, lanes: Any) -> Any:
        while half := lanes.type.count // 2:
            halves = (_shuffled(builder, lanes, [*range(at, at + half)]) for at in (0, half))
            lanes = combine(builder, *halves)
        return builder.extract_element(lanes, _INDEX(0))

    return emit


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _teach(getattr(operator, _name), 2, getattr(ir.IRBuilder, _emit))
    _teach(getattr(operator, f"i{_name}"), 2, getattr(ir.IRBuilder, _emit))
_teach(operator.neg, 1, ir.IRBuilder.fneg)
_teach(abs, 1, lambda builder, lanes: _larger(builder, lanes, builder.fneg(lanes)))
_teach(larger, 2, _larger)
_teach(is_positive, 1, _is_positive)
_teach(total, 1, _folded(ir.IRBuilder.fadd), types.float64)
_teach(largest, 1, _folded(_larger), types.float64)
