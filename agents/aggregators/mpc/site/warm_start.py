"""Carries a simplex basis from one period's program to the next, which has another shape."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from agents.optimisers.linear import AT_LOWER, BASIC, Program, Solver

_TIME_BITS, _OWNER_BITS = 22, 26


def keys(kind: str, owner: ArrayLike, end_s: ArrayLike) -> np.ndarray:
    """Numbers that sort by kind, owner and time. A clash would only cost some pivots."""
    family = (zlib.crc32(kind.encode()) % 2**14 << _OWNER_BITS) + _low_bits(owner, _OWNER_BITS)
    return (family << _TIME_BITS) + _low_bits(end_s, _TIME_BITS)


def _low_bits(numbers: ArrayLike, bits: int) -> np.ndarray:
    return np.bitwise_and(numbers, (1 << bits) - 1)


class KeyedProgram(Program):
    """A program whose variables and rows each have a key that outlasts it."""

    def __init__(self) -> None:
        super().__init__()
        self.column_keys: list[np.ndarray] = []
        self.row_keys: list[np.ndarray] = []

    def columns(
        self, key: np.ndarray, low: ArrayLike, high: ArrayLike, cost: ArrayLike | None = None
    ) -> np.ndarray:
        self.column_keys.append(key.ravel())
        variables = self.variables(key.shape, low, high)
        if cost is not None:
            self.minimise((cost, variables))
        return variables

    def rows(self, key: np.ndarray, low: ArrayLike, high: ArrayLike) -> np.ndarray:
        self.row_keys.append(key)
        return self.constrain(np.full(key.shape, low), high)


class WarmStart:
    """A part of a slot starts as the whole slot ended."""

    def __init__(self) -> None:
        self._known: list[tuple[np.ndarray, np.ndarray]] = []

    def keep(self, program: KeyedProgram, solver: Solver, values: np.ndarray) -> None:
        self._known = []
        for parts, status in zip(
            (program.column_keys, program.row_keys), solver.basis(values), strict=True
        ):
            key = np.concatenate(parts)
            order = key.argsort(kind="stable")
            self._known.append((key[order], status[order]))

    def apply(self, program: KeyedProgram, solver: Solver) -> None:
        if self._known:
            solver.start_from(
                _looked_up(np.concatenate(program.column_keys), *self._known[0], AT_LOWER),
                _looked_up(np.concatenate(program.row_keys), *self._known[1], BASIC),
            )
        self._known = []  # so that a basis that fails is not tried again


def _looked_up(key: np.ndarray, known: np.ndarray, status: np.ndarray, new: int) -> np.ndarray:
    place = np.minimum(known.searchsorted(key), len(known) - 1)
    return np.where(known[place] >> _TIME_BITS == key >> _TIME_BITS, status[place], new)
