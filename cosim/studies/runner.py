"""Carries out runs in a worker, which does the shared work only once."""

import tempfile
import threading
import time
import warnings
from pathlib import Path

import highspy

from cosim.errors import InputError
from cosim.results.summary import versions
from cosim.running import simulate
from cosim.scenario.loading import load_scenario
from cosim.studies.job import Job, map_files
from cosim.studies.measures import Row, measure
from cosim.world.inputs import Inputs, read_inputs

# A cluster's worker has several threads, and simulations share caches that are not made for that.
_one_at_a_time = threading.Lock()
_runners: dict[str, "Runner"] = {}


class RunTimedOut(Exception):
    """A run took longer than the study allows."""


class Runner:
    def __init__(self, job: Job) -> None:
        if (own := versions()["v2g-cosim"]) != job.version:
            raise InputError(
                f"a worker has v2g-cosim {own}, and this process {job.version}. "
                "Install one version."
            )
        _limit_highs_threads()
        self._job = job
        self._folder = tempfile.TemporaryDirectory(prefix="cosim-study-")
        self._copies: dict[str, str] = {}
        for number, (path, content) in enumerate(job.files.items()):
            copy = Path(self._folder.name, str(number), Path(path).name)
            copy.parent.mkdir()
            copy.write_bytes(content)
            self._copies[path] = str(copy)
        self._inputs: dict[int, Inputs] = {}

    def run(self, variant: int, number: int) -> Row:
        """A run that raises gives a row too. Only a study that cannot start at all raises."""
        if variant not in self._inputs:
            table = map_files(self._job.scenarios[variant], self._copies.__getitem__)
            try:
                self._inputs[variant] = read_inputs(load_scenario(table))
            except InputError as error:
                raise InputError(self._without_folders(str(error))) from None
        head: Row = {"variant": variant, "run": number}
        timeout_s, started = self._job.timeout_s, time.monotonic()

        def watch_clock(_done: int, _total: int) -> None:
            if timeout_s is not None and time.monotonic() - started > timeout_s:
                raise RunTimedOut(f"it took more than {timeout_s:g} s")

        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the audit failed")  # the row counts violations
                simulation, checks, _ = simulate(self._inputs[variant], number, watch_clock)
            return head | {"status": "ok"} | measure(simulation, checks, self._job.tolerance)
        except Exception as error:
            status = "interrupted" if _is_the_machines(error) else "failed"
            return head | {
                "status": status,
                "error": self._without_folders(f"{type(error).__name__}: {error}"),
            }

    def _without_folders(self, message: str) -> str:
        """So that the text does not depend on the machine."""
        for copy in self._copies.values():
            for form in (str(Path(copy).resolve()), copy):
                message = message.replace(form, Path(copy).name)
        return message


def run_shared(token: str, job: Job | None, variant: int, number: int) -> Row:
    """Runs with this process's runner for `token`. `job` is needed only the first time."""
    with _one_at_a_time:
        if token not in _runners:
            assert job is not None
            adopt(token, job)
        return _runners[token].run(variant, number)


def adopt(token: str, job: Job) -> None:
    for old in list(_runners)[:-3]:
        del _runners[old]
    _runners[token] = Runner(job)


def _limit_highs_threads() -> None:
    """HiGHS keeps the thread count of a process's first solve, and ignores a later wish."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addVar(0, 1)
    highs.run()


def _is_the_machines(error: BaseException | None) -> bool:
    """Whether trying again could end otherwise."""
    while error is not None:
        if isinstance(error, RunTimedOut | MemoryError | OSError):
            return True
        error = error.__cause__
    return False
