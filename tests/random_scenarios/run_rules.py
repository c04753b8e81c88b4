"""Rules that compare a result with other runs of its scenario.

Each takes the result, and `rerun`, which runs the same scenario with some overrides.
"""

import math
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from random_scenarios.expected import (
    HOUR,
    agents_of,
    can_fail,
    is_equipped,
    is_spread,
    may_have_moved,
    outages_of,
    span_of,
    stays_of,
)

RUN_RULES = {}
"""By name: the check, and in one of how many seeds it is made."""
NO_DISPATCH = {"dispatcher": {}, "regulation": {}, "base_load": {}, "generation": None, "units": {}}


def rule(one_in):
    def register(check):
        RUN_RULES[check.__name__] = check, one_in
        return check

    return register


def _for_agents(result, **keys):
    return {
        f"{section}.{name}.{key}": value
        for section in ("aggregators", "stations")
        for name, _ in agents_of(result, section)
        for key, value in keys.items()
    }


def _without_limits(result):
    """The overrides that lift every limit on drawing power, a least current too."""
    lifted = {}
    for name, settings in agents_of(result, "aggregators"):
        site = f"aggregators.{name}"
        lifted |= {f"{site}.site_limit_kw": None} if settings["site_limit_kw"] is not None else {}
        lifted |= {f"{site}.network_limits": False} if settings["network_limits"] else {}
        lifted |= {f"{site}.circuits.{each}.limit_a": 1e6 for each in settings["circuits"]}
        lifted |= {f"{site}.charge_points.{each}.min_a": 0 for each in settings["charge_points"]}
    return lifted


def _at_once(result):
    at_once = _for_agents(result, policy="uncontrolled", site_limit_kw=None)
    has_homes = any(is_spread(settings) for _, settings in agents_of(result))
    return NO_DISPATCH | ({} if has_homes else {"grid": None}) | _without_limits(result) | at_once


def _assert_same(first, second):
    assert first.tables.keys() == second.tables.keys()
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True, obj=name)
    for part in ("metrics", "agents", "notes"):
        assert first.summary[part] == second.summary[part]


@rule(one_in=4)
def a_second_run_is_the_same(result, rerun):
    _assert_same(result, rerun({}))


@rule(one_in=12)
def a_saved_result_opens_the_same(result, rerun):
    with tempfile.TemporaryDirectory() as folder:
        _assert_same(result, cosim.load_result(rerun({}).save(Path(folder) / "result")))


@rule(one_in=1)
def every_policy_meets_the_same_drivers(result, rerun):
    at_once = rerun(_at_once(result))
    for table, columns in {
        "sessions": ["id", "outcome", "arrival", "departure", "declared_departure", "trip_kwh"],
        "swaps": ["station", "vehicle", "arrival", "trip_kwh"],
    }.items():
        if table in result.tables:
            first, second = (each.tables[table].filter(columns) for each in (result, at_once))
            pd.testing.assert_frame_equal(first, second, obj=table)
    for name, settings in agents_of(result):
        if can_fail(settings):
            first, second = (outages_of(each, name) for each in (result, at_once))
            assert first.astype(str).values.tolist() == second.astype(str).values.tolist(), name


@rule(one_in=1)
def a_constant_load_is_lost_exactly_while_too_few_units_are_up(result, rerun):
    """The outages are those of the run with vehicles, which must not change them."""
    units = result.summary["scenario"]["units"]
    if not units or any(each["in_network"] for each in units.values()):
        return
    total_mw = sum(each["count"] * each["capacity_mw"] for each in units.values())
    load_mw, (start, end), outages = 0.73 * total_mw, span_of(result), outages_of(result, "units")
    alone = {"grid": None, "aggregators": {}, "stations": {}, "units": units}
    alone |= {"base_load": {"peak_kw": 1000 * load_mw, "shape": [1]}}
    metrics = rerun(NO_DISPATCH | alone | {"time.days": (end - start) / HOUR / 24}).metrics
    edges = sorted({start, end, *outages.start, *outages.end})
    hours = np.diff([(each - start) / HOUR for each in edges])
    down_mw = [outages.capacity_mw[(outages.start <= t) & (outages.end > t)].sum() for t in edges]
    shed_mw = (load_mw - total_mw + np.array(down_mw[:-1])).clip(min=0)
    assert metrics["loss_of_load_h"] == pytest.approx(hours @ (shed_mw > 0))
    assert metrics["energy_not_served_mwh"] == pytest.approx(hours @ shed_mw)
    assert metrics["loss_of_load_events"] == (np.diff(np.sign(shed_mw), prepend=0) > 0).sum()


