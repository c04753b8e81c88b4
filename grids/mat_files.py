"""Opens MATLAB's binary files, which hold data and no code that is run."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

from grids.errors import GridError
from grids.files import MAX_GRID_BYTES

_COMPRESSED = 15


def is_mat(content: bytes) -> bool:
    return content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI")


def load_mat(content: bytes, path: Path, max_bytes: int) -> dict[str, Any]:
    """The variables, with structures as dictionaries and without axes of length one."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise GridError(f"{path} is a MATLAB 7.3 file. Save it with save(..., '-v7').")
    try:
        if _unpacks_beyond(content, max_bytes):
            raise ValueError(f"unpacked, it is larger than the limit of {max_bytes / 1e6:,g} MB")
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds
        raise GridError(f"{path} cannot be read ({error}). Save it again with -v7.") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def case_in(content: bytes, path: Path) -> dict[str, Any] | None:
    """A MATPOWER case, saved as one structure or as separate variables."""
    variables = load_mat(content, path, MAX_GRID_BYTES)
    structures = [each for each in (*variables.values(), variables) if isinstance(each, dict)]
    cases = [each for each in structures if {"bus", "branch"} <= set(each)]
    if len(cases) > 1:
        raise GridError(f"{path} holds {len(cases)} MATPOWER cases. Save one alone.")
    return cases[0] if cases else None


def _unpacks_beyond(content: bytes, max_bytes: int) -> bool:
    tag = "<II" if content[126:128] == b"IM" else ">II"
    position, total = 128, 0
    while position + 8 <= len(content) and total <= max_bytes:
        kind, length = struct.unpack_from(tag, content, position)
        packed = content[position + 8 : position + 8 + length] if kind == _COMPRESSED else b""
        position += 8 + length
        stream = zlib.decompressobj()
        while packed and not stream.eof and total <= max_bytes:
            total += len(stream.decompress(packed, 1 << 24))
            packed = stream.unconsumed_tail
    return total > max_bytes
