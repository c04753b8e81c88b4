"""Runs a study: to a number of runs or a precision, and on to a target if there is one."""

import contextlib
import math
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.base.errors import InputError
from cosim.base.limits import MAX_RUNS
from cosim.results.grid import element_tables
from cosim.results.summary import as_json, versions
from cosim.running.scenario_loading import Source
from cosim.studies.grid_text import limiting_elements, telling_variant
from cosim.studies.indices import find_index
from cosim.studies.job import Definition, define
from cosim.studies.journal import FORMAT, Journal, claimed
from cosim.studies.result import Study, by_variant, estimate_tables, finished_runs
from cosim.studies.run_table import Ledger
from cosim.studies.saving import write_study
from cosim.studies.search import check_largest, read_goals, search
from cosim.studies.workers import Workers, head_start, open_workers
from cosim.world.simulation import Progress

FIRST_LOOK = 50
LOOK_GROWTH = 1.25


def study(
    scenario: Source,
    *,
    runs: int,
    seed: int | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    precision: Mapping[str, float] | None = None,
    target: Mapping[str, float | str] | None = None,
    largest: bool = False,
    confidence: float = 0.95,
    tolerance: float = 0.01,
    timeout_s: float | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Study:
    """Runs every combination of the `vary` values on the same `runs` random days.

    `precision` (half-widths by index) stops it early. `target` (by index, a value, ">=X" or "<=X")
    finds the first variant that meets them, or the `largest` value of the one varied key, and
    confirms it on fresh days. A plan counts as delivered within `tolerance` of itself. With `out`,
    runs are kept there as they finish, and reused.
    """
    started = time.perf_counter()
    _check_options(runs, precision or {}, confidence, tolerance, timeout_s, workers, cluster)
    goals = read_goals(target or {})
    changes = {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    folder = None if out is None else Path(out)
    with contextlib.ExitStack() as stack:
        local_runs = 0 if cluster else runs
        early = stack.enter_context(head_start(scenario, changes, local_runs, workers))
        definition = define(scenario, changes, vary or {}, tolerance, timeout_s)
        variants = definition.settings
        if largest:
            check_largest(vary or {}, goals)
        if runs * len(variants) > MAX_RUNS:
            raise InputError(
                f"{runs:,} runs of {len(variants)} variants are more than {MAX_RUNS:,}. Use fewer."
            )
        if folder is not None:
            stack.enter_context(claimed(folder))
        journal = Journal(folder, definition.identity)
        found = set(journal.rows)
        if folder and journal.is_resumed and runs < (finished := finished_runs(folder)):
            raise InputError(
                f"{out} holds a finished study of {finished:,} runs. "
                "Ask for as many or more, or choose another folder."
            )
        working = stack.enter_context(contextlib.ExitStack())

        def start_workers() -> Workers:
            return working.enter_context(open_workers(definition.job, workers, cluster, early))

        ledger = Ledger(definition, journal, start_workers, progress, runs * len(variants))
        everyone = range(len(variants))
        if precision or target:  # so that a misspelt index stops it now, and not at the end
            first = ledger.table(everyone, range(min(runs, 5)))
            if (first.status == "ok").any():
                for name in (*(precision or {}), *goals):
                    find_index(name, first)
        for count in _looks(runs) if precision else [runs]:
            table = ledger.table(everyone, range(count))
            is_precise = _is_precise(table, variants, precision, confidence) if precision else False
            if is_precise:
                break
        tables = {"runs": table, **estimate_tables(table, variants, confidence)}
        outcome = search(ledger, tables, goals, count, confidence, largest) if goals else None
        working.close()

        all_runs = pd.concat([tables[name] for name in ("runs", "confirmation") if name in tables])
        summary = {
            "format": FORMAT,
            "kind": "study",
            "versions": versions(),
            "seed": definition.resolved[0]["seed"],
            "scenario": definition.resolved[0],
            "variants": variants,
            "variant_scenarios": definition.resolved[1:],
            "notes": definition.notes,
            "runs": count,
            "runs_reused": len(found & set(zip(all_runs.variant, all_runs.run, strict=True))),
            "runs_failed": int((all_runs.status != "ok").sum()),
            "confidence": confidence,
            "tolerance": tolerance,
            "precision": {"asked": dict(precision), "reached": is_precise} if precision else None,
            "target": outcome,
            "audit": {"violations": int(all_runs.get("audit_violations", pd.Series()).sum())},
            "solver": {"fallbacks": int(all_runs.get("solver_fallbacks", pd.Series()).sum())},
            "timing": {"elapsed_s": time.perf_counter() - started},
        }
        began = {"format": FORMAT, "versions": journal.versions, "identity": definition.identity}
        result = Study(as_json(summary), tables, _definition=began)
        tables |= _network_tables(result, definition)
        if folder is not None:
            write_study(result, folder)
    return result


def _network_tables(study: Study, definition: Definition) -> dict[str, pd.DataFrame]:
    """The buses and branches on which the report draws what limits first."""
    if not limiting_elements(study, variant := telling_variant(study))[0]:
        return {}
    from grids.limits import Limits
    from grids.loading import load_grid

    own = definition.job.scenarios[variant]["grid"]
    bounds = (own.get(key) for key in ("min_voltage_pu", "max_voltage_pu", "max_loading_percent"))
    grid = load_grid(own["network"])
    return element_tables(grid, Limits(grid, *bounds))


def _looks(runs: int) -> list[int]:
    """The numbers of runs at which precision is judged. They depend on nothing else."""
    counts = [FIRST_LOOK]
    while counts[-1] < runs:
        counts.append(math.ceil(counts[-1] * LOOK_GROWTH))
    return [*counts[:-1], runs]


def _is_precise(
    table: pd.DataFrame,
    variants: list[dict[str, Any]],
    precision: Mapping[str, float],
    confidence: float,
) -> bool:
    if not (table.status == "ok").any():
        return False
    for name, half_width in precision.items():
        index = find_index(name, table)
        for _, runs in by_variant(table, variants):
            value, low, high = index.estimate(runs, confidence)
            if not (value - low <= half_width and high - value <= half_width):
                return False
    return True


def _check_options(
    runs: int,
    precision: Mapping[str, float],
    confidence: float,
    tolerance: float,
    timeout_s: float | None,
    workers: int | None,
    cluster: str | None,
) -> None:
    faults = []
    if not (hasattr(runs, "__index__") and 1 <= runs <= MAX_RUNS):
        faults.append(f"runs is {runs!r}. Give a whole number from 1 to {MAX_RUNS:,}.")
    if not 0.5 <= confidence < 1:
        faults.append(f"confidence is {confidence!r}. Give a share from 0.5 up to 1, such as 0.95.")
    if not 0 <= tolerance < 1:
        faults.append(f"tolerance is {tolerance!r}. Give a share of the plan, such as 0.01.")
    if not all(each > 0 for each in precision.values()):
        faults.append(f"precision is {dict(precision)}. Give half-widths above 0.")
    if timeout_s is not None and not timeout_s > 0:
        faults.append(f"the timeout is {timeout_s!r}. Give seconds above 0.")
    if workers is not None and workers < 1:
        faults.append(f"workers is {workers!r}. Give 1 or more.")
    if workers is not None and cluster is not None:
        faults.append("workers and a cluster exclude each other. Give one.")
    if faults:
        raise InputError("\n".join(faults))
