"""Carries out runs in a worker, which does the shared work only once."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

import highspy

from cosim.base.errors import InputError
from cosim.results.summary import versions
from cosim.running.runs import simulate
from cosim.running.scenario_loading import load_scenario
from cosim.studies.job import Job, map_files
from cosim.studies.job_files import JobFiles, Places
from cosim.studies.measures import Row, measure
from cosim.world.inputs import Inputs, read_inputs
from cosim.world.simulation import Progress

Task = tuple[int, int]
"""A variant and a run number."""


class RunTimedOut(Exception):
    """A run took longer than the study allows. Its argument is the seconds allowed."""

    def __str__(self) -> str:
        return f"it took more than {self.args[0]:g} s"


class Worker(Protocol):
    def prepare(self, variant: int, places: Places) -> None: ...

    def run_each(self, tasks: Sequence[Task]) -> list[Row]: ...


def carry_out(
    worker: Worker, files: JobFiles, tasks: Sequence[Task], only_prepare: bool = False
) -> list[Row]:
    """Runs that may have read a file while it was being changed are done again, on a copy."""
    while True:
        places = files.places()
        try:
            for variant in dict.fromkeys(variant for variant, _ in tasks):
                worker.prepare(variant, places)
            rows = [] if only_prepare else worker.run_each(tasks)
        except InputError:
            if files.places() == places:
                raise
        if files.places() == places:
            return rows


class Runner:
    def __init__(self, job: Job) -> None:
        if (own := versions()["v2g-cosim"]) != job.version:
            raise InputError(
                f"a worker has v2g-cosim {own}, and this process {job.version}. "
                "Install one version."
            )
        _limit_highs_threads()
        # Not the job itself: a cluster's worker cleans up when nothing holds that.
        self._scenarios, self._tolerance = job.scenarios, job.tolerance
        self._places: Places = {}
        self._inputs: dict[int, Inputs] = {}

    def prepare(self, variant: int, places: Places) -> None:
        """Reads what a variant's runs share, unless it has. This raises if none could start."""
        if places != self._places:
            self._places, self._inputs = places, {}
        if variant not in self._inputs:
            table = map_files(self._scenarios[variant], places.__getitem__)
            try:
                self._inputs[variant] = read_inputs(load_scenario(table))
            except InputError as error:
                raise InputError(self._without_folders(str(error))) from None

    def run(self, variant: int, number: int, progress: Progress | None = None) -> Row:
        """A run that raises gives a row too."""
        inputs = self._inputs[variant]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the audit failed")  # the row counts violations
                simulation, checks, _ = simulate(inputs, number, progress)
            figures = measure(simulation, checks, self._tolerance)
            return {"variant": variant, "run": number, "status": "ok", **figures}
        except Exception as error:
            row = unfinished_row(variant, number, error)
            return row | {"error": self._without_folders(str(row["error"]))}

    def run_each(self, tasks: Sequence[Task]) -> list[Row]:
        return [self.run(*task) for task in tasks]

    def _without_folders(self, message: str) -> str:
        """So that the text does not depend on the machine."""
        for place in self._places.values():
            for form in (str(Path(place).resolve()), place):
                message = message.replace(form, Path(place).name)
        return message


def unfinished_row(variant: int, number: int, error: Exception) -> Row:
    return {
        "variant": variant,
        "run": number,
        "status": "interrupted" if _is_the_machines(error) else "failed",
        "error": f"{type(error).__name__}: {error}",
    }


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
