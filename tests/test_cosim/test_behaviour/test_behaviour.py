import math

import numpy as np
import pandas as pd
import pytest
from worlds import DISHONEST, exact_fleet, exact_world, finished, one_site, recorder

import cosim
from cosim.base.timeline import DAY_MS, NEVER


def drawn(honesty, vehicles=400, days=20, pattern="workplace"):
    world = one_site(
        fleet={"vehicles": vehicles, "pattern": pattern, "honesty": honesty}, days=days
    )
    world["time"]["start_empty"] = True
    return finished(world).aggregators[0].stays.rows


def left_early(rows):
    return rows["departure_ms"] < rows["declared_departure_ms"]


def test_breaches_happen_at_their_rates():
    rows = drawn(DISHONEST | {"persistence": 0})
    came = rows[rows["arrival_ms"] < NEVER]
    assert 1 - len(came) / len(rows) == pytest.approx(0.1, abs=0.015)
    assert np.mean(came["arrival_ms"] > came["declared_arrival_ms"]) == pytest.approx(
        0.2, abs=0.015
    )
    assert np.mean(left_early(came)) == pytest.approx(0.25, abs=0.015)
    assert np.mean(came["booked_ms"] == NEVER) == pytest.approx(0.1, abs=0.015)
    assert (came["departure_ms"] > came["arrival_ms"]).all()


@pytest.mark.parametrize("key", ["persistence", "correlation"])
def test_tendency_and_shock_give_the_spread_of_a_gaussian_copula(key):
    honesty = {"early_leave": 0.5, "persistence": 0, key: 0.5}
    rows = drawn(honesty, *((600, 40) if key == "persistence" else (100, 300)))
    group = (
        rows["driver"]
        if key == "persistence"
        else (rows["declared_arrival_ms"] + DAY_MS // 2) // DAY_MS
    )
    # With these settings a group's own rate is uniform on 0 to 1.
    assert pd.Series(left_early(rows)).groupby(group).mean().var() == pytest.approx(1 / 12, rel=0.2)


def test_a_vehicle_is_never_in_two_places():
    rows = drawn(DISHONEST | {"late_h": 5}, vehicles=50, days=10, pattern="several_stays")
    for vehicle in range(50):
        own = rows[(rows["vehicle"] == vehicle) & (rows["arrival_ms"] < NEVER)]
        assert (own["arrival_ms"][1:] >= own["departure_ms"][:-1]).all()


@pytest.mark.parametrize(("chargers", "stay_sd_h"), [(3, 2.0), (6, 0.0)])
def test_blocking_matches_erlang_b(chargers, stay_sd_h):
    fleet = {"vehicles": 48, "pattern": "public", "visits": {"stay_h": 2, "stay_sd_h": stay_sd_h}}
    metrics = cosim.run(one_site(fleet=fleet, days=400, chargers=chargers)).metrics
    terms = [4.0**busy / math.factorial(busy) for busy in range(chargers + 1)]
    assert metrics["turned_away"] / metrics["stays"] == pytest.approx(
        terms[-1] / sum(terms), abs=0.012
    )


def test_charge_carries_over_from_day_to_day():
    world = exact_world("uncontrolled", {"car": exact_fleet(8, 9, 14)})
    result = cosim.run(world, overrides={"time.days": 3})
    assert result.sessions.shortfall_kwh.tolist() == pytest.approx([4, 8, 12])
    assert set(result.sessions.shortfall_cause) == {"stay too short"}


def test_a_stay_under_way_at_the_start_has_charged_so_far():
    world = exact_world("uncontrolled", {"car": exact_fleet(22, 6, 35)})
    result = cosim.run(world, overrides={"time.start_empty": False})
    assert result.timeseries.ev_kw[:3].tolist() == pytest.approx([10, 5, 0])
    assert result.sessions.outcome.tolist() == ["left", "plugged in"]
    assert result.metrics["energy_pending_kwh"] == pytest.approx(15)
    assert result.metrics["energy_unmet_kwh"] == pytest.approx(0)


def test_no_stay_starts_at_a_weekend():
    fleet = {"vehicles": 5, "pattern": "workplace", "weekdays_only": True}
    days = cosim.run(one_site(fleet=fleet, days=9)).sessions.arrival.dt.dayofweek
    assert set(days) == {0, 1, 2, 3, 4}


def test_history_adds_up_the_hours_missed():
    policy, honesty = recorder(), {"early_leave": 0.5, "no_show": 0.2}
    world = exact_world(policy, {"car": exact_fleet(8, 12, 5) | {"honesty": honesty}})
    stays = cosim.run(world, overrides={"time.days": 12}).sessions
    present_h = (stays.departure - stays.arrival).sum() / pd.Timedelta(hours=1)
    tomorrow = policy.seen[-1].expected
    assert tomorrow.declared_so_far_h == pytest.approx([48])
    assert tomorrow.missed_so_far_h == pytest.approx([48 - present_h])
    assert present_h < 47


def test_the_forecast_error_is_as_set():
    policy = recorder()
    world = one_site(policy, {"vehicles": 0}, days=150) | {"base_load": {"peak_kw": 100}}
    truth = cosim.run(
        world, overrides={"forecast.load_error": 0.1}
    ).timeseries.base_load_kw.to_numpy()
    for lead, deviation in ((23, 0.1), (5, 0.05)):
        forecast = np.array([now.base_load_kw[lead] for now in policy.seen[:-lead]])
        assert np.std(forecast / truth[lead:]) == pytest.approx(deviation, rel=0.1)
