"""The policy `hedge` in whole runs."""

import numpy as np
import pandas as pd
import pytest
from uncertain_sites import uncertain_site
from worlds import IDEAL, exact_fleet, exact_world

import cosim
from agents import Hedging
from agents.aggregators.mpc.site.solving import RollingSolver
from agents.optimisers.failure import SolverFailure

HEDGE, MPC = {"name": Hedging}, {"name": "mpc", "objective": "cost"}
PRICES = [0.3] * 10 + [0.2] * 2 + [0.3] * 2 + [0.1] * 10
NO_BUILDING = {"building_kw": [0.0, 1e-6]}
"""Makes a site that is not plain, and is otherwise the same."""


def score(result):
    metrics = result.metrics
    return metrics["site_bill"] + metrics["energy_unmet_kwh"]


def logged(tmp_path, policy, leaves_h, days=15, **site):
    """Each driver comes just before 8 for 10 kWh, and declares 18."""
    start = pd.Timestamp("2026-03-02")
    rows = [
        (driver, *(start + pd.Timedelta(days=day, hours=h) for h in (7.95, hour, 18)), 10)
        for day in range(days)
        for driver, hour in enumerate(leaves_h)
    ]
    columns = ["driver", "arrival", "departure", "declared_departure", "energy_kwh"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "log.csv", index=False)
    site = {"policy": policy, "log": {"file": str(tmp_path / "log.csv")}, **site}
    time = {"start": "2026-03-02T00:00", "days": days, "step_minutes": 60}
    return cosim.run({"time": time, "prices": {"per_kwh": PRICES}, "aggregators": {"site": site}})


@pytest.mark.parametrize("site", [{}, NO_BUILDING], ids=["plain", "equipped"])
def test_each_driver_gets_the_cheapest_hours_of_their_true_stay(tmp_path, site):
    result = logged(tmp_path, HEDGE, [13, 13, 17.5, 17.5], **site)
    assert result.metrics["energy_unmet_kwh"] == pytest.approx(0, abs=1e-6)
    last_day_kw = result.timeseries["site.kw"].to_numpy()[-24:]
    assert last_day_kw[10:12].sum() == pytest.approx(20)
    assert last_day_kw[14:].sum() == pytest.approx(20)


def test_its_findings_hold_its_guess_against_the_drivers_word(tmp_path):
    metrics = logged(tmp_path, HEDGE, [13, 13, 17.5, 17.5]).summary["agents"]["site"]
    assert metrics["stays_guessed"] == 60
    assert metrics["declared_error_h"] == pytest.approx((5 + 0.5) / 2)
    assert metrics["guess_error_h"] < 0.6 and metrics["chance_error"] < 0.08


@pytest.mark.parametrize("site", [{}, NO_BUILDING], ids=["plain", "equipped"])
def test_under_a_limit_those_who_really_leave_first_go_first(tmp_path, site):
    def unmet_kwh(policy):
        result = logged(tmp_path, policy, [17.5, 17.5, 11.2, 11.2], site_limit_kw=7.4, **site)
        return result.sessions.avoidable_unmet_kwh[40:].sum()  # after ten days of learning

    assert unmet_kwh(HEDGE) < 0.1 * unmet_kwh("llf")


def car_park(policy, seed, days, **site):
    staff = {"pattern": "workplace", "vehicles": 30, "honesty": {"early_leave": 0.4}}
    return {
        "seed": seed,
        "time": {"days": days, "step_minutes": 30},
        "prices": {"per_kwh": PRICES},
        "aggregators": {"site": {"policy": policy, "fleets": {"staff": staff}, **site}},
    }


@pytest.mark.seeds(1)
def test_with_no_history_it_is_not_much_worse_than_least_laxity_first(seed):
    hedged, by_rule = (
        sum(score(cosim.run(car_park(policy, 4 * seed + n, 1, site_limit_kw=40))) for n in range(4))
        for policy in (HEDGE, "llf")
    )
    assert hedged < 1.15 * by_rule


def test_a_dearer_shortfall_buys_earlier():
    cheap, dear = (
        cosim.run(car_park(HEDGE | {"unmet_cost_per_kwh": cost}, 0, 6)).metrics
        for cost in (0.4, 20)
    )
    assert dear["energy_unmet_kwh"] < cheap["energy_unmet_kwh"]
    assert dear["energy_cost"] / dear["charged_kwh"] > cheap["energy_cost"] / cheap["charged_kwh"]


