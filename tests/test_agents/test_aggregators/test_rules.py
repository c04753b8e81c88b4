import json
from pathlib import Path

import numpy as np
import pytest
from worlds import write_log

import cosim

ORACLES = Path(__file__).parents[2] / "data" / "oracles"


@pytest.mark.parametrize("name", ["workplace", "early_leavers"])
@pytest.mark.parametrize("policy", ["uncontrolled", "edf", "llf"])
def test_replay_matches_acn_sim(name, policy):
    oracle = json.loads((ORACLES / f"{name}.json").read_text())
    limit_kw = None if policy == "uncontrolled" else oracle["site_limit_kw"]
    result = cosim.replay(ORACLES / f"{name}.csv", policy=policy, site_limit_kw=limit_kw)
    assert f"{result.timeseries.time[0]:%Y-%m-%d %H:%M}" == oracle["start"]
    assert result.timeseries.ev_kw.tolist() == pytest.approx(oracle[policy]["ev_kw"], abs=1e-3)
    delivered = result.sessions.set_index("id").delivered_kwh.to_dict()
    assert delivered == pytest.approx(oracle[policy]["delivered_kwh"], abs=1e-3)


@pytest.mark.parametrize(("policy", "first"), [("fcfs", 0), ("edf", 1), ("llf", 2)])
def test_each_rule_serves_its_own_favourite(tmp_path, policy, first):
    common = {"departure": 2, "max_kw": 10}
    log = write_log(
        tmp_path,
        common | {"arrival": 0, "energy_kwh": 30, "declared_departure": 9},
        common | {"arrival": 1, "energy_kwh": 10, "declared_departure": 4},
        common | {"arrival": 1, "energy_kwh": 40, "declared_departure": 5},
    )
    result = cosim.replay(log, policy=policy, site_limit_kw=10, step_minutes=60)
    assert result.sessions.delivered_kwh.tolist() == pytest.approx(
        [10, 0, 0] + 10 * np.eye(3)[first]
    )


@pytest.mark.parametrize("policy", ["edf", "llf"])
def test_a_stay_past_its_declared_time_goes_first(tmp_path, policy):
    common = {"departure": 3, "max_kw": 10}
    log = write_log(
        tmp_path,
        common | {"arrival": 2, "energy_kwh": 90, "declared_departure": 3},
        common | {"arrival": 0, "energy_kwh": 30, "declared_departure": 1},
    )
    result = cosim.replay(log, policy=policy, site_limit_kw=10, step_minutes=60)
    assert result.sessions.delivered_kwh.tolist() == pytest.approx([0, 30])


def test_equal_stays_are_served_in_row_order(tmp_path):
    log = write_log(tmp_path, *[{"arrival": 0, "departure": 1, "energy_kwh": 10, "max_kw": 10}] * 3)
    result = cosim.replay(log, policy="llf", site_limit_kw=15, step_minutes=60)
    assert result.sessions.delivered_kwh.tolist() == pytest.approx([10, 5, 0])


@pytest.mark.parametrize("policy", ["uncontrolled", "fcfs", "edf", "llf", "mpc"])
def test_a_stay_within_one_period_is_served(tmp_path, policy):
    log = write_log(tmp_path, {"arrival": 8.1, "departure": 8.3, "energy_kwh": 20})
    result = cosim.replay(log, policy=policy, step_minutes=60)
    assert result.timeseries.ev_kw[8] == pytest.approx(20)
