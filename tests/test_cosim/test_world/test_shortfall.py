"""Who caused a shortfall: held against paired runs, closed forms and each vehicle's balance."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from worlds import DISHONEST, exact_fleet, exact_world, one_site, write_log

import cosim
from cosim.report.run_text import headline_figures
from cosim.studies.report_text import caveats

STORED = Path(__file__).parents[2] / "data" / "format1"
NEW = ["avoidable_unmet_kwh", "stays_below_arrival", "charged_elsewhere_kwh"]


def steady(power_kw):
    class Steady(cosim.AggregatorPolicy):
        def decide(self, now):
            return np.full(len(now.vehicles), power_kw)

    return Steady


class Erratic(cosim.AggregatorPolicy):
    def decide(self, now):
        return 7 * np.sin(now.vehicles.id + now.period) + 2


def finding(result, topic="Shortfall"):
    return dict(headline_figures(result)).get(topic)


def hard_days(policy, seed, **site):
    """Long trips, slow and tapering batteries, too few chargers, and stays at both ends."""
    fleet = {"vehicles": 30, "pattern": "several_stays", "honesty": DISHONEST, "daily_km": 130}
    world = one_site(policy, fleet | {"models": {"slow": 1}}, days=3, chargers=24, **site)
    world["time"]["start"] = "2026-03-02T22:00"
    slow = {"capacity_kwh": 40, "max_charge_kw": 4, "max_discharge_kw": 4, "taper_from_soc": 0.6}
    return cosim.run(world | {"vehicle_models": {"slow": slow}}, seed=seed)


@pytest.mark.seeds(2)
@pytest.mark.parametrize(("policy", "site"), [(Erratic, {}), ("llf", {"site_limit_kw": 25})])
def test_it_is_the_difference_from_a_paired_run_at_full_power(policy, site, seed):
    result, paired = hard_days(policy, seed, **site), hard_days("uncontrolled", seed)
    stays = result.sessions
    assert set(stays.outcome) >= {"left", "no show", "plugged in"}
    assert 0 < result.metrics["avoidable_unmet_kwh"] < result.metrics["energy_unmet_kwh"]
    assert stays.avoidable_unmet_kwh.to_numpy() == pytest.approx(
        (stays.shortfall_kwh - paired.sessions.shortfall_kwh).to_numpy(), abs=1e-5
    )
    assert paired.metrics["avoidable_unmet_kwh"] == paired.metrics["stays_below_arrival"] == 0
    assert "caused none" in finding(paired)


@pytest.mark.seeds(2)
def test_each_vehicles_energy_balances(seed):
    result = hard_days(Erratic, seed)
    model = result.summary["scenario"]["vehicle_models"]["slow"]
    assert result.metrics["charged_elsewhere_kwh"] > 0
    for _, stays in result.sessions.groupby("driver"):
        came = stays.index[stays.departure_kwh.notna()]
        if not len(came):
            continue
        stays = stays.loc[came[0] : came[-1]]
        metered_kwh = (
            stays.charged_kwh.sum() * model["charge_efficiency"]
            - stays.discharged_kwh.sum() / model["discharge_efficiency"]
        )
        away_kwh = (stays.charged_elsewhere_kwh - stays.trip_kwh).iloc[1:].sum()
        gain_kwh = stays.departure_kwh.iloc[-1] - stays.arrival_kwh.iloc[0]
        assert gain_kwh == pytest.approx(metered_kwh + away_kwh)


def test_full_power_has_the_batterys_taper_and_efficiency():
    model = {"taper_from_soc": 0.5, "charge_efficiency": 0.8, "min_soc": 0, "max_soc": 1}
    fleet = exact_fleet(8, 11, 33) | {"target_soc": 1}
    metrics = cosim.run(exact_world(steady(0), {"cars": fleet}, model)).metrics
    # An hour at 8 kW from 17 kWh to the bend at 25, and two on the way to 25 + 25 / 0.9.
    span_kwh = 25 / 0.9
    assert metrics["energy_unmet_kwh"] == pytest.approx(33)
    assert metrics["avoidable_unmet_kwh"] == pytest.approx(
        8 + span_kwh * (1 - math.exp(-16 / span_kwh))
    )


def test_energy_taken_from_a_battery_is_avoidable_once_its_stay_has_ended():
    fleets = {"gone": exact_fleet(8, 10, 25), "staying": exact_fleet(22, 6, 25)}
    result = cosim.run(exact_world(steady(-2), fleets))
    assert result.sessions.shortfall_kwh.tolist() == pytest.approx([29, 0])
    assert result.sessions.avoidable_unmet_kwh.tolist() == pytest.approx([24, 0])
    assert result.metrics["stays_below_arrival"] == 1
    assert "1 stay ended with less charge" in finding(result, "Drivers")
    assert finding(result) == (
        "The policy caused 24.0 kWh (83%). At full power from plug-in, 1 stay would still be "
        "short, by 5.0 kWh (main cause: stay too short)."
    )


def test_a_shortfall_that_carries_over_stays_the_policys_until_it_is_charged_elsewhere():
    fleet = exact_fleet(8, 10, 20) | {"target_soc": 1}
    world = exact_world(steady(0), {"cars": fleet}, {"min_soc": 0.1, "max_soc": 1})
    result = cosim.run(world, overrides={"time.days": 4})
    assert result.sessions.avoidable_unmet_kwh.tolist() == pytest.approx([20, 40, 45, 45])
    assert result.sessions.charged_elsewhere_kwh.tolist() == pytest.approx([0, 0, 15, 20])
    assert "35.0 kWh elsewhere" in finding(result, "Cost")


def test_a_surplus_from_an_earlier_stay_does_not_excuse_the_policy():
    class FirstDayOnly(cosim.AggregatorPolicy):
        charges_past_target = True

        def decide(self, now):
            return now.vehicles.max_charge_kw * (now.time_h < 24)

    fleet = exact_fleet(8, 9, 20) | {"target_soc": 0.6, "past": {"soc": 0.9}}
    result = cosim.run(exact_world(FirstDayOnly, {"cars": fleet}), overrides={"time.days": 2})
    # It leaves with 35 kWh of 30, comes back with 15, and could have gained 10.
    assert result.sessions.shortfall_kwh.tolist() == pytest.approx([0, 15])
    assert result.sessions.avoidable_unmet_kwh.tolist() == pytest.approx([0, 10])


def test_no_policy_could_have_served_a_driver_who_was_turned_away():
    result = cosim.run(exact_world(steady(0), {"cars": exact_fleet(8, 12, 20, 2)}, chargers=1))
    assert result.sessions.outcome.tolist() == ["left", "turned away"]
    assert result.sessions.avoidable_unmet_kwh.tolist() == pytest.approx([20, 0])
    assert "main cause: no free charger" in finding(result)


def test_a_stay_under_way_at_the_start_counts_from_there(tmp_path):
    log = write_log(tmp_path, {"arrival": 1, "departure": 5, "energy_kwh": 50, "max_kw": 10})
    site = {"policy": steady(0), "log": {"file": str(log)}}
    result = cosim.run({"time": {"start": "2026-03-02T03:00"}, "aggregators": {"site": site}})
    assert result.metrics["energy_unmet_kwh"] == pytest.approx(30)
    assert result.metrics["avoidable_unmet_kwh"] == pytest.approx(20)
    assert result.metrics["charged_elsewhere_kwh"] == 0


@pytest.mark.parametrize(
    ("second_h", "limit_kw", "is_tight"), [(8, 19, True), (8, 20, False), (10, 10, False)]
)
def test_a_limit_shares_the_blame_only_if_full_power_would_break_it(second_h, limit_kw, is_tight):
    fleets = {"first": exact_fleet(8, 12, 20), "second": exact_fleet(second_h, second_h + 4, 20)}
    result = cosim.run(exact_world(steady(1), fleets, site_limit_kw=limit_kw))
    assert result.metrics["avoidable_unmet_kwh"] == pytest.approx(32)
    assert result.metrics["tight_limit_unmet_kwh"] == pytest.approx(32 * is_tight)
    assert ("The policy caused" in finding(result)) != is_tight
    assert ("The site limit and the policy together" in finding(result)) == is_tight


def test_each_agent_has_its_own_part_and_the_page_tells_of_both(tmp_path):
    world = exact_world("llf", {"cars": exact_fleet(8, 10, 20)}, site_limit_kw=4)
    world["aggregators"]["idle"] = {"policy": steady(0), "fleets": {"cars": exact_fleet(8, 10, 18)}}
    result = cosim.run(world)
    parts = [result.summary["agents"][name]["avoidable_unmet_kwh"] for name in ("site", "idle")]
    assert parts == pytest.approx([12, 18])
    page = (result.save(tmp_path / "result") / "report.html").read_text(encoding="utf-8")
    assert "The policy caused 18.0 kWh (60%)" in page
    assert "together caused 12.0 kWh (40%)" in page


def test_a_study_estimates_them_and_says_when_a_limit_shares_the_blame():
    world = one_site("llf", {"vehicles": 10, "daily_km": 150}, days=3)
    study = cosim.study(
        world, runs=4, vary={"aggregators.site.site_limit_kw": [1000, 3]}, workers=1
    )
    for name in (*NEW, "site.avoidable_unmet_kwh"):
        means = study.runs.groupby("variant")[name].mean()
        assert study.estimate(name).value.tolist() == pytest.approx(means.tolist())
    differences = study.differences.set_index("index")
    assert (differences.low[["avoidable_unmet_kwh", "charged_elsewhere_kwh"]] > 0).all()
    said = " ".join(caveats(study))
    assert "In 4 of 8 runs a site limit" in said
    assert "different amounts elsewhere" in said


def test_a_stored_result_says_that_it_lacks_the_policys_part():
    stored = cosim.load_result(STORED / "result")
    stored.sessions.loc[0, ["shortfall_kwh", "shortfall_cause"]] = 2.0, "left early"
    stored.metrics.update(stays_short=1, energy_unmet_kwh=2.0)
    assert "did not measure the policy's part (main cause: left early)" in finding(stored)


def test_a_stored_study_says_that_it_lacks_them():
    stored = cosim.load_study(STORED / "study")
    assert "6 of 6 runs came from a release" in " ".join(caveats(stored))
    with pytest.raises(cosim.InputError, match="did not measure stays_below_arrival"):
        stored.estimate("office.stays_below_arrival")


def test_an_extended_study_estimates_them_from_the_runs_that_have_them(tmp_path):
    world = one_site("llf", site_limit_kw=5)
    cosim.study(world, runs=2, out=tmp_path, workers=1)
    journal = tmp_path / "journal.jsonl"
    rows = [json.loads(line) for line in journal.read_text().split("\n")[1:]]
    added = (*NEW, "tight_limit_unmet_kwh")
    old = [{key: each for key, each in row.items() if not key.endswith(added)} for row in rows]
    journal.write_text("\n".join(map(json.dumps, old)))
    study = cosim.study(world, runs=5, out=tmp_path, workers=1)
    assert study.estimate(NEW[0]).value[0] == pytest.approx(study.runs[NEW[0]][2:].mean())
    assert "2 of 5 runs came from a release" in " ".join(caveats(study))
