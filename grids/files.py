"""Opens network files."""

import codecs
from pathlib import Path

from grids.errors import GridError

MAX_GRID_BYTES = 200_000_000


def read_network_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_GRID_BYTES:
            limit = f"{MAX_GRID_BYTES / 1e6:,g} MB"
            raise GridError(f"{path} is larger than the limit of {limit}. Reduce the network.")
        return path.read_bytes()
    except OSError as error:
        raise GridError(f"cannot read {path}: {error.strerror}. Check the path.") from None


def network_text(content: bytes) -> str:
    """Only names and comments are not ASCII, so a wrong code page changes no figure."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = content.decode("utf-32", errors="replace")
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    else:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
