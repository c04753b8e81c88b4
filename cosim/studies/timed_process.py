"""A runner in a process of its own: nothing else can end a run that hangs in compiled code."""

import contextlib
import dataclasses
import faulthandler
import math
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cloudpickle
import psutil
from loky.backend import get_context

from cosim.base.errors import InputError
from cosim.base.garbage import IMPORTER, freeze_imports
from cosim.base.platforms import escape_unprintable
from cosim.base.stack_room import with_stack_room
from cosim.running.scenario_loading import Source, load_scenario
from cosim.studies.job import Job
from cosim.studies.job_files import Places
from cosim.studies.measures import Row
from cosim.studies.single_run import Runner, RunTimedOut, Task, unfinished_row

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)
GRACE_S = 1.0
"""For a late run to stop by itself at the end of a period, which saves starting a new process."""
MAX_WARM_UP_S = 120.0
"""A run's importing and compiling are not timed, or no new process might ever finish its first."""
STOPPED = "the study has been stopped. Run it again to resume."
_TICK_S = 0.05
_LONGEST_WAIT_S = 86_400.0  # the system's timers overflow at 25 days
_WARM_UP_CODE = (IMPORTER, str(Path("numba", "core", "dispatcher.py")))


class RunnerProcess:
    """Starts its process when needed, and a new one after a run that had to be killed."""

    def __init__(self, job: Job, child: "Child | None" = None) -> None:
        self._timeout_s = job.timeout_s
        try:
            self._job = cloudpickle.dumps(dataclasses.replace(job, files={}))
        except Exception as error:  # pickling raises many kinds
            raise InputError(
                f"a policy cannot be sent to a worker process ({error}). "
                "Name it as file.py:Class, or use one worker and no timeout."
            ) from error
        self._child = child
        self._is_closed = False
        self._lock = threading.Lock()

    def prepare(self, variant: int, places: Places) -> None:
        with self._lock:
            if self._is_closed:
                raise InputError(STOPPED)
            child = self._child = self._child or Child()
        if child.prepared.get(variant) != places:
            child.ask(("prepare", None if child.prepared else self._job, variant, places))
            child.prepared[variant] = places

    def run_each(self, tasks: Sequence[Task]) -> list[Row]:
        """With a timeout, it takes one at a time."""
        assert self._child is not None
        limit_s = math.inf if self._timeout_s is None else self._timeout_s + GRACE_S
        if rows := self._child.ask(("run", tasks), limit_s):
            return rows
        with self._lock:
            self._child.kill()
            self._child = None
        return [unfinished_row(*task, RunTimedOut(self._timeout_s)) for task in tasks]

    def close(self) -> None:
        """Any thread may call it. A run under way then raises."""
        with self._lock:
            self._is_closed = True
            if self._child is not None:
                self._child.kill()


class Child:
    """The parent's end of one process. That may load a scenario while it waits for its job."""

    def __init__(self, to_load: tuple[Source, Mapping[str, Any]] | None = None) -> None:
        self.prepared: dict[int, Places] = {}
        packed = None
        with contextlib.suppress(Exception):  # the job will say what cannot be sent
            packed = to_load and cloudpickle.dumps(to_load)
        # loky starts clean processes on every platform, and needs no `__main__` guard.
        context = get_context("loky")
        _allow_children()
        try:
            (self._calls, calls), (self._lifeline, lifeline) = context.Pipe(), context.Pipe()
            with calls, lifeline:
                self._process = context.Process(
                    target=_serve, args=(calls, lifeline, packed), env=ONE_THREAD, daemon=True
                )
                self._process.start()
        except OSError as error:
            raise InputError(
                f"a worker process could not start: {error.strerror}. Use fewer workers."
            ) from error

    def ask(self, call: tuple[Any, ...], limit_s: float = math.inf) -> Any:
        """The answer, or None if it takes too long."""
        deadline = time.monotonic() + limit_s
        try:
            self._calls.send(call)
            while not self._calls.poll():
                if (left_s := deadline - time.monotonic()) < 0:
                    return None
                both = [self._calls, self._lifeline]
                multiprocessing.connection.wait(both, min(left_s, _LONGEST_WAIT_S))
                while self._lifeline.poll():
                    deadline += self._lifeline.recv()
            answer = self._calls.recv()
        except (EOFError, OSError) as error:
            raise InputError(
                "a worker process died or could not start. Finished runs are kept: run the same "
                "study again, with one worker and no timeout if it recurs."
            ) from error
        if isinstance(answer, InputError):
            raise answer
        return answer

    def kill(self) -> None:
        if self._process.is_alive():
            _kill_with_descendants(self._process.pid)
        self._process.join()


