"""The experiment's quick run, with the checks that hold at any size."""

import json
import runpy
import sys
from pathlib import Path

import pytest

EXPERIMENTS = Path(__file__).parents[2] / "experiments"


def test_the_quick_experiment(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    monkeypatch.setattr(sys, "argv", ["joint_regulation.py", "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(EXPERIMENTS / "joint_regulation.py"), run_name="__main__")
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["benchmark_cost"] == pytest.approx(563_937.69, rel=5e-4)
    assert results["total_cost"]["joint"] <= results["total_cost"]["units_only"]
    assert results["gap"] <= 0.005
    lowest, *middle, highest = (each["vehicle_capacity_mw"] for each in results["price_sweep"])
    assert lowest == highest == 0 and min(middle) > 0
