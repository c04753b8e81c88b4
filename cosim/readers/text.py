"""The one place where users' files are opened, unpacked and decoded."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from cosim.base import limits
from cosim.base.errors import InputError
from cosim.readers.options import setting

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "cp950", "gb18030"]
_DAMAGED = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)


def read_text(path: Path) -> str:
    """The text of a file whose format prescribes Unicode, with plain line ends."""
    content = read_bytes(path)
    try:
        return _plain(content.decode(_unicode_form(content)))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: this is not UTF-8 text. Save it as UTF-8."
        ) from None


def read_bytes(path: Path) -> bytes:
    """A file's content, out of its gzip or zip wrapper. A workbook stays a zip."""
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            content = _bounded(file, path)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read {path}: {cause}. Check the path.") from None
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), path)
        return _unzipped(content, path) if content.startswith(b"PK\x03\x04") else content
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Export it again.") from None


def check_size(path: Path, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {limits.MAX_FILE_BYTES / 1e6:,g} MB, unpacked. "
            "Split it, or leave out the columns that are not needed."
        )


def decode(content: bytes, path: Path, encoding: str | None) -> tuple[str, str | None]:
    """Text with plain line ends, and the code page if that had to be guessed."""
    guess = None
    try:
        text = content.decode(encoding or _unicode_form(content))
    except (UnicodeError, LookupError) as error:
        if encoding or _unicode_form(content) != "utf-8":
            raise InputError(
                f"{path} cannot be decoded ({error}). Save it as UTF-8, or give "
                f"{setting('encoding', 'NAME')}."
            ) from None
        guess = _code_page(content)
        text = content.decode(guess, errors="replace")
    text = _plain(text).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(
            f"{path} is not text or a workbook. Export it as CSV, JSON, xlsx or Parquet."
        )
    return text, guess


def _plain(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of every digit and separator.
    even, odd = content[:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > len(content[:4000]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Accents stand alone among ASCII letters, and other scripts come in runs."""
    runs = re.findall(rb"[\x80-\xff]+", content[:2_000_000])[:5000]
    sample = b" ".join(runs)
    if sum(run.decode(errors="ignore").encode() == run for run in runs) >= len(runs) / 2:
        return "utf-8"  # with a few damaged bytes
    if sum(len(run) == 1 for run in runs) >= len(runs) / 2:
        return "cp1252"
    if sum(len(run) % 2 == 0 for run in runs) >= 0.9 * len(runs):
        return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _bounded(file: io.BufferedIOBase, path: Path) -> bytes:
    """Reads in pieces, since a packed file's own statement of its size may be false."""
    whole = io.BytesIO()
    while piece := file.read(1 << 24):
        check_size(path, whole.tell() + len(piece))
        whole.write(piece)
    return whole.getvalue()


def _unzipped(content: bytes, path: Path) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(path, sum(member.file_size for member in archive.infolist()))
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return content
    names = [name for name in names if not name.endswith("/")]
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} files. Unpack the one that you need.")
    inner = archive.read(names[0])
    if inner.startswith(b"PK\x03\x04"):
        check_size(path, sum(m.file_size for m in zipfile.ZipFile(io.BytesIO(inner)).infolist()))
    return inner
