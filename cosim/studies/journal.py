"""A study's folder: what it is a study of, and every run finished so far."""

import contextlib
import difflib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.studies.measures import Row

FORMAT = 1
DEFINITION, JOURNAL = "study.json", "journal.jsonl"
DRAFT_SUFFIX = ".draft"


class Journal:
    """A line a run, appended as it finishes. A line cut short by a crash is passed over."""

    def __init__(
        self, folder: Path | None, identity: dict[str, Any], versions: dict[str, str]
    ) -> None:
        self.rows: dict[tuple[int, int], Row] = {}
        self.versions = versions
        """Of the software that began the study."""
        self._folder = folder
        if folder is None:
            return
        if (folder / DEFINITION).exists():
            self._resume(folder, identity)
        elif folder.exists() and (
            not folder.is_dir() or any(each.suffix != DRAFT_SUFFIX for each in folder.iterdir())
        ):
            raise InputError(
                f"{folder} is in use, and not by a study. Choose a new or empty folder."
            )
        self._definition = {"format": FORMAT, "versions": versions, "identity": identity}

    def add(self, row: Row) -> None:
        self._keep(row)
        if self._folder is None:
            return
        # Only now, so that a study that cannot start leaves nothing to refuse the corrected one.
        if not (self._folder / DEFINITION).exists():
            replace_file(self._folder / DEFINITION, json.dumps(self._definition, indent=2))
        try:
            with (self._folder / JOURNAL).open("a", encoding="utf-8") as file:
                file.write(f"\n{json.dumps(row)}")
        except OSError as error:
            raise _cannot_write(self._folder / JOURNAL, error) from error

    def _keep(self, row: Row) -> None:
        self.rows[int(row["variant"]), int(row["run"])] = row  # type: ignore[arg-type]

    def _resume(self, folder: Path, identity: dict[str, Any]) -> None:
        stored = read_versioned(folder / DEFINITION)
        after_upgrade = stored["versions"] != self.versions
        if changes := list(
            _changes(stored["identity"], json.loads(json.dumps(identity)), after_upgrade)
        ):
            shown = "\n".join(f"  {line}" for line in list(dict.fromkeys(changes))[:30])
            raise InputError(
                f"{folder} holds a study of something else:\n{shown}\nUndo the change, or "
                "choose another folder."
            )
        self.versions = stored["versions"]
        if (folder / JOURNAL).exists():
            with (folder / JOURNAL).open("rb") as file:
                for line in file:
                    try:
                        row = json.loads(line)
                        if row["status"] != "interrupted":
                            self._keep(row)
                    except (ValueError, KeyError, TypeError):
                        continue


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
        draft.replace(path)
    except OSError as error:
        if draft.is_file():
            draft.unlink()
        raise _cannot_write(path, error) from error


def _cannot_write(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path}: {error.strerror}. Finished runs are kept: "
        "mend that, and run the same study again."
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
            if name not in before and after_upgrade and not isinstance(after[name], dict):
                continue  # a setting that a later release added; repeating a run will tell
            yield from _changed_keys(
                f"{key}.{name}".lstrip("."), before.get(name), after.get(name), after_upgrade
            )
    elif before != after:
        yield f"{key} was {before!r:.70}, and is now {after!r:.70}"
