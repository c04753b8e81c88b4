"""The fast solvers beside cvxpy with Clarabel, and the power flow beside pandapower."""

import copy
import time

import numpy as np
import pandapower as pp
from benchmarks import workload

from agents.aggregators.mpc.cvxpy_twin import solve_with_cvxpy
from agents.aggregators.mpc.problem import Problem
from agents.aggregators.mpc.schedule import schedule
from cosim.policy.tasks import Tasks
from cosim.scenario.series import WEEKDAY_LOAD
from grids.loading import load_grid
from grids.power_flow import power_flow


def measure(quick: bool) -> dict[str, float]:
    return (
        _flatten("charging", 300 if quick else 10_000, False)
        | _flatten("discharging", 50 if quick else 1000, True)
        | _power_flow()
    )


def _problem(vehicles: int, discharge: bool) -> Problem:
    stays, ones = workload.stays(vehicles), np.ones(vehicles)
    start_h, end_h = (stays[name].to_numpy() * workload.STEP_H for name in ("arrival", "departure"))
    kw, efficiency = stays.max_kw.to_numpy(), (0.92 if discharge else 1.0) * ones
    target_kwh = 15 + np.minimum(stays.energy_kwh.to_numpy(), kw * efficiency * (end_h - start_h))
    most_kwh = 60 * ones if discharge else target_kwh
    tasks = Tasks(
        workload.PERIODS,
        workload.STEP_H,
        start_h,
        end_h,
        15 * ones,
        target_kwh,
        6 * ones,
        most_kwh,
        kw,
        kw * discharge,
        efficiency,
        efficiency,
    )
    return Problem(tasks, reference_kw=-5.0 * vehicles * np.repeat(WEEKDAY_LOAD, 4))


def _flatten(name: str, vehicles: int, discharge: bool) -> dict[str, float]:
    schedule(_problem(20, discharge))
    fast_s = workload.seconds(lambda: schedule(_problem(vehicles, discharge)), 5)
    problem, started = _problem(vehicles, discharge), time.perf_counter()
    twin = solve_with_cvxpy(problem)
    twin_s = time.perf_counter() - started
    return {
        f"{name}_fast_s": fast_s,
        f"{name}_cvxpy_s": twin_s,
        f"{name}_speed_ratio": twin_s / fast_s,
        f"{name}_objective_difference": abs(schedule(problem).objective / twin.objective - 1),
    }


def _power_flow() -> dict[str, float]:
    grid = load_grid("ieee30")
    solver, net, added_mw = power_flow(grid), copy.deepcopy(grid.net), np.eye(30)[6]
    scales = np.resize(WEEKDAY_LOAD, 960)

    def with_pandapower() -> None:
        for scale in scales[:48]:
            net.load["scaling"] = net.gen["scaling"] = scale
            pp.runpp(net, lightsim2grid=False)

    with_pandapower()
    reference_s = workload.seconds(with_pandapower, 3) / 48
    fast_s = workload.seconds(lambda: [solver.solve(scale, added_mw) for scale in scales], 3)
    fast_s /= len(scales)
    return {
        "flow_fast_ms": 1000 * fast_s,
        "flow_pandapower_ms": 1000 * reference_s,
        "flow_speed_ratio": reference_s / fast_s,
    }
