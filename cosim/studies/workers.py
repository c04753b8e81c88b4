"""Where a study's runs happen: in this process, in local processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import itertools
import queue
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import loky

from cosim.base.errors import InputError
from cosim.running.scenario_loading import Source
from cosim.studies.crew import Crew
from cosim.studies.job import Job
from cosim.studies.job_files import JobFiles
from cosim.studies.measures import Row
from cosim.studies.single_run import Runner, Task, carry_out
from cosim.studies.timed_process import Child, RunnerProcess

Workers = Callable[[Iterable[Task]], Iterator[Row]]
"""Gives each task's row as it finishes, in any order."""

CONNECT_TIMEOUT_S = 10
RECOUNT_S = 0.5
LONG_STUDY_RUNS = 100

# A cluster's worker has several threads, and simulations share caches that are not made for that.
_one_at_a_time = threading.Lock()
_hosted: dict[tuple[str, int], tuple[Runner | RunnerProcess, JobFiles]] = {}


@contextlib.contextmanager
def head_start(
    source: Source, overrides: Mapping[str, Any], runs: int, count: int | None
) -> Iterator[list[Child]]:
    """For a long study, processes that load the scenario's libraries while this one does."""
    started: list[Child] = []
    try:
        for _ in range((count or loky.cpu_count()) - 1 if runs >= LONG_STUDY_RUNS else 0):
            started.append(Child(to_load=(source, overrides)))
        yield started
    finally:
        for child in started:
            child.kill()


def open_workers(
    job: Job, count: int | None, cluster: str | None, started: list[Child] | None = None
) -> contextlib.AbstractContextManager[Workers]:
    """The processes that it uses of `started` are taken from that list."""
    if cluster is not None:
        return _dask(job, cluster)
    count = count or loky.cpu_count()
    if count == 1 and job.timeout_s is None:
        return _here(job)
    return _processes(job, count, started or [])


def _streamed(
    tasks: Iterable[Task], submit: Callable[[Task], Any], width: Callable[[], int]
) -> Iterator[Row]:
    """Keeps `width()` tasks under way, so that memory does not grow with the study."""
    waiting, running, done = iter(tasks), set[Any](), queue.SimpleQueue[Any]()
    recount_at = 0.0
    while True:
        if time.monotonic() >= recount_at:
            most, recount_at = width(), time.monotonic() + RECOUNT_S
        for task in itertools.islice(waiting, max(most - len(running), 0)):
            running.add(future := submit(task))
            future.add_done_callback(done.put)
        if not running:
            return
        try:
            future = done.get(timeout=RECOUNT_S)  # on Windows, Ctrl-C ends no wait
        except queue.Empty:
            continue
        running.remove(future)
        yield future.result()


@contextlib.contextmanager
def _here(job: Job) -> Iterator[Workers]:
    runner = Runner(job)
    with contextlib.closing(JobFiles(job.files)) as files:
        yield lambda tasks: (carry_out(runner, files, [task])[0] for task in tasks)


@contextlib.contextmanager
def _processes(job: Job, count: int, started: list[Child]) -> Iterator[Workers]:
    with (
        contextlib.closing(JobFiles(job.files)) as files,
        contextlib.closing(Crew(job, files, count, started)) as crew,
    ):
        yield crew.rows


@contextlib.contextmanager
def _dask(job: Job, address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a cluster needs the extra [dask]. Install it with: pip install distributed"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). "
            "Start `dask scheduler`, and give its address."
        ) from None
    with client:
        token = uuid.uuid4().hex
        # A task, not scattered data, so that the scheduler can make it again if its worker dies.
        shipped = client.submit(lambda: job, key=f"job-{token}")

        def submit(task: Task) -> Any:
            return client.submit(run_shared, token, shipped, *task, pure=False)

        def width() -> int:
            if client.status != "running":
                raise ConnectionError("the scheduler has gone")
            return 4 * max(sum(client.nthreads().values()), 4)

        try:
            yield lambda tasks: _streamed(tasks, submit, width)
        except (distributed.KilledWorker, concurrent.futures.CancelledError, OSError) as error:
            raise InputError(
                f"the cluster at {address} failed ({error}). Finished runs are kept: "
                "run the same study again."
            ) from error
        finally:
            with contextlib.suppress(Exception):  # a worker that is not reached does it later
                if client.status == "running":
                    client.run(
                        _release, token, on_error="ignore", callback_timeout=CONNECT_TIMEOUT_S
                    )


def run_shared(token: str, job: Job, variant: int, number: int) -> Row:
    """Runs on a cluster's worker, which keeps a runner for as long as it has the job.

    Dask drops the job when its client goes, even by a kill.
    """
    from distributed import get_worker

    key = token, id(job)
    with _one_at_a_time:
        if not (hosted := _hosted.get(key)):
            runner = Runner(job) if job.timeout_s is None else RunnerProcess(job)
            files = JobFiles(job.files, get_worker().local_directory)
            hosted = _hosted[key] = runner, files
            weakref.finalize(job, _close, key)
        try:
            return carry_out(*hosted, [(variant, number)])[0]
        finally:
            if key not in _hosted:  # released meanwhile, and this run may have made new copies
                hosted[1].close()


def _release(token: str) -> None:
    for key in [key for key in list(_hosted) if key[0] == token]:
        _close(key)


def _close(key: tuple[str, int]) -> None:
    for each in _hosted.pop(key, ()):
        if not isinstance(each, Runner):
            each.close()
