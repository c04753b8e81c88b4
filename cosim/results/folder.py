"""Output folders that appear whole, and never at the cost of something else."""

import contextlib
import itertools
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cosim.errors import InputError


def unused_folder(name: str) -> Path:
    """`results/NAME`, or `results/NAME-2` and so on if that exists."""
    stem = re.sub(r"[^\w-]+", "_", name)[:100] or "run"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for each in names if not (path := Path("results", each)).exists())


def check_target(folder: Path, overwrite: bool) -> None:
    """Refuses a folder that cannot be written without loss. Worth asking before a long run."""
    if folder.is_dir():
        held = {path.name for path in folder.iterdir()}
        foreign = sorted(held - _result_files(folder))
        if foreign:
            raise InputError(
                f"{folder} holds {', '.join(foreign[:3])}{', ...' if foreign[3:] else ''}, which "
                "no run wrote. Choose a new or empty folder."
            )
        if held and not overwrite:
            raise InputError(
                f"{folder} holds an earlier result. "
                "Choose another folder, or pass --overwrite (in Python, overwrite=True)."
            )
    elif folder.exists():
        raise InputError(f"{folder} is a file. Choose a new or empty folder.")
    parent = next(path for path in folder.resolve().parents if path.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(
            f"cannot write {folder}: {parent} is not a writable folder. Choose another."
        )


@contextlib.contextmanager
def atomic_folder(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a draft that takes the folder's place once it is complete."""
    check_target(folder, overwrite)
    target = folder.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        workspace = Path(tempfile.mkdtemp(prefix=f".{target.name[:100]}-", dir=target.parent))
        draft, earlier = workspace / "draft", workspace / "earlier"
        try:
            draft.mkdir()
            yield draft
            check_target(folder, overwrite)
            was_working_folder = target == Path.cwd()
            if target.exists():
                target.rename(earlier)
            draft.rename(target)
            if was_working_folder:
                os.chdir(target)
        finally:
            if earlier.exists() and not target.exists():
                earlier.rename(target)
            shutil.rmtree(workspace)
    except OSError as error:
        raise InputError(
            f"cannot write {folder}: {error.strerror}. Free space, or choose another."
        ) from error


def _result_files(folder: Path) -> set[str]:
    try:
        layouts = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["tables"]
        return {"summary.json", "report.html", *(layout["file"] for layout in layouts.values())}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()
