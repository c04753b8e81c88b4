"""The experiments' quick runs, with the checks that hold at any size."""

import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import priority_example as paper
import pytest

EXPERIMENTS = Path(__file__).parents[1] / "experiments"


@pytest.fixture
def quick(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(EXPERIMENTS / f"{name}.py"), run_name="__main__")
        assert list(tmp_path.glob("*.png"))
        return json.loads((tmp_path / "results.json").read_text())

    return run


def test_priority_dispatch(quick):
    results = quick("priority_dispatch")
    assert results["entropy_weights"] == pytest.approx(paper.WEIGHTS, abs=1e-4)
    assert results["serving"] == paper.SERVING
    assert np.array(results["reliability"]) == pytest.approx(np.array(paper.RELIABILITY), abs=0.1)
    assert results["simulated_runs"] >= 2000
    assert results["largest_standard_error_multiple"] < 3.5


def test_cooperative_pricing(quick):
    results = quick("cooperative_pricing")
    ratio, payoff = results["peak_valley_ratio"], results["payoff"]
    assert ratio["dynamic_300"] < ratio["dynamic"] < ratio["base"]
    gains = np.subtract(payoff["split"], payoff["disagreement"])
    assert gains[0] == pytest.approx(gains[1]) and gains[0] > 0
    assert sum(payoff["split"]) == pytest.approx(payoff["coalition"])


def test_reliability_study(quick):
    results = quick("reliability_study")
    without_margin, *_, most = results["independent"]["delivery"]
    assert without_margin["high"] < 0.99 <= most["value"]
    assert results["independent"]["margin"] > 0


def test_city(quick):
    results = quick("city")
    assert results["change_from"]["all four"]["energy_cost"]["mean"] == pytest.approx(
        results["all_on"]["energy_cost"] - results["all_off"]["energy_cost"]
    )
    assert results["change_from"]["regulation"]["energy_cost"]["mean"] != 0


def test_joint_regulation(quick):
    results = quick("joint_regulation")
    assert results["benchmark_cost"] == pytest.approx(563_937.69, rel=5e-4)
    assert results["total_cost"]["joint"] <= results["total_cost"]["units_only"]
    assert results["gap"] <= 0.005
    lowest, *middle, highest = (each["vehicle_capacity_mw"] for each in results["price_sweep"])
    assert lowest == highest == 0 and min(middle) > 0


def test_swap_stations(quick, tmp_path):
    results = quick("swap_stations")
    variance, spares = results["load_variance"], results["spare_ratio"]
    assert variance["convex"] <= 1.01 * min(variance["nsga2"], variance["chaotic_nsga2"])
    assert variance["chaotic_nsga2_perfect"] < variance["uncontrolled"]
    assert results["gain_kept_with_errors"] >= 0.9
    assert spares[-1]["load_variance"] <= spares[0]["load_variance"]
    assert results["lower_level_gap"] < 0.01
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.parametrize("script", sorted(EXPERIMENTS.glob("*.py")), ids=lambda path: path.name)
def test_a_script_uses_the_public_api_alone(script):
    assert not re.search(
        r"^\s*(from|import) (agents|grids|cosim\.)", script.read_text(encoding="utf-8"), re.M
    )
