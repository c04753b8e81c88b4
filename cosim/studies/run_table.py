"""Gives a study's runs as a table, carrying out those that its journal lacks."""

import math
from collections.abc import Callable, Sequence

import pandas as pd

from cosim.base.errors import InputError
from cosim.studies.job import Definition
from cosim.studies.journal import Journal, software
from cosim.studies.single_run import Task
from cosim.studies.workers import Workers
from cosim.world.simulation import Progress


class Ledger:
    """Workers start only when a run is missing."""

    def __init__(
        self,
        definition: Definition,
        journal: Journal,
        start_workers: Callable[[], Workers],
        progress: Progress | None,
        total: int,
    ) -> None:
        self.definition = definition
        self._journal = journal
        self._progress = progress
        self._total = total
        self._start_workers = start_workers
        self._workers: Workers | None = None

    def table(self, variants: Sequence[int], numbers: range) -> pd.DataFrame:
        rows = self._journal.rows
        tasks = [(variant, number) for number in numbers for variant in variants]
        missing = [task for task in tasks if task not in rows]
        self._total = max(self._total, len(rows) + len(missing))
        for row in self._started()(missing) if missing else ():
            self._journal.add(row)
            if self._progress:
                self._progress(len(rows), self._total)
        settings, seed = self.definition.settings, self.definition.resolved[0]["seed"]
        head = [
            {
                "run": run,
                "variant": variant,
                **settings[variant],
                "seed": seed,
                "status": "",
                "error": "",
            }
            for variant, run in tasks
        ]
        return pd.DataFrame(
            [first | rows[task] for first, task in zip(head, tasks, strict=True)]
        ).apply(_numeric_if_empty)

    def _started(self) -> Workers:
        if self._workers is None:
            self._workers = self._start_workers()
            self._check_same_answers(self._workers)
        return self._workers

    def _check_same_answers(self, workers: Workers) -> None:
        """Other software may extend a study only if it repeats the first run of each variant."""
        rows, began = self._journal.rows, self._journal.versions
        firsts: list[Task] = [task for task in rows if task[1] == 0] if began != software() else []
        for again in workers(firsts):
            if again["status"] == "interrupted":
                raise InputError(
                    f"a stored run could not be repeated to check this software ({again['error']})."
                    " Allow it more time or memory, or choose another folder."
                )
            before = rows[again["variant"], again["run"]]  # type: ignore[index]
            if not all(_is_same(again.get(key), value) for key, value in before.items()):
                changed = ", ".join(
                    f"{name} {number}"
                    for name, number in began.items()
                    if software().get(name) != number
                )
                raise InputError(
                    f"the stored runs were made with {changed or 'another build'}, and this "
                    "software gives other numbers. Choose another folder."
                )


def _is_same(one: object, other: object) -> bool:
    """To rounding, since a sum in another order changes its last digits."""
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-9)
    return one == other


def _numeric_if_empty(column: pd.Series) -> pd.Series:
    return column.astype(float) if column.isna().all() else column
