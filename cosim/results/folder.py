"""Output folders that appear whole, and never at the cost of something else."""

import contextlib
import itertools
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from cosim.base.errors import InputError
from cosim.base.platforms import names_in, portable_name, rename


def unused_folder(name: str) -> Path:
    """`results/NAME`, or `results/NAME-2` and so on if that exists."""
    stem = portable_name(re.sub(r"[^\w-]+", "_", name)) or "run"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for each in names if not os.path.lexists(path := Path("results", each)))


def check_target(folder: Path, overwrite: bool) -> None:
    """Refuses a folder that cannot be written without loss. Worth asking before a long run."""
    with _as_input_error(folder):
        _check_content(folder, overwrite)
        target = folder.resolve()
        parent = next((path for path in target.parents if path.exists()), target)
        # Only trying tells: `os.access` knows nothing of Windows' permissions, or of bad names.
        with _workspace(parent) as trial:
            (trial / target.relative_to(parent)).mkdir(parents=True, exist_ok=True)


def _check_content(folder: Path, overwrite: bool) -> None:
    if folder.is_dir():
        held = names_in(folder)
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


@contextlib.contextmanager
def atomic_folder(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a draft that takes the folder's place once it is complete."""
    check_target(folder, overwrite)
    target = folder.resolve()
    with _as_input_error(folder):
        target.parent.mkdir(parents=True, exist_ok=True)
        with _workspace(target.parent) as workspace:
            draft, earlier = workspace / "draft", workspace / "earlier"
            draft.mkdir()
            yield draft
            _check_content(folder, overwrite)
            # Windows renames no working folder.
            is_working_folder = target.exists() and target.samefile(".")
            with contextlib.chdir(target.parent) if is_working_folder else contextlib.nullcontext():
                try:
                    if target.exists() and (overwrite or not names_in(target)):
                        rename(target, earlier)
                    rename(draft, target)
                finally:
                    if earlier.exists() and not target.exists():
                        rename(earlier, target)


@contextlib.contextmanager
def _workspace(parent: Path) -> Iterator[Path]:
    """Not `mkdtemp`: on Windows, what is made in its folder stays closed to other users."""
    workspace = parent / f".cosim-{uuid.uuid4().hex[:12]}"
    workspace.mkdir()
    try:
        yield workspace
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


@contextlib.contextmanager
def _as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {folder}: {error.strerror}. "
            "Choose another folder, free space, or close any program that has it open."
        ) from error


def _result_files(folder: Path) -> set[str]:
    try:
        layouts = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["tables"]
        return {"summary.json", "report.html", *(layout["file"] for layout in layouts.values())}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()
