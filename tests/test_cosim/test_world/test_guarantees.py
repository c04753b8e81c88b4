"""Blind observations, the same luck for every policy, and an audit that notices."""

import gc
import types

import numpy as np
import pandas as pd
import pytest
from worlds import DISHONEST, finished, one_site, recorder, small_city, write_log

import cosim
from cosim.audit import audit
from cosim.base.timeline import HOUR_MS

DRAWS = [
    "id",
    "outcome",
    "arrival",
    "departure",
    "declared_arrival",
    "declared_departure",
    "trip_kwh",
]


@pytest.mark.parametrize("policy", ["fcfs", "edf", "llf", "mpc"])
def test_changing_a_logs_future_changes_no_earlier_decision(tmp_path, policy):
    rng = np.random.default_rng(0)
    stays = [
        {
            "arrival": start,
            "departure": start + 7,
            "energy_kwh": 25,
            "max_kw": 7,
            "declared_departure": start + said,
        }
        for start, said in zip(rng.uniform(0, 15, 20), rng.uniform(4, 9, 20), strict=True)
    ]
    other = [
        stay
        | {
            "departure": max(stay["arrival"], 10) + 0.6,
            "energy_kwh": 25 if stay["arrival"] < 10 else 3,
        }
        if stay["departure"] > 10
        else stay
        for stay in stays
    ]
    first, second = (
        cosim.replay(write_log(tmp_path, *each), policy=policy, site_limit_kw=30).timeseries.ev_kw
        for each in (stays, other)
    )
    assert first[:40].equals(second[:40])
    assert not first[40:].equals(second[40:])


def test_a_longer_run_starts_the_same():
    short, long = (cosim.run(small_city(), overrides={"time.days": days}) for days in (0.5, 1.5))
    pd.testing.assert_frame_equal(short.timeseries, long.timeseries[:12], check_exact=True)


def test_observations_are_read_only_and_hold_nothing_of_the_world():
    policy = recorder()
    cosim.run(one_site(policy, {"vehicles": 9, "honesty": DISHONEST}))
    todo, seen, arrays = [policy.seen[8]], set(), 0
    while todo:
        each = todo.pop()
        if id(each) in seen or isinstance(each, type | types.ModuleType):
            continue
        seen.add(id(each))
        assert not callable(each)
        assert not type(each).__module__.startswith(("cosim.world", "cosim.behaviour"))
        if isinstance(each, np.ndarray):
            arrays += 1
            assert not each.flags.writeable
            assert "departure_ms" not in (
                (each if each.base is None else each.base).dtype.names or ()
            )
        todo += gc.get_referents(each)
    assert arrays > 30


def test_another_policy_or_agent_changes_no_draw():
    first = cosim.run(small_city())
    newcomer = {"bus": 3, "fleets": {"cars": {"vehicles": 7}}}
    world = small_city(dispatcher={})
    world["aggregators"] = {"added": newcomer} | world["aggregators"]
    changes = {"aggregators.homes.policy": "edf", "stations.depot.policy": "uncontrolled"}
    second = cosim.run(world, overrides=changes)
    same_agents = second.sessions[second.sessions.aggregator != "added"].reset_index(drop=True)
    pd.testing.assert_frame_equal(first.sessions[DRAWS], same_agents[DRAWS])
    requests = ["vehicle", "arrival", "trip_kwh"]
    pd.testing.assert_frame_equal(first.tables["swaps"][requests], second.tables["swaps"][requests])
    assert not first.timeseries["homes.kw"].equals(second.timeseries["homes.kw"])


def test_a_seed_decides_every_table():
    first, again, other = (cosim.run(small_city(), seed=seed) for seed in (1, 1, 2))
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, again.tables[name], check_exact=True)
    assert not first.timeseries.ev_kw.equals(other.timeseries.ev_kw)


def add(array, amount, at=0):
    array[at] += amount


CORRUPTIONS = [
    ("energy_balance", lambda w: add(w.sites[0].chargers.ledger["grid_kwh"], -0.01)),
    ("energy_balance", lambda w: add(w.sites[1].stays.vehicles["initial_kwh"], 1)),
    ("power_limits", lambda w: add(w.sites[0].chargers.ledger["grid_kwh"], 12)),
    ("charge_limits", lambda w: add(w.sites[0].chargers.ledger["grid_kwh"], 90)),
    ("no_power_while_unplugged", lambda w: add(w.sites[0].chargers.ledger["end_ms"], 99 * HOUR_MS)),
    ("meter", lambda w: add(w.sites[0].power_kw, 0.01)),
    ("bill", lambda w: add(w.sites[0].energy_cost, 0.01)),
    ("site_limit", lambda w: setattr(w.sites[1].chargers, "limit_kw", 10)),
    ("charger_count", lambda w: setattr(w.sites[1], "charger_count", 17)),
    ("money_sums_to_zero", lambda w: add(w.settlements["homes"].bill, 0.01)),
    ("batteries_conserved", lambda w: w.stations[0].stock.append(0)),
    ("batteries_conserved", lambda w: add(w.stations[0].swaps["battery_out"], 1)),
    ("handed_out_full", lambda w: add(w.stations[0].chargers.visits["end_kwh"], -1)),
]


@pytest.mark.parametrize(("check", "corrupt"), CORRUPTIONS)
def test_the_audit_notices_a_corrupted_record(check, corrupt):
    world = finished(small_city(dispatcher={}))
    assert not any(audit(world).values())
    corrupt(world)
    assert audit(world)[check] > 0
