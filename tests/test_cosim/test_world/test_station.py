import numpy as np
import pytest
from worlds import IDEAL, finished

import cosim
from agents.stations.uncontrolled import ChargeAtOnce
from cosim.audit import audit
from cosim.policy.rack_turns import rack_turns, share_racks
from cosim.policy.tasks import batteries_wanted


def depot(vehicles, spares, patience_h, **station):
    """Everyone comes at 08:15, with a battery that takes 1.5 h to fill."""
    exact = {"arrival_h": 8.25, "arrival_sd_h": 0, "daily_km": 15, "daily_sd_km": 0}
    counts = {"vehicles": vehicles, "spare_ratio": spares / vehicles, "patience_h": patience_h}
    return {
        "time": {"step_minutes": 60},
        "vehicle_models": {"ideal": IDEAL},
        "stations": {"depot": {"model": "ideal", **exact, **counts, **station}},
    }


def test_drivers_queue_for_each_battery_until_patience_ends():
    result = cosim.run(depot(vehicles=4, spares=1, patience_h=3))
    swaps = result.tables["swaps"]
    # A battery that is full at the last instant of a driver's patience is still in time.
    assert swaps.outcome.tolist() == ["served", "served", "served", "gave up"]
    assert swaps.wait_h.tolist() == pytest.approx([0, 1.5, 3, 3], abs=1e-6)
    assert swaps.battery_out[1:3].tolist() == swaps.battery_in[:2].tolist()
    assert result.timeseries.ev_kw[8:14].tolist() == pytest.approx(
        [7.5, 10, 10, 10, 7.5, 0], abs=1e-5
    )
    assert result.metrics["unserved_swaps"] == 1


def test_a_driver_who_gave_up_comes_back_emptier():
    result = cosim.run(depot(vehicles=2, spares=1, patience_h=0), overrides={"time.days": 2})
    assert result.tables["swaps"].outcome.tolist() == ["served", "gave up"] * 2
    assert result.summary["audit"]["violations"] == 0


def test_track_follows_a_plan_that_the_stock_allows():
    plan_kw = [0] * 12 + [20, 30, 10] + [0] * 9
    world = depot(vehicles=4, spares=12, patience_h=0, policy="track", plan_kw=plan_kw)
    result = cosim.run(world, overrides={"forecast.name": "perfect", "time.horizon_h": 16})
    assert result.timeseries.ev_kw.tolist() == pytest.approx(plan_kw, abs=0.05)
    assert result.timeseries["depot.stock"].iloc[-1] == 12


def test_track_leaves_the_plan_to_serve_its_drivers():
    world = depot(vehicles=60, spares=30, patience_h=0, policy="track", plan_kw=0, arrival_sd_h=4)
    metrics = cosim.run(world, overrides={"time.days": 2}).metrics
    assert (metrics["swaps_served"], metrics["unserved_swaps"]) == (120, 0)


def test_batteries_wait_in_line_for_a_rack():
    result = cosim.run(depot(vehicles=5, spares=5, patience_h=0, racks=2))
    # Two at a time from 08:15 to 11:15, and the fifth until 12:45.
    assert result.timeseries.ev_kw[8:14].tolist() == pytest.approx(
        [15, 20, 20, 12.5, 7.5, 0], abs=1e-4
    )
    assert result.timeseries["depot.plugged_in"].max() == 2
    assert result.metrics["day_end_stock_short"] == 0


def test_a_battery_still_in_line_at_the_end_is_accounted_for():
    result = cosim.run(depot(vehicles=3, spares=3, patience_h=0, racks=1, arrival_h=23))
    assert result.tables["swaps"].battery_in_kwh.tolist() == [35] * 3
    assert result.metrics["day_end_stock_short"] == 3


class Fickle(cosim.StationPolicy):
    """Discharges from each hand-in, and tries to reverse at every period."""

    def decide(self, now):
        return np.where(now.discharging, 1.0, -1.0)

    def react(self, event):
        return {event.id: -1.0}


@pytest.mark.parametrize(("budget", "daily"), [(0, 0), (1, 0), (2, 2), (3, 2), (4, 4)])
def test_the_station_holds_any_policy_to_the_daily_reversals(budget, daily):
    world = depot(vehicles=1, spares=1, patience_h=0, policy=Fickle, max_reversals=budget)
    result = cosim.run(world, overrides={"time.days": 2})
    assert (result.timeseries.ev_kw[:24] < 0).any() == (daily > 0)
    assert result.metrics["reversals"] == 2 * daily
    assert result.metrics["discharges_refused"] > 0


def test_the_audit_sees_too_many_reversals_and_too_few_racks():
    world = finished(depot(vehicles=2, spares=2, patience_h=0, policy=Fickle, racks=2))
    assert not any(audit(world).values())
    station = world.stations[0]
    station.chargers.budget, station.racks = 3, 1
    checks = audit(world)
    assert (checks["reversals_within_budget"], checks["rack_limit"]) == (2, 1)


