"""Small unit commitments that tests share."""

from dataclasses import dataclass

import numpy as np

from agents.regulation.commitment import CommitmentProblem
from agents.regulation.signal_paths import Scenarios
from cosim.policy.regulation import VehicleGroup
from cosim.policy.units import Units


@dataclass(frozen=True, kw_only=True)
class StartingUnits(Units):
    initial_h: np.ndarray


def units(max_mw, price, fixed=0.0, **columns):
    """The first is the slack. By default they are on, with no minimum and no start cost."""
    count = len(max_mw)
    zeros = "bus min_mw hot_start_cost cold_start_cost cooling_h"
    defaults = dict.fromkeys(zeros.split(), 0) | {"min_up_h": 1, "min_down_h": 1, "initial_h": 9}
    values = defaults | {"max_mw": max_mw, "ramp_mw_per_h": max_mw} | columns
    return StartingUnits(
        name=tuple(map(str, range(count))),
        is_slack=np.arange(count) == 0,
        cost=np.column_stack(np.broadcast_arrays(fixed, price, 0.0)),
        **{name: np.full(count, value, dtype=float) for name, value in values.items()},
    )


def problem(units, load_mw, **fields):
    load_mw = np.array(load_mw, dtype=float)
    return CommitmentProblem(units=units, load_mw=load_mw, state_h=units.initial_h, **fields)


def group(rating_mw, stored_mwh, low_mwh, high_mwh, capacity_mwh, efficiency=1.0):
    rating_kw = 1000 * np.array(rating_mw, dtype=float)
    return VehicleGroup(
        mean_charge_kw=rating_kw,
        firm_charge_kw=rating_kw,
        firm_discharge_kw=rating_kw,
        stored_kwh=1000 * stored_mwh,
        min_kwh=1000 * np.array(low_mwh, dtype=float),
        max_kwh=1000 * np.array(high_mwh, dtype=float),
        capacity_kwh=1000 * capacity_mwh,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        replacement_cost=130_000 * capacity_mwh,
    )


def one_path(signal_mw):
    return Scenarios(np.array([signal_mw], dtype=float), np.ones(1))


def random_units(random):
    return units(
        max_mw=[100, *random.uniform(30, 60, 2)],
        price=random.uniform(10, 30, 3),
        fixed=random.uniform(20, 150, 3),
        min_mw=random.uniform(5, 15, 3),
        ramp_mw_per_h=random.uniform(40, 90, 3),
        min_up_h=random.integers(1, 4, 3),
        min_down_h=random.integers(1, 3, 3),
        cooling_h=random.integers(0, 2, 3),
        hot_start_cost=random.uniform(0, 100, 3),
        cold_start_cost=random.uniform(100, 400, 3),
        initial_h=[5, *random.choice([-4, -2, -1, 1, 3], 2)],
    )


def random_prices(seed):
    """For `random_two_stage`, by seller and hour. A unit pays for some of its energy down."""
    random = np.random.default_rng([seed, 1])
    return {
        "unit_pay_per_mw": random.uniform(5, 30, (3, 3)),
        "vehicle_pay_per_mw": random.uniform(5, 30, (2, 3)),
        "deployment_cost_per_mwh": random.uniform(0, 80, (2, 3, 3)) - [[[0]], [[60]]],
    }


def random_two_stage(seed):
    """Three units, two groups and three scenarios of three hours, with every limit near."""
    random = np.random.default_rng(seed)
    signal_mw = random.normal(random.uniform(-2, 2), random.uniform(2, 7), (3, 36))
    need_mwh = random.uniform(0, 3)
    return problem(
        random_units(random),
        random.uniform(50, 95, 3),
        groups=(
            group([5, 5, 0], 10, [8, 10 + need_mwh, 10 + need_mwh], [14, 14, 14], 16, 0.9),
            group([0, 4, 4], 5, [5, 3, 6], [5, 8.5, 9], 10, 0.95),
        ),
        price_per_mwh=random.uniform(10, 100, 3),
        units_regulate=seed % 4 != 1,
        vehicles_regulate=seed % 4 != 2,
        unit_pay_per_mw=random.uniform(5, 30),
        vehicle_pay_per_mw=random.uniform(5, 30),
        scenarios=Scenarios(signal_mw, random.dirichlet([3, 3, 3])),
        deployment_cost_per_mwh=5,
        shortfall_cost_per_mwh=random.choice([300, 3000]),
        sustain_h=random.choice([0, 0.5]),
    )