@rule(one_in=1)
def without_a_limit_no_policy_fails_an_honest_driver_whom_charging_at_once_serves(result, rerun):
    at_once = rerun(_at_once(result))
    if lifted := _without_limits(result):
        result = rerun(lifted)
    for name, settings in agents_of(result, "aggregators"):
        if settings["policy"]["name"] == "hedge":  # it goes by its own guess, not by their word
            continue
        own, other = stays_of(result, name), stays_of(at_once, name)
        is_owed = (own.departure == own.declared_departure) & (other.shortfall_kwh < 1e-6)
        # A policy may have sold what an earlier stay had beyond its target.
        is_owed &= own.arrival_kwh > other.arrival_kwh - 1e-6
        if can_fail(settings):  # nobody can plan for a failure
            is_owed &= (own.stranded_h == 0) & ~own.index.isin(
                may_have_moved(result, name, settings)
            )
        short_kwh = own.set_index("id").shortfall_kwh[is_owed.to_numpy()]
        assert not short_kwh[short_kwh > 0.01].to_dict(), settings["policy"]["name"]


@rule(one_in=1)
def charging_at_once_takes_and_costs_the_same_at_any_step(result, rerun):
    hours = math.ceil(24 * result.summary["scenario"]["time"]["days"])
    coarse, fine = (
        rerun(_at_once(result) | {"time.days": hours / 24, "time.step_minutes": minutes})
        for minutes in (60, 12)
    )
    # Within a step of taper, a meter nets import against export, and its battery follows the mean.
    models = result.summary["scenario"]["vehicle_models"].values()
    is_rough = any(model["taper_from_soc"] < 1 for model in models) and any(
        is_equipped(settings) for _, settings in agents_of(result)
    )
    for name in (
        "charged_kwh",
        "energy_unmet_kwh",
        "swaps_served",
        "energy_cost",
        "demand_cost",
        "drivers_payoff",
    ):
        slack = 0.01 if is_rough and name.endswith("cost") else 1e-4
        expected = pytest.approx(fine.metrics.get(name, 0), rel=1e-6, abs=slack)
        assert coarse.metrics.get(name, 0) == expected, name


@rule(one_in=1)
def no_rule_serves_a_log_better_than_mpc_with_foresight(result, rerun):
    """The run and the horizon cover the whole log, so that nothing is put off past their ends."""
    time = result.summary["scenario"]["time"]
    whole = {"time.days": time["days"] + 0.55, "time.horizon_h": 24 * time["days"] + 14}
    whole |= {"time.step_minutes": max(time["step_minutes"], 40), "forecast.name": "perfect"}
    for name, settings in agents_of(result, "aggregators"):
        if settings["log"] and settings["site_limit_kw"] and not is_equipped(settings):
            site = {key: settings[key] for key in ("log", "site_limit_kw")}
            unmet_kwh = {
                policy: rerun(
                    NO_DISPATCH
                    | whole
                    | {
                        "grid": None,
                        "stations": {},
                        "aggregators": {name: site | {"policy": policy}},
                    }
                ).metrics["energy_unmet_kwh"]
                for policy in ("mpc", "llf", "edf")
            }
            assert unmet_kwh["mpc"] <= min(unmet_kwh.values()) + 0.01, unmet_kwh
