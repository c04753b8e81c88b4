"""The built-in feeder, and the quick run of its experiment."""

import json
import runpy
import sys
from pathlib import Path

import pytest

import cosim

SCRIPT = Path(__file__).parents[1] / "experiments" / "hosting_capacity.py"


def test_vehicles_are_what_limits_the_built_in_feeder():
    share = "aggregators.homes.fleets.residents.share"
    alone, full = (cosim.run("feeder", overrides={share: each}).metrics for each in (0, 1.5))
    assert 30 < alone["max_loading_percent"] < 70
    assert full["periods_violated_by_vehicles"] > 0 == full["periods_violated_without_vehicles"]


def test_a_rule_that_knows_the_feeder_hosts_more_than_a_night_tariff(tmp_path, monkeypatch):
    options = ["--quick", "--out", str(tmp_path), "--policies", "night tariff", "llf"]
    monkeypatch.setattr(sys, "argv", [SCRIPT.name, *options])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    found = json.loads((tmp_path / "results.json").read_text())["policies"]
    assert found["night tariff"]["share"] < found["llf"]["share"] == 1


def test_the_gymnasium_environment_has_a_slot_for_each_vehicle_of_a_share():
    pytest.importorskip("gymnasium")
    from cosim.gym import AggregatorEnv

    assert AggregatorEnv("feeder").action_space.shape == (round(0.8 * 27),)