def _allow_children() -> None:
    """`multiprocessing` lets no daemon start a process, and Dask's workers and ours are daemons."""
    multiprocessing.current_process().daemon = False


def _kill_with_descendants(pid: int) -> None:
    """A policy may be waiting for a solver that it started."""
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        for process in [*root.children(recursive=True), root]:
            with contextlib.suppress(psutil.Error):
                process.kill()


@with_stack_room
def _serve(calls: Connection, lifeline: Connection, to_load: bytes | None) -> None:
    """The child's main thread."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    escape_unprintable()
    _allow_children()
    freeze_imports()
    watch = _Watch(lifeline)
    threading.Thread(target=watch.keep, daemon=True).start()
    if to_load:
        # The parent reads the same, and reports what is wrong with it.
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            load_scenario(*cloudpickle.loads(to_load))
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            answer: list[Row] | InputError | None = None
            try:
                match calls.recv():
                    case "prepare", content, variant, places:
                        if content:
                            job = cloudpickle.loads(content)
                            runner = Runner(job)
                        runner.prepare(variant, places)
                    case "run", tasks:
                        with watch.timing(job.timeout_s):
                            answer = [runner.run(own, number, watch.check) for own, number in tasks]
            except InputError as error:
                answer = error
            with contextlib.suppress(OSError):
                print(end="", flush=True)  # what a policy printed, since this ends by a kill
            calls.send(answer)


class _Watch:
    """Times the child's runs, and ends the child when the parent is gone."""

    def __init__(self, lifeline: Connection) -> None:
        self._lifeline = lifeline
        self._timeout_s: float | None = None
        self._started = self._warm_up_s = 0.0

    @contextlib.contextmanager
    def timing(self, timeout_s: float | None) -> Iterator[None]:
        self._started, self._warm_up_s, self._timeout_s = time.monotonic(), 0.0, timeout_s
        if timeout_s is None or timeout_s > _LONGEST_WAIT_S:
            yield
            return
        # If the parent is killed while compiled code holds the interpreter, only this ends it.
        with Path(os.devnull).open("wb") as nowhere:
            last_s = timeout_s + MAX_WARM_UP_S + 10 * GRACE_S
            faulthandler.dump_traceback_later(last_s, exit=True, file=nowhere)
            try:
                yield
            finally:
                faulthandler.cancel_dump_traceback_later()

    def check(self, _done: int, _total: int) -> None:
        taken_s = time.monotonic() - self._started - self._warm_up_s
        if self._timeout_s is not None and taken_s > self._timeout_s:
            raise RunTimedOut(self._timeout_s)

    def keep(self) -> None:
        """The parent sends nothing, so the line stirs only when it dies.

        `os.getppid` would not tell: on Windows it never changes.
        """
        with contextlib.suppress(OSError):
            before = time.monotonic()
            while not self._lifeline.poll(_TICK_S):
                before, now = max(before, self._started), time.monotonic()
                if self._timeout_s and self._warm_up_s < MAX_WARM_UP_S and _is_warming_up():
                    self._warm_up_s += now - before
                    self._lifeline.send(now - before)
                before = now
        _kill_with_descendants(os.getpid())


def _is_warming_up() -> bool:
    top = sys._current_frames().get(threading.main_thread().ident or 0)
    return any(
        frame.f_code.co_filename.endswith(_WARM_UP_CODE) for frame, _ in traceback.walk_stack(top)
    )
