"""Runs a scenario, or replays a log."""

import contextlib
import functools
import os
import time
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from numba.core.event import install_timer
from threadpoolctl import ThreadpoolController

from cosim.audit import audit
from cosim.base.errors import InputError
from cosim.readers.money import currency_of
from cosim.running.result import Result, result_of
from cosim.running.scenario_loading import Source, load_scenario
from cosim.scenario.schema import Scenario
from cosim.world.inputs import Inputs, read_inputs
from cosim.world.simulation import Progress, Simulation


def run(
    scenario: Source = "city",
    *,
    seed: int | None = None,
    run: int = 0,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Simulates a scenario: a built-in name, a TOML file, a dictionary or a loaded scenario.

    `run` picks one of the seed's random days, as a study numbers them. `overrides` maps dotted keys
    to values. `progress` is told the periods done and in all.
    """
    if not hasattr(run, "__index__") or run < 0:
        raise InputError(f"run is {run!r}. Give a run's number, from 0.")
    changes = {**(overrides or {}), **({} if seed is None else {"seed": seed})}
    inputs = read_inputs(load_scenario(scenario, changes))
    return result_of(*simulate(inputs, int(run), progress))


def replay(
    log: str | os.PathLike[str],
    *,
    policy: Any = "uncontrolled",
    site_limit_kw: float | None = None,
    step_minutes: int = 15,
    max_kw: float = 7.4,
    declarations: str = "logged",
    building: Any = None,
    solar: Any = None,
    prices: Any = None,
    export_price: Any = None,
    demand_charge: float = 0.0,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Result:
    """Plays a charging log's stays under a policy, as the aggregator `site` with no grid.

    `building`, `solar`, `prices` and `export_price` are each a file, or a series as a scenario
    gives it, in kW or by the kWh. `demand_charge` is by the kW and month. With `declarations`
    "none", policies are told only the assumed stay. `reading` is for the log, as for `inspect`.
    """
    site = {
        "policy": policy,
        "site_limit_kw": site_limit_kw,
        "building_kw": _as_series(building),
        "solar_kw": _as_series(solar),
        "export_per_kwh": _as_series(export_price),
        "demand_charge_per_kw": demand_charge,
        "log": {"file": log, "max_kw": max_kw, "declarations": declarations, **reading},
    }
    scenario: dict[str, Any] = {
        "name": Path(log).stem,
        "description": f"A replay of {Path(log).name}",
        "time": {"step_minutes": step_minutes},
        "aggregators": {"site": site},
    }
    if prices is not None:
        scenario["prices"] = {"per_kwh": _as_series(prices)}
    loaded = load_scenario(scenario, overrides)
    if "currency" not in loaded.prices.model_fields_set and (currency := _currency_in(loaded)):
        loaded = load_scenario(loaded, {"prices.currency": currency})
    return run(loaded, progress=progress)


def _as_series(source: Any) -> Any:
    return {"file": os.fspath(source)} if isinstance(source, str | os.PathLike) else source


def _currency_in(scenario: Scenario) -> str | None:
    """That of its file of prices."""
    with contextlib.suppress(InputError):  # the run reports it, with its key
        return currency_of((scenario.prices.per_kwh.read().unit or "").rpartition("/")[0])
    return None


def simulate(
    inputs: Inputs, run_number: int = 0, progress: Progress | None = None
) -> tuple[Simulation, dict[str, int], float]:
    """A finished world, its audit, and the seconds that both took without compiling."""
    compiling_s: list[float] = []
    # One thread: the matrices are small, and sums then do not depend on the number of cores.
    with _one_thread(), install_timer("numba:compiler_lock", compiling_s.append):
        started = time.perf_counter()
        simulation = Simulation(inputs, run_number)
        simulation.run(progress)
        checks = audit(simulation)
        elapsed_s = time.perf_counter() - started
    warn_of_failures(checks, stacklevel=3)
    return simulation, checks, elapsed_s - sum(compiling_s)


def warn_of_failures(checks: dict[str, int], stacklevel: int) -> None:
    """`stacklevel` is as the caller would give it to `warnings.warn`."""
    if failed := [check for check, count in checks.items() if count]:
        message = f"the audit failed ({', '.join(failed)}): do not use these figures"
        warnings.warn(message, RuntimeWarning, stacklevel=stacklevel + 1)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """As threadpoolctl's `limit`, which takes long to describe every library first."""
    pools = [(each, each.num_threads) for each in _thread_pools().lib_controllers]
    pools = [(each, threads) for each, threads in pools if threads != 1]
    try:
        for each, _ in pools:
            each.set_num_threads(1)
        yield
    finally:
        for each, threads in pools:
            each.set_num_threads(threads)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
