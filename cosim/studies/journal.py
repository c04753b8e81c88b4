"""A study's folder: what it is a study of, and every run finished so far."""

import contextlib
import difflib
import functools
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from cosim.base.errors import InputError
from cosim.base.platforms import names_in, rename
from cosim.results.summary import versions
from cosim.studies.measures import Row

FORMAT = 1
DEFINITION, JOURNAL, SUMMARY, LOCK = "study.json", "journal.jsonl", "summary.json", ".study.lock"
DRAFT_SUFFIX = ".draft"


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keeps every other study out. The system frees the lock even if its process is killed."""
    lock = filelock.FileLock(folder / LOCK)
    try:
        if folder.exists() and not (folder.is_dir() and _is_for_a_study(names_in(folder))):
            raise InputError(
                f"{folder} is in use, and not by a study. Choose a new or empty folder."
            )
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"another study is running in {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write {folder}: {error.strerror}. Choose another folder."
        ) from error
    try:
        yield
    finally:
        lock.release()


def _is_for_a_study(names: set[str]) -> bool:
    return DEFINITION in names or all(each == LOCK or each.endswith(DRAFT_SUFFIX) for each in names)


@functools.cache
def software() -> dict[str, str]:
    """The versions, and a digest of our own code, which also changes between releases."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for package in ("agents", "cosim", "grids"):
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return versions() | {"build": digest.hexdigest()[:12]}


class Journal:
    """A line a run, appended as it finishes. A line cut short by a crash is passed over."""

    def __init__(self, folder: Path | None, identity: dict[str, Any]) -> None:
        self.rows: dict[tuple[int, int], Row] = {}
        self.versions = software()
        """Of the software that began the study."""
        self.is_resumed = False
        self._folder = folder
        self._definition = {"format": FORMAT, "versions": self.versions, "identity": identity}
        if folder is not None and (folder / DEFINITION).exists():
            self._resume(folder, identity)
        self._is_begun = self.is_resumed

    def add(self, row: Row) -> None:
        self._keep(row)
        if self._folder is None:
            return
        try:
            # Only now, so that a study that cannot start leaves nothing to refuse a corrected one.
            if not self._is_begun:
                for name in (SUMMARY, JOURNAL):
                    (self._folder / name).unlink(missing_ok=True)
                replace_file(self._folder / DEFINITION, json.dumps(self._definition, indent=2))
                self._is_begun = True
            with (self._folder / JOURNAL).open("a", encoding="utf-8") as file:
                file.write(f"\n{json.dumps(row)}")
        except OSError as error:
            raise _cannot_write(self._folder / JOURNAL, error) from error

    def _keep(self, row: Row) -> None:
        self.rows[int(row["variant"]), int(row["run"])] = row  # type: ignore[arg-type]

    def _resume(self, folder: Path, identity: dict[str, Any]) -> None:
        stored = read_versioned(folder / DEFINITION)
        rows = list(_stored_rows(folder / JOURNAL))
        after_upgrade = stored["versions"] != self.versions
        if changes := list(
            _changes(stored["identity"], json.loads(json.dumps(identity)), after_upgrade)
        ):
            if rows and all(row["status"] != "ok" for row in rows):
                return  # nothing is lost when the corrected study takes its place
            shown = "\n".join(f"  {line}" for line in list(dict.fromkeys(changes))[:30])
            raise InputError(
                f"{folder} holds a study of something else:\n{shown}\nUndo the change, or "
                "choose another folder."
            )
        self.versions, self.is_resumed = stored["versions"], True
        for row in rows:
            if row["status"] != "interrupted":
                self._keep(row)


def _stored_rows(path: Path) -> Iterator[Row]:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        for line in file:
            try:
                row = json.loads(line)
            except ValueError:
                continue
            if isinstance(row, dict) and row.keys() >= {"variant", "run", "status"}:
                yield row


def read_versioned(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["format"] == FORMAT:
            return content
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot read {path} ({error}). Give the folder of a study.") from None
    raise InputError(
        f"{path} has format {content['format']}, and this version reads {FORMAT}. "
        "Upgrade v2g-cosim."
    )


def replace_file(path: Path, text: str) -> None:
    with replaced(path) as draft:
        draft.write_text(text, encoding="utf-8")


@contextlib.contextmanager
def replaced(path: Path) -> Iterator[Path]:
    """Yields a draft to write. The file is the old one or the new one, whatever happens."""
    draft = path.with_name(path.name + DRAFT_SUFFIX)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("ab") as file:
            os.fsync(file.fileno())
        rename(draft, path)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path}: {error.strerror}. Finished runs are kept: "
        "free space, or close any program that has it open, and run the same study again."
    )


def _changes(old: dict[str, Any], new: dict[str, Any], after_upgrade: bool) -> Iterator[str]:
    if len(old["variants"]) != len(new["variants"]):
        yield f"it has {len(old['variants'])} variants, and this has {len(new['variants'])}"
    yield from _changed_keys("tolerance", old["tolerance"], new["tolerance"])
    for before, after in zip(old["variants"], new["variants"], strict=False):
        yield from _changed_keys(
            "", before | {"description": ""}, after | {"description": ""}, after_upgrade
        )
    for name in sorted(old["files"].keys() & new["files"].keys()):
        before, after = (each["files"][name].splitlines() for each in (old, new))
        if difference := list(difflib.unified_diff(before, after, n=0, lineterm=""))[2:]:
            yield from (f"{name} has changed:", *(f"  {line}" for line in difference))


def _changed_keys(key: str, before: Any, after: Any, after_upgrade: bool = False) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            is_table = isinstance(after.get(name), dict) and after[name]
            if name not in before and after_upgrade and not is_table:
                continue  # a setting that a later release added; repeating a run will tell
            yield from _changed_keys(
                f"{key}.{name}".lstrip("."), before.get(name), after.get(name), after_upgrade
            )
    elif before != after:
        yield f"{key} was {before!r:.70}, and is now {after!r:.70}"
