import pytest
from worlds import IDEAL

import cosim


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
