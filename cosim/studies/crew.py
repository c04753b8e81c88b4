"""Shares a study's runs among the cores of this machine."""

import collections
import queue
import threading
import time
from collections.abc import Iterable, Iterator, Sequence

from cosim.base.errors import InputError
from cosim.studies.job import Job
from cosim.studies.job_files import JobFiles, Places
from cosim.studies.measures import Row
from cosim.studies.single_run import Runner, Task, carry_out
from cosim.studies.timed_process import STOPPED, Child, RunnerProcess

BATCH_S = 0.25
"""Runs are handed out for about this long at a time, since messages would slow small ones."""
ALONE_S = 2.0
"""A study that this process finishes so soon would be over before another had started."""
WAKE_S = 0.5  # on Windows, Ctrl-C ends no wait


class Crew:
    """A thread attends to each worker, so that one can be killed while the others go on.

    This process is one of the workers, unless a run may have to be killed, or a user's code could
    bring it down. `started` are processes that are already on their way.
    """

    def __init__(self, job: Job, files: JobFiles, count: int, started: list[Child]) -> None:
        self._files, self._count = files, count
        self._batch_s = BATCH_S if job.timeout_s is None else 0.0
        joins = job.timeout_s is None and job.is_built_in
        self._idle: list[tuple[_RunnerHere | RunnerProcess, float]] = []
        if joins:
            self._idle.append((_RunnerHere(job), 0.0))
        while len(self._idle) < count:
            child = started.pop() if started else None
            self._idle.append((RunnerProcess(job, child), ALONE_S if joins and not child else 0.0))
        self._runners = [runner for runner, _ in self._idle]
        self._threads: list[threading.Thread] = []
        self._waiting = collections.deque[Task]()
        self._done = queue.SimpleQueue[list[Row] | BaseException]()
        self._changed, self._is_closed = threading.Condition(), False

    def rows(self, tasks: Iterable[Task]) -> Iterator[Row]:
        """Each task's row as it finishes, in any order."""
        with self._changed:
            self._waiting.extend(tasks)
            left = len(self._waiting)
            self._changed.notify_all()
        while self._idle and len(self._threads) < left:
            thread = threading.Thread(target=self._attend, args=self._idle.pop(0))
            thread.start()
            self._threads.append(thread)
        while left:
            try:
                done = self._done.get(timeout=WAKE_S)
            except queue.Empty:
                continue
            if isinstance(done, BaseException):
                raise done
            left -= len(done)
            yield from done

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for runner in self._runners:
            runner.close()
        for thread in self._threads:
            thread.join()

    def _attend(self, runner: "_RunnerHere | RunnerProcess", delay_s: float) -> None:
        try:
            with self._changed:
                self._changed.wait_for(lambda: self._is_closed, delay_s)
            size = 1
            while upcoming := self._upcoming():
                # A worker takes no run before it is ready, since another may be done with it first.
                carry_out(runner, self._files, [upcoming], only_prepare=True)
                if tasks := self._take(size):
                    started = time.monotonic()
                    self._done.put(carry_out(runner, self._files, tasks))
                    each_s = max(time.monotonic() - started, 1e-3) / len(tasks)
                    size = min(max(int(self._batch_s / each_s), 1), 2 * size)
        except BaseException as error:
            self._done.put(error)

    def _upcoming(self) -> Task | None:
        """Waits for a task, and leaves it where it is. None when the study is over."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or self._waiting)
            return None if self._is_closed else self._waiting[0]

    def _take(self, size: int) -> list[Task]:
        """Fewer towards the end, so that all finish together."""
        with self._changed:
            fair = -(-len(self._waiting) // (2 * self._count))
            return [self._waiting.popleft() for _ in range(min(size, fair))]


class _RunnerHere:
    """A runner in a thread of this process, which stops at the end of a period when closed."""

    def __init__(self, job: Job) -> None:
        self._job, self._is_closed = job, False
        self._runner: Runner | None = None

    def prepare(self, variant: int, places: Places) -> None:
        self._runner = self._runner or Runner(self._job)  # HiGHS is set up for each thread
        self._runner.prepare(variant, places)

    def run_each(self, tasks: Sequence[Task]) -> list[Row]:
        assert self._runner is not None
        rows = []
        for task in tasks:
            rows.append(self._runner.run(*task, self._check))
            self._check()
        return rows

    def close(self) -> None:
        self._is_closed = True

    def _check(self, *_progress: int) -> None:
        if self._is_closed:
            raise InputError(STOPPED)
