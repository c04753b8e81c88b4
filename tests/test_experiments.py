"""The experiments' quick runs, with the checks that hold at any size."""

import json
import re
import runpy
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import priority_example as paper
import pytest
import swap_stations
from benchmarks.swap_costs import FUEL_COST_SCALE, least_fuel_cost

from grids.loading import load_grid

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
    paper, no_loss, timers = (results["net"][name] for name in ("dynamic", "no_loss", "timers"))
    assert paper["net"] < timers["net"] < no_loss["net"]
    assert no_loss["gained_kwh"] == pytest.approx(results["net"]["plug_in"]["gained_kwh"])


def test_reliability_study(quick, two_cores):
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
    at_once = results["all_off"]
    assert at_once["wear_cost"] == at_once["stays_below_arrival"] == 0 < at_once["bought_kwh"]
    assert not any(case["audit_violations"] for case in results["cases"].values())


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
    cases, wear = results["cases"], results["wear_in_whole_run"]
    assert variance["convex"] < variance["charge_only"] < variance["timer"]
    assert cases["timer"]["bought_kwh"] == pytest.approx(cases["uncontrolled"]["bought_kwh"], 0.01)
    assert 0 == cases["charge_only"]["wear_cost"] < wear["counted"] < wear["with_the_drive"]
    # Where no limit binds, a power flow for each candidate changes nothing.
    assert results["parallel_search"]["own_limits"]["linearised"]["same_front"]


def test_a_steady_swap_day_accounts_for_all_its_energy():
    size = {
        "stations.*.vehicles": 20,
        "base_load.peak_kw": 1500,
        "dispatcher.rolling.iterations": 1,
    }
    _, day = swap_stations.steady(size | {"time.horizon_h": 6}, warm_up=1, days=1)
    stored_kwh = 0.9 * day["charged_kwh"] - day["discharged_kwh"] / 0.9
    assert day["discharged_kwh"] > 0
    assert day["bought_kwh"] == pytest.approx(day["charged_kwh"] - day["discharged_kwh"])
    assert stored_kwh == pytest.approx(
        day["lacking_at_hand_in_kwh"] + day["pending_at_start_kwh"] - day["pending_at_end_kwh"],
        abs=0.1,
    )


def test_the_least_fuel_cost_is_cvxpys():
    units, totals_mw = load_grid("ieee30").units, np.array([10.0, 90, 160, 320])
    unit_mw = cp.Variable(len(units.cost))
    cost = FUEL_COST_SCALE * (units.cost[:, 1] @ unit_mw + units.cost[:, 2] @ unit_mw**2)
    bounds = [unit_mw >= units.min_mw, unit_mw <= units.max_mw]
    least = [
        cp.Problem(cp.Minimize(cost), [*bounds, cp.sum(unit_mw) == total_mw]).solve("CLARABEL")
        for total_mw in totals_mw
    ]
    assert least_fuel_cost(totals_mw) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("script", sorted(EXPERIMENTS.glob("*.py")), ids=lambda path: path.name)
def test_a_script_uses_the_public_api_alone(script):
    assert not re.search(
        r"^\s*(from|import) (agents|grids|cosim\.)", script.read_text(encoding="utf-8"), re.M
    )


def test_site_sizing(quick):
    results = quick("site_sizing")
    assert results["cheapest"] == {"limit_kw": 90, "battery_kwh": 0}
    assert results["short_on_fresh_days"]["high"] <= 0.02
    small, with_battery = results["designs"][:2]
    assert small["value"] > with_battery["value"] > 0.02


def test_capacity_credit(quick):
    results = quick("capacity_credit")
    uncontrolled, paused, discharging = (each["mw"] for each in results["strategies"])
    assert uncontrolled < min(paused, 0) < discharging