def observed(world, **overrides):
    seen = []

    class Watching(ChargeAtOnce):
        looks_ahead = True

        def decide(self, now):
            seen.append(now)
            return super().decide(now)

    result = cosim.run(world, overrides={"stations.depot.policy": Watching, **overrides})
    return seen, result


def test_forecasts_err_as_far_as_the_scenario_says():
    seen, _ = observed(depot(vehicles=2000, spares=2000, patience_h=0))
    expected = seen[0].expected
    assert np.percentile(expected.arrival_h, [0, 25, 100]) == pytest.approx(
        [7.25, 7.75, 9.25], abs=0.06
    )
    assert np.percentile(expected.stored_kwh, [0, 25, 100]) == pytest.approx(
        [28, 31.5, 42], abs=0.4
    )


def test_a_perfect_forecast_knows_that_a_driver_kept_the_old_battery():
    world = depot(vehicles=2, spares=1, patience_h=0)
    seen, _ = observed(world, **{"forecast.name": "perfect"})
    assert seen[-1].expected.stored_kwh.tolist() == [35, 20]


def test_the_stock_rule_is_a_margin_on_each_periods_swaps():
    seen, _ = observed(depot(vehicles=10, spares=4, patience_h=0), **{"forecast.name": "perfect"})
    assert batteries_wanted(seen[0], margin=0.2, lead_h=0)[6:10].tolist() == [0, 0, 8, 8]
    assert batteries_wanted(seen[0], margin=0, lead_h=1)[6:10].tolist() == [0, 6, 6, 6]


def busy_depot(step_minutes=60, **station):
    """Far more drivers than spares, and a plan that asks for their charge until evening."""
    policy = {"name": "track", "lead_h": 0, "discharge": True, "end_of_day": True}
    settings = {
        "policy": policy,
        "plan_kw": [-500] * 19 + [500] * 5,
        "arrival_h": 12,
        "arrival_sd_h": 3,
    } | station
    world = depot(vehicles=80, spares=50, patience_h=0, **settings)
    world["time"]["step_minutes"] = step_minutes
    return world | {"forecast": {"name": "perfect"}}


@pytest.mark.parametrize("step_minutes", [60, 20])
def test_track_keeps_the_margin_and_restocks_against_the_plan(step_minutes):
    result = cosim.run(busy_depot(step_minutes), overrides={"time.days": 2})
    series = result.timeseries
    swaps = result.tables["swaps"].arrival.dt.floor(f"{step_minutes}min").value_counts()
    assert (series["depot.stock"] >= 1.2 * swaps.reindex(series.time, fill_value=0).values).all()
    assert result.metrics["discharged_kwh"] > 500
    assert result.metrics["day_end_stock_short"] == result.metrics["discharges_refused"] == 0
    assert result.summary["agents"]["depot"]["periods_below_margin"] == 0


def test_a_margin_that_cannot_be_kept_is_reported():
    result = cosim.run(busy_depot(arrival_sd_h=0.5))
    assert result.metrics["unserved_swaps"] > 0
    assert result.summary["agents"]["depot"]["periods_below_margin"] > 0
    assert any("less stock" in note for note in result.summary["notes"])


@pytest.mark.parametrize("scarce", [{"racks": 14}, {"site_limit_kw": 100}])
def test_track_serves_everyone_with_scarce_racks_or_power(scarce):
    metrics = cosim.run(busy_depot(**scarce)).metrics
    assert metrics["unserved_swaps"] == 0
    assert metrics["day_end_stock_short"] <= 1


@pytest.mark.parametrize("seed", range(5))
def test_turns_on_the_racks_keep_deadlines_and_never_overlap(seed):
    random = np.random.default_rng(seed)
    arrival_h, charge_h = np.sort(random.uniform(0, 12, 40)), random.uniform(0, 3, 40)
    start_h, successor = rack_turns(arrival_h, charge_h, racks=4)
    due_h = start_h + charge_h + random.exponential(3, 40)
    start_h, end_h = share_racks(start_h, due_h, charge_h, successor)
    assert (start_h >= arrival_h).all()
    assert (end_h <= due_h).all()
    assert (end_h - start_h >= charge_h - 1e-9).all()
    assert max(np.sum((start_h <= now_h) & (now_h < end_h - 1e-9)) for now_h in start_h) == 4


def test_what_a_station_bought_and_has_still_to_buy_is_what_was_handed_in():
    result = cosim.run({"stations": {"depot": {"vehicles": 40, "racks": 3}}})
    lacked_kwh = (40 - result.tables["swaps"].battery_in_kwh).sum()
    assert result.metrics["swap_pending_kwh"] > 10
    assert 0.92 * result.metrics["charged_kwh"] + result.metrics[
        "swap_pending_kwh"
    ] == pytest.approx(lacked_kwh)
