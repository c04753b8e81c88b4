"""Swap racks that fail."""

import pandas as pd
import pytest
from given_outages import FAILS, give_outages
from worlds import IDEAL, finished

import cosim
from agents import ChargeAtOnce
from cosim.audit import audit
from cosim.base.timeline import HOUR_MS


def depot(policy="uncontrolled", step_minutes=60, **station):
    """By default two drivers who come at 01:00, each with a battery that needs 3 h."""
    exact = {"vehicles": 2, "arrival_h": 1, "arrival_sd_h": 0, "daily_km": 30, "daily_sd_km": 0}
    exact |= {"model": "ideal", "spare_ratio": 1, "racks": 2, "failures": FAILS}
    return {
        "time": {"step_minutes": step_minutes},
        "vehicle_models": {"ideal": IDEAL},
        "stations": {"depot": exact | {"policy": policy} | station},
    }


def sound_run(world):
    result = cosim.run(world)
    assert not result.summary["audit"]["violations"]
    return result


@pytest.mark.parametrize("step_minutes", [10, 45])
@pytest.mark.parametrize(
    ("racks", "outages", "rack_h"),
    [
        (3, [(0, 1.6, 30)], [3, 3]),  # it moves to the free rack
        (2, [(0, 1.6, 2.8)], [4.2, 3]),  # it waits for the repair
        (2, [(0, 1.6, 30)], [5.4, 3]),  # or for the other to be full
        (1, [(0, 1.6, 2.8)], [4.2, 3]),  # and goes before the one that has had no rack yet
    ],
)
def test_a_battery_moves_or_waits(monkeypatch, step_minutes, racks, outages, rack_h):
    give_outages(monkeypatch, racks=outages)
    result = sound_run(depot(step_minutes=step_minutes, racks=racks))
    assert result.tables["swaps"].rack_h.tolist() == pytest.approx(rack_h, abs=1e-5)
    down_h = min(outages[0][2], 24) - outages[0][1]
    assert result.metrics["rack_uptime"] == pytest.approx(1 - down_h / (24 * racks))


def test_a_policy_sees_what_is_down_and_hears_of_it(monkeypatch):
    seen, events = [], []

    class Listening(ChargeAtOnce):
        def decide(self, now):
            seen.append((now.racks, now.racks_down, now.backlog.needed_kwh.tolist()))
            return super().decide(now)

        def react(self, event):
            events.append((event.kind, event.id, event.time_h, event.is_outage))
            return super().react(event)

    give_outages(monkeypatch, racks=[(0, 1.5, 2.5)])
    sound_run(depot(Listening))
    assert seen[1:4] == [(2, 0, []), (1, 1, [25]), (2, 0, [])]
    assert events[:2] == [("unplug", 0, 1.5, True), ("plug_in", 0, 2.5, True)]


@pytest.mark.parametrize("rolling", ["convex", {"name": "bilevel", "iterations": 1}])
def test_a_plan_is_made_and_tracked_while_all_racks_are_down(monkeypatch, rolling):
    give_outages(monkeypatch, racks=[(0, 1.5, 4.5), (1, 0, 5.2)])
    world = depot({"name": "track", "discharge": True}, vehicles=6, arrival_sd_h=1, arrival_h=2)
    world["time"] |= {"days": 0.3, "horizon_h": 6}
    result = sound_run(world | {"dispatcher": {"rolling": rolling}, "base_load": {"peak_kw": 90}})
    series = result.timeseries
    assert not series["depot.kw"][2:4].any() and series["depot.kw"][4:].sum() > 0
    assert not series["depot.plan_kw"][2:4].any() and series["depot.plan_kw"][5:].any()
    assert not result.summary["solver"]["fallbacks"]


def test_racks_that_never_happen_to_fail_change_nothing():
    world = depot(vehicles=20, arrival_sd_h=3, racks=3, spare_ratio=0.3, site_limit_kw=25)
    never, plain = (
        cosim.run(world, overrides={"stations.depot.failures": each})
        for each in ({"mean_up_h": 1e9, "mean_down_h": 1e-3}, None)
    )
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(table, never.tables[name])


def test_the_audit_finds_power_at_a_failed_rack(monkeypatch):
    give_outages(monkeypatch, racks=[(0, 2, 3)])
    simulation = finished(depot())
    assert audit(simulation)["no_power_while_failed"] == 0
    simulation.stations[0].outages["start_ms"] = 2 * HOUR_MS - 1
    assert audit(simulation)["no_power_while_failed"] > 0


@pytest.mark.parametrize(("racks", "message"), [(None, "need racks"), (10**9, "at most 100,000")])
def test_failures_need_a_number_of_racks(racks, message):
    with pytest.raises(cosim.InputError, match=rf"stations\.depot.*{message}"):
        cosim.run(depot(racks=racks))
