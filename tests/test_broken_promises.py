"""The experiment on broken promises, with generated drivers and with a log."""

import json
import runpy
import sys
from pathlib import Path

import broken_promises
import pytest
from worlds import write_log


def test_the_quick_run_draws_hedge_as_a_curve_above_the_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["broken_promises", "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(Path(broken_promises.__file__)), run_name="__main__")
    (case,) = json.loads((tmp_path / "results.json").read_text())["cases"].values()
    rows = case["policies"]
    assert (tmp_path / "cost_and_unmet.png").exists()
    assert rows["hedge 5"]["unmet_kwh"] <= rows["hedge 0.5"]["unmet_kwh"]
    assert rows["hedge 5"]["cost"] > rows["hedge 0.5"]["cost"]
    assert rows["mpc with foresight"]["score"] < rows["hedge 1"]["score"] < rows["mpc"]["score"]


@pytest.mark.parametrize("declared", [{}, {"declared_departure": 6}])
def test_no_policy_is_told_a_logs_true_departures(tmp_path, declared):
    log = write_log(tmp_path, {"arrival": 1, "departure": 4, "energy_kwh": 5} | declared)
    _, scenario = broken_promises.logged(str(log), "2026-03-02", "1", "none", "A")
    assert ("declarations" in scenario["aggregators"]["site"]["log"]) == (not declared)
