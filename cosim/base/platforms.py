"""File names, renaming and printing, in ways that hold on Linux, macOS and Windows alike."""

import codecs
import io
import re
import sys
import time
import unicodedata
from pathlib import Path

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³])(\.|$)", re.IGNORECASE)
_FILE_MANAGERS_OWN = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
_RENAME_PAUSES_S = (0.05, 0.15, 0.3, 0.5)


def portable_name(text: str) -> str:
    """The start of a file's name. File systems count up to 255 bytes, not letters."""
    name = re.sub(r"[^\w.-]", "_", text)[:100].encode()[:200].decode(errors="ignore")
    return f"_{name}" if _WINDOWS_DEVICE.match(name) else name


def file_identity(name: str) -> str:
    """The same for names that macOS or Windows takes for one file."""
    return unicodedata.normalize("NFD", name).upper().casefold()


def names_in(folder: Path) -> set[str]:
    """Without what Finder or Explorer leaves in a folder that it has shown."""
    return {path.name for path in folder.iterdir() if not _FILE_MANAGERS_OWN.fullmatch(path.name)}


def rename(source: Path, target: Path) -> None:
    """Replaces a file. Windows refuses while either is open, as a virus scanner briefly has it."""
    for pause_s in _RENAME_PAUSES_S:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause_s)
    source.replace(target)


def escape_unprintable() -> None:
    """Has a letter that the output's code page lacks printed as an escape, and not raise."""
    codecs.register_error("cosim.escape", _escaped)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cosim.escape")


def _escaped(error: UnicodeError) -> tuple[str, int]:
    """The no-break spaces within figures become plain ones."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].replace("\N{NO-BREAK SPACE}", " ")
    return text.encode("ascii", "backslashreplace").decode(), error.end