def test_a_note_says_when_energy_costs_more_than_going_without():
    result = cosim.run(car_park(HEDGE | {"unmet_cost_per_kwh": 0.05}, 0, 1))
    assert result.metrics["charged_kwh"] == 0
    assert any("unmet_cost_per_kwh = 0.05" in note for note in result.summary["notes"])


@pytest.mark.parametrize("site", [{}, NO_BUILDING], ids=["plain", "equipped"])
def test_with_perfect_foresight_and_no_limit_it_pays_what_mpc_pays(site):
    hedged, bound = (
        score(cosim.run(car_park(policy, 0, 1, **site) | {"forecast": {"name": "perfect"}}))
        for policy in (HEDGE, MPC)
    )
    assert hedged == pytest.approx(bound, rel=0.01)


def test_it_feeds_in_only_for_a_driver_who_stays_to_get_it_back():
    def run(early_leave):
        fleet = exact_fleet(8, 18, 10, 5) | {"past": {"days": 30}, "target_soc": 0.8}
        fleet["honesty"] = {"early_leave": early_leave, "early_h": 6}
        world = exact_world(HEDGE | {"discharge": True}, {"cars": fleet})
        return cosim.run(world | {"prices": {"per_kwh": [0.3] * 15 + [0.1] * 9}}).metrics

    honest, fickle = run(0), run(1)
    assert honest["discharged_kwh"] > 5 * IDEAL["max_discharge_kw"]
    assert honest["energy_unmet_kwh"] == pytest.approx(0, abs=1e-6)
    assert fickle["discharged_kwh"] < honest["discharged_kwh"] / 4


def test_a_demand_charge_lowers_the_peak_without_starving_drivers():
    def run(policy):
        world = car_park(policy, 0, 2, demand_charge_per_kw=300)
        world["aggregators"]["site"]["fleets"]["staff"] |= {"honesty": {}, "past": {"days": 10}}
        return cosim.run(world).metrics

    hedged, by_rule = run(HEDGE), run("llf")
    assert hedged["site_peak_kw"] < 0.5 * by_rule["site_peak_kw"]
    assert hedged["energy_unmet_kwh"] < 0.05 * hedged["energy_requested_kwh"]


@pytest.mark.seeds(4)
def test_it_runs_any_site_and_seldom_fails_an_honest_driver(seed):
    world = uncertain_site(seed, HEDGE | {"unmet_cost_per_kwh": 10, "discharge": seed % 3 == 0})
    hedged, by_rule = cosim.run(world), cosim.run(uncertain_site(seed, "llf")).metrics
    assert not hedged.summary["solver"]["fallbacks"]
    most_kwh = by_rule["energy_unmet_kwh"] + 0.05 * by_rule["energy_requested_kwh"]
    assert hedged.metrics["energy_unmet_kwh"] <= most_kwh


def test_a_failed_solve_is_counted_and_drivers_are_served(monkeypatch):
    def fail(*_):
        raise SolverFailure("HiGHS gave up")

    monkeypatch.setattr(RollingSolver, "solve", fail)
    failed, by_rule = (cosim.run(car_park(each, 0, 1, **NO_BUILDING)) for each in (HEDGE, "llf"))
    assert failed.summary["solver"]["fallbacks"]
    assert failed.metrics["charged_kwh"] == pytest.approx(by_rule.metrics["charged_kwh"], rel=0.01)


@pytest.mark.parametrize("site", [{}, NO_BUILDING], ids=["plain", "equipped"])
def test_it_tells_the_dispatcher_what_it_will_draw(site):
    offers = []

    class Listening(cosim.DispatcherPolicy):
        def plan(self, now):
            offers.append(now.offers["site"])
            return {}

    fleet = exact_fleet(8, 18, 10, 3) | {"past": {"days": 30}}
    world = exact_world(HEDGE, {"cars": fleet}, **site) | {"prices": {"per_kwh": PRICES}}
    result = cosim.run(world | {"dispatcher": {"rolling": Listening}})
    drawn_kw = result.timeseries["site.kw"].to_numpy()
    assert not offers[9].is_flexible and np.argmax(drawn_kw) == 14
    assert offers[9].max_kw[:15] == pytest.approx(drawn_kw[9:], abs=1.5)
