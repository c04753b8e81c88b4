"""Groups cells by their shape, so that a pattern is matched once for a million cells."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

LONGEST_CELL = 100
_TO_SHAPE = str.maketrans("123456789\u00a0\u202f\u2009\u2212", "000000000   -")
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1B)}


def narrowed(texts: np.ndarray) -> np.ndarray:
    """With ASCII in place of the full-width digits and marks of East Asian keyboards."""
    joined = "\0".join(texts.tolist())
    if joined.isascii():
        return texts
    return np.array(joined.translate(_NARROW).split("\0"), dtype=object)


def by_shape(texts: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each distinct text with its digits as zeros, and the rows that have that shape."""
    if not len(texts):
        return
    shapes = np.array("\0".join(texts.tolist()).translate(_TO_SHAPE).split("\0"), dtype=object)
    codes, distinct = pd.factorize(shapes)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    yield from zip(distinct, groups, strict=True)


class Digits:
    """The digits of texts that have one shape."""

    def __init__(self, texts: np.ndarray) -> None:
        joined = "".join(texts.tolist()).encode("ascii", errors="replace")
        self._codes = np.frombuffer(joined, np.uint8).reshape(len(texts), -1)

    def whole(self, span: tuple[int, int]) -> np.ndarray:
        """The number at these positions; 0 for a group that did not match."""
        total = np.zeros(len(self._codes), np.int64)
        for position in range(*span):
            total = total * 10 + (self._codes[:, position] - ord("0"))
        return total

    def fraction(self, span: tuple[int, int]) -> np.ndarray:
        """The digits after a decimal mark."""
        start, end = span[0], min(span[1], span[0] + 15)
        return self.whole((start, end)) / 10 ** (end - start)
