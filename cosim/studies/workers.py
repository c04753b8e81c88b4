"""Where a study's runs happen: in this process, in local processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import gc
import itertools
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from cosim.errors import InputError
from cosim.studies.job import Job
from cosim.studies.measures import Row
from cosim.studies.runner import Runner, adopt, run_shared

Task = tuple[int, int]
"""A variant and a run number."""
Workers = Callable[[Iterable[Task]], Iterator[Row]]
"""Gives each task's row as it finishes, in any order."""

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)
CONNECT_TIMEOUT_S = 10


def open_workers(
    job: Job, count: int | None, cluster: str | None
) -> contextlib.AbstractContextManager[Workers]:
    if cluster is not None:
        return _dask(job, cluster)
    import loky

    count = count or loky.cpu_count()
    if count > 1:
        return _processes(job, count)
    runner = Runner(job)
    return contextlib.nullcontext(lambda tasks: itertools.starmap(runner.run, tasks))


def _streamed(
    tasks: Iterable[Task], submit: Callable[[Task], Any], wait: Callable[..., Any], width: int
) -> Iterator[Row]:
    """Keeps `width` tasks under way, so that memory does not grow with the study."""
    waiting, running = iter(tasks), set[Any]()
    while running := running | {
        submit(task) for task in itertools.islice(waiting, width - len(running))
    }:
        done, running = wait(running, return_when="FIRST_COMPLETED")
        for future in done:
            yield future.result()


@contextlib.contextmanager
def _processes(job: Job, count: int) -> Iterator[Workers]:
    # loky starts clean processes, needs no `__main__` guard, and sends classes from notebooks.
    import loky

    token = uuid.uuid4().hex
    pool = loky.ProcessPoolExecutor(
        count, initializer=_start_process, initargs=(token, job, os.getpid()), env=ONE_THREAD
    )
    try:
        yield lambda tasks: _streamed(
            tasks,
            lambda task: pool.submit(run_shared, token, None, *task),
            concurrent.futures.wait,
            2 * count,
        )
    except loky.BrokenProcessPool as error:
        raise InputError(
            "a worker process died or could not start. Finished runs are kept: run the same study "
            "again, with one worker if it recurs."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _start_process(token: str, job: Job, parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    if os.getppid() == parent:
        threading.Thread(target=leave_with_parent, daemon=True).start()
    adopt(token, job)
    gc.freeze()  # or every full collection walks all that was imported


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

        try:
            yield lambda tasks: _streamed(
                tasks, submit, distributed.wait, 4 * max(len(client.nthreads()), 4)
            )
        except (distributed.KilledWorker, concurrent.futures.CancelledError, OSError) as error:
            raise InputError(
                f"the cluster at {address} failed ({error}). Finished runs are kept: "
                "run the same study again."
            ) from error
