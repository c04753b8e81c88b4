"""Where a worker finds a job's files as they were when the study began."""

import contextlib
import shutil
import tempfile
import threading
from pathlib import Path, PureWindowsPath

from loky.backend import resource_tracker

from cosim.base.errors import InputError

Places = dict[str, str]
"""By the path that a scenario names, the path to read."""


class JobFiles:
    """Copies a file only where it is missing, as on another machine, or has been changed."""

    def __init__(self, contents: dict[str, bytes], scratch: str | None = None) -> None:
        self._contents, self._scratch = contents, scratch
        self._folder: str | None = None
        self._stamps: dict[str, tuple[int, ...] | None] = {}
        self._copies: Places = {}
        self._lock = threading.Lock()

    def places(self) -> Places:
        with self._lock:
            for path in self._contents:
                if path not in self._copies and not self._is_intact(path):
                    self._copies[path] = self._copy(path)
            return {path: self._copies.get(path, path) for path in self._contents}

    def close(self) -> None:
        with self._lock:
            if self._folder is not None:
                shutil.rmtree(self._folder, ignore_errors=True)
                with contextlib.suppress(ValueError):
                    resource_tracker.unregister(self._folder, "folder")
            self._folder, self._copies = None, {}

    def _is_intact(self, path: str) -> bool:
        """A file that has been touched is not: a run may have read it halfway through."""
        try:
            found, content = Path(path).stat(), self._contents[path]
            stamp = found.st_size, found.st_mtime_ns, found.st_ino
            if path not in self._stamps:
                is_same = found.st_size == len(content) and Path(path).read_bytes() == content
                self._stamps[path] = stamp if is_same else None
        except OSError:
            return False
        return self._stamps[path] == stamp

    def _copy(self, path: str) -> str:
        try:
            if self._folder is None:
                self._folder = tempfile.mkdtemp(prefix="cosim-study-", dir=self._scratch)
                # A process of loky's removes it if this one is killed. It refuses some names.
                with contextlib.suppress(ValueError):
                    resource_tracker.register(self._folder, "folder")
            copy = Path(self._folder, str(len(self._copies)), file_name(path))
            copy.parent.mkdir(exist_ok=True)
            copy.write_bytes(self._contents[path])
        except OSError as error:
            raise InputError(
                f"a worker cannot keep a copy of {path}: {error.strerror}. "
                "Free space in its temporary folder, and run the same study again."
            ) from error
        return str(copy)


def file_name(path: str) -> str:
    """Of a path that may be another platform's."""
    return PureWindowsPath(path).name
