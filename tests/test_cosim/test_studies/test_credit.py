import numpy as np
import pandas as pd
import pytest
from adequacy import exact_indices, plate
from worlds import exact_fleet

import cosim
from cosim.studies.credit.convolution import CapacityTable
from cosim.studies.credit.days import Day, simulate_day
from cosim.world.inputs import read_inputs

LOAD_KW = 450 + 150 * np.sin(np.arange(24) / 24 * np.pi) ** 2 + 100 * (np.arange(24) // 3 == 6)
BATTERY = {"capacity_kwh": 400, "max_charge_kw": 10, "max_discharge_kw": 10}
FEEDS = {"name": "track", "discharge": True}


def small(fleet, policy=FEEDS, days=7, **more):
    site = {"policy": policy, "fleets": {"cars": fleet}}
    more |= {"dispatcher": {"rolling": "relief"}} if policy == FEEDS else {}
    return plate(LOAD_KW, (8, 0.1, 90, 10), days=days, aggregators={"site": site}, **more)


@pytest.mark.parametrize("mw", [0.1, 0.1234567])
def test_the_convolution_agrees_with_a_plain_one(mw):
    scenario = cosim.load_scenario(plate(LOAD_KW, (5, mw, 90, 10), (2, 0.15, 50, 3)))
    table, exact = (
        CapacityTable(read_inputs(scenario).generators),
        exact_indices(scenario, LOAD_KW / 1e3),
    )
    assert table.expected_shed_mw(LOAD_KW / 1e3).sum() == pytest.approx(
        exact["energy_not_served_mwh"], rel=1e-4
    )
    hours = table.loss_probability(LOAD_KW / 1e3).sum()
    assert hours == pytest.approx(exact["loss_of_load_h"], rel=1e-9 if mw == 0.1 else 0.01)


def test_a_day_simulated_apart_loses_what_it_does_in_the_whole_run():
    scenario = small(exact_fleet(17, 7, 20, vehicles=8), days=12)
    scenario["base_load"]["shape"] = {
        "values": np.outer([1, 0.9, 0.95], LOAD_KW).ravel(),
        "days": 3,
    }
    scenario["base_load"]["peak_kw"] = 780
    scenario["time"]["start"] = "2026-03-02T12:00"
    inputs = read_inputs(cosim.load_scenario(scenario))
    whole_mwh = cosim.run(scenario, run=1).timeseries.shed_mw.to_numpy().reshape(12, 24).sum(axis=1)
    apart = [simulate_day(inputs, Day(1, day, max(day - 3, 0), 0.0)) for day in range(12)]
    assert np.count_nonzero(whole_mwh[2:]) > 1
    assert [each.energy_not_served_mwh for each in apart] == pytest.approx(whole_mwh, abs=1e-9)


def test_a_constant_load_has_minus_its_own_size_as_credit():
    scenario = small({"vehicles": 0}, "uncontrolled", days=1)
    scenario["aggregators"]["site"]["building_kw"] = 30
    credit = cosim.capacity_credit(scenario, max_days=10, workers=1)
    assert (credit.low_mw, credit.high_mw) == pytest.approx((-0.03, -0.03), rel=1e-6)


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_day_apart_reads_files_where_the_whole_run_does(tmp_path, is_dated):
    """Without dates, or with them across a change of the clocks."""
    start = pd.Timestamp("2019-03-29", tz="Europe/Zurich" if is_dated else None)
    load = pd.DataFrame({"time": pd.date_range(start, periods=120, freq="h")})
    load["load_kw"] = np.random.default_rng(0).uniform(300, 900, len(load))
    load[["time", "load_kw"][not is_dated :]].to_csv(tmp_path / "load.csv", index=False)
    shape = {"file": str(tmp_path / "load.csv")} | ({} if is_dated else {"step_s": 3600})
    scenario = small(exact_fleet(17, 7, 20, vehicles=3), "uncontrolled", days=4)
    scenario["base_load"], scenario["time"]["start"] = {"shape": shape}, start.to_pydatetime()
    inputs = read_inputs(cosim.load_scenario(scenario))
    shed_mw = cosim.run(scenario).timeseries.shed_mw
    whole_mwh = shed_mw.groupby(shed_mw.index // 24).sum()
    apart = [simulate_day(inputs, Day(0, day, max(day - 1, 0), 0.0)) for day in range(4)]
    assert whole_mwh.min() > 0
    assert [each.energy_not_served_mwh for each in apart] == pytest.approx(whole_mwh.tolist())


def test_with_its_credit_added_plain_simulation_loses_as_much_as_without_the_fleet():
    fleet = {"vehicles": 10, "honesty": {"no_show": 0.3, "early_leave": 0.3, "correlation": 0.3}}
    scenario = small(fleet, "uncontrolled", days=3)
    credit = cosim.capacity_credit(scenario, max_days=30, workers=1)
    assert -0.1 < credit.low_mw < credit.high_mw < 0

    load_kw = LOAD_KW + 1000 * credit.mw
    scenario["base_load"] = {"shape": load_kw, "peak_kw": load_kw.max()}
    with_fleet, without = (
        cosim.study(each, runs=200, workers=1).runs.energy_not_served_mwh
        for each in (scenario, plate(LOAD_KW, (8, 0.1, 90, 10), days=3))
    )
    extra = with_fleet - without
    assert abs(extra.mean()) < 3.5 * extra.sem() < 0.3 * credit.energy_not_served_mwh


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({"units": {}}, {}, r"needs \[units\]"),
        ({"aggregators": {}}, {}, "nothing to credit"),
        ({"units.u0.failures": None}, {}, "never lose load"),
        ({"units.u0.failures.mean_up_h": 1e6}, {}, "too seldom"),
        ({"aggregators.site.battery": BATTERY}, {}, "any earlier day"),
        ({"time.step_minutes": 7}, {}, "divides one"),
        ({"grid.network": "ieee33", "aggregators.site.bus": 5}, {}, "copper plate"),
        ({}, {"precision": 5}, "precision is 5"),
        ({}, {"warm_up_days": 0}, "warm_up_days is 0"),
    ],
)
def test_what_has_no_credit_is_refused(changes, arguments, words):
    with pytest.raises(cosim.InputError, match=words):
        cosim.capacity_credit(small({"vehicles": 3}), overrides=changes, **arguments)
