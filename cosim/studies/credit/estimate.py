"""A fleet's effective load-carrying capability."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import loky
import numpy as np
from scipy import special

from cosim.base.errors import InputError
from cosim.base.timeline import DAY_MS
from cosim.results.notes import file_notes, scenario_notes
from cosim.running.scenario_loading import Source, load_scenario
from cosim.studies.credit.days import Day, DayResult, simulate_day
from cosim.studies.credit.screening import MOST_RUNS_A_BATCH, Batch, Screening
from cosim.world.inputs import Inputs, read_inputs

PILOT_DAYS = (12, 24)
"""They teach the profile and find the neighbourhood of the credit, and do not count."""
LEAST_DAYS = 100
"""Fewer would not show how the errors spread."""


@dataclass(frozen=True, kw_only=True)
class CapacityCredit:
    """The constant load that the agents let the units carry, with its confidence interval."""

    mw: float
    low_mw: float
    high_mw: float
    energy_not_served_mwh: float
    """What it holds equal: the exact mean of a run with no agents and no added load."""
    days: int
    """How many were simulated, apart from those that warm them up."""
    plain_runs: float
    """About how many paired whole runs would know the credit as well, if given the added load."""
    notes: tuple[str, ...]


def capacity_credit(
    scenario: Source,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    precision: float = 0.05,
    confidence: float = 0.95,
    max_days: int = 2000,
    warm_up_days: int = 1,
    workers: int | None = None,
) -> CapacityCredit:
    """The constant load that can be added, with all the scenario's agents, for the same expected
    energy not served as without either.

    It simulates days at risk until the interval is within `precision` of the credit, as a share
    of it, or until about `max_days`. The answer does not depend on `workers`.
    """
    for name, value, is_valid, remedy in (
        ("precision", precision, 0 < precision < 1, "a share between 0 and 1"),
        ("confidence", confidence, 0 < confidence < 1, "a share between 0 and 1"),
        ("max_days", max_days, max_days >= 10, "10 or more"),
        ("warm_up_days", warm_up_days, warm_up_days in range(1, 8), "a whole number from 1 to 7"),
        ("workers", workers, workers is None or workers >= 1, "1 or more"),
    ):
        if not is_valid:
            raise InputError(f"{name} is {value!r}. Give {remedy}.")
    changes = {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    inputs = read_inputs(load_scenario(scenario, changes))
    _check(inputs)
    screening = Screening(inputs, int(warm_up_days))
    if screening.level_mwh <= 0:
        raise InputError(
            "the units never lose load without the agents, so there is no level to hold. "
            "Give them failures, or raise base_load.peak_kw."
        )
    if screening.level_h * MOST_RUNS_A_BATCH < LEAST_DAYS:
        raise InputError(
            f"the units lose load for only {screening.level_h:.2g} h in a run, too seldom to find "
            "days at risk. Lengthen time.days, or raise base_load.peak_kw."
        )
    with _workers(inputs, workers) as run:
        first, second = (min(days, max_days) for days in PILOT_DAYS)
        screening.batch(first, 0.0, run)
        added_mw = screening.batch(second, screening.profile_credit_mw(), run).credit_mw
        batches: list[Batch] = []
        asked, days = 0, min(LEAST_DAYS, max_days)
        while days > 0:
            batches.append(screening.batch(days, added_mw, run))
            asked += days
            added_mw, half_mw, plain_runs = _pooled(batches, confidence)
            excess = half_mw / max(precision * abs(added_mw), 1e-300)
            wanted = asked * (min(excess, 2) ** 2 * 1.1 - 1) if excess > 1 else 0
            days = min(int(np.ceil(wanted)), max_days - asked)
    if sum(batch.simulated for batch in batches) < 3:
        raise InputError("hardly a day at risk was found. Raise max_days, or lengthen time.days.")
    return CapacityCredit(
        mw=added_mw,
        low_mw=added_mw - half_mw,
        high_mw=added_mw + half_mw,
        energy_not_served_mwh=screening.level_mwh,
        days=screening.days,
        plain_runs=plain_runs,
        notes=tuple(_notes(inputs, screening, excess > 1)),
    )


def _pooled(batches: list[Batch], confidence: float) -> tuple[float, float, float]:
    """The credit, the half-width of its interval, and the plain runs that it is worth."""
    weights = np.array([batch.days for batch in batches]) / sum(batch.days for batch in batches)
    parts = weights**2 * [batch.variance_mw2 for batch in batches]
    credit_mw = float(weights @ [batch.credit_mw for batch in batches])
    if parts.sum() <= (1e-9 * credit_mw) ** 2:
        return credit_mw, 0.0, np.inf
    degrees = parts.sum() ** 2 / (parts**2 / [max(batch.degrees, 1) for batch in batches]).sum()
    half_mw = special.stdtrit(degrees, (1 + confidence) / 2) * np.sqrt(parts.sum())
    plain_runs = weights @ [batch.plain_variance_mw2 for batch in batches] / parts.sum()
    return credit_mw, float(half_mw), float(plain_runs)


def _check(inputs: Inputs) -> None:
    scenario = inputs.scenario
    if inputs.generators is None:
        raise InputError("a capacity credit needs [units]. The scenario adequacy has some.")
    if scenario.grid:
        raise InputError(
            "a capacity credit is found on one copper plate, where a convolution is exact. "
            "Remove [grid], and give the units count and capacity_mw."
        )
    if not (scenario.aggregators or scenario.stations):
        raise InputError("there is nothing to credit. Add an aggregator or a station.")
    for name in inputs.logs:
        raise InputError(
            f"aggregators.{name}.log: a credit needs each day many times over, and a log has it "
            "once. Make a fleet of it with `cosim calibrate`."
        )
    for name in (name for name, site in scenario.aggregators.items() if site.battery):
        raise InputError(
            f"aggregators.{name}.battery: its charge may hang on any earlier day, and a credit "
            "simulates days apart. Remove it, or compare whole runs with `cosim study`."
        )
    if DAY_MS % inputs.timeline.step_ms:
        raise InputError("time.step_minutes: a credit goes by days. Use a step that divides one.")


def _notes(inputs: Inputs, screening: Screening, is_rough: bool) -> Iterator[str]:
    if screening.audit_violations:
        yield "The audit failed: do not use these figures."
    if is_rough:
        yield "The interval is wider than the precision asked for. Raise max_days."
    if screening.highest_mw > screening.most_mw * (1 + 1e-6):
        yield "The agents drew more than was allowed for, so some days at risk were not looked at."
    for name, fleets in inputs.fleets.items():
        for key in (key for key, fleet in fleets.items() if fleet.past.soc is not None):
            yield f"{name}.{key}: every day's warm-up starts from past.soc, as the run does."
    yield from file_notes(inputs) + scenario_notes(inputs.scenario)


@contextlib.contextmanager
def _workers(
    inputs: Inputs, count: int | None
) -> Iterator[Callable[[list[Day]], Iterable[DayResult]]]:
    if (count := count or loky.cpu_count()) == 1:
        yield functools.partial(map, functools.partial(simulate_day, inputs))
        return
    pool = loky.ProcessPoolExecutor(count, initializer=_host, initargs=(inputs,))
    try:
        yield functools.partial(pool.map, _simulate_hosted)
    finally:
        pool.shutdown(kill_workers=True)


_hosted: list[Inputs] = []


def _host(inputs: Inputs) -> None:
    _hosted.append(inputs)


def _simulate_hosted(day: Day) -> DayResult:
    return simulate_day(_hosted[-1], day)
