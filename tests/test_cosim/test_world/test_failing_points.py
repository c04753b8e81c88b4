"""Charge points that fail: cases worked by hand, a Markov chain, and what policies are told."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from feeders import village
from given_outages import FAILS, give_outages
from scipy import linalg, stats
from worlds import DISHONEST, exact_fleet, exact_world, finished, one_site, recorder, write_log

import cosim
from cosim.audit import audit
from cosim.base.timeline import HOUR_MS
from cosim.behaviour.stays import REVISION
from cosim.policy.registry import registered


def stays_of(result):
    assert not result.summary["audit"]["violations"]
    return result.sessions.set_index("fleet")


def told(policy):
    return [(each.kind, each.time_h, each.is_outage) for each in policy.events]


@pytest.mark.parametrize("step_minutes", [5, 45, 60])
def test_power_stops_at_the_failure_and_returns_at_the_repair(monkeypatch, step_minutes):
    give_outages(monkeypatch, chargers=[(0, 2.3, 4.9)])
    fleets = {"a": exact_fleet(1.1, 5.5, 40)}
    result = cosim.run(exact_world("llf", fleets, None, step_minutes, chargers=1, failures=FAILS))
    stay = stays_of(result).loc["a"]
    assert stay.delivered_kwh == pytest.approx(10 * (1.2 + 0.6))
    assert stay.stranded_h == pytest.approx(2.6)
    assert (stay.shortfall_cause, stay.avoidable_unmet_kwh) == ("charger failed", 0)
    assert result.metrics["uptime"] == pytest.approx(1 - 2.6 / 24)


def test_a_driver_moves_to_a_free_point_unnoticed_and_the_next_drives_on(monkeypatch):
    give_outages(monkeypatch, chargers=[(0, 2.3, 9)])
    fleets = {"a": exact_fleet(1.5, 5.5, 40), "b": exact_fleet(3, 6, 10)}
    fleets |= {"c": exact_fleet(10, 14, 10, vehicles=3)}
    policy = recorder()
    stays = stays_of(cosim.run(exact_world(policy, fleets, chargers=2, failures=FAILS)))
    assert stays.stranded_h["a"] == 0 and not any(each.is_outage for each in policy.events)
    assert (stays.outcome["b"], stays.shortfall_cause["b"]) == ("turned away", "charger failed")
    assert stays.shortfall_cause["c"].tolist() == ["", "", "no free charger"]
    assert [now.points_down["chargers"] for now in policy.seen[2:10]] == [0, *[1] * 6, 0]


def test_a_failure_is_not_blamed_for_too_few_points(monkeypatch):
    give_outages(monkeypatch, chargers=[(1, 0, 9)])
    fleets = {name: exact_fleet(1 + order, 8, 10) for order, name in enumerate("abc")}
    stays = stays_of(cosim.run(exact_world("llf", fleets, chargers=2, failures=FAILS)))
    assert stays.shortfall_cause.tolist() == ["", "charger failed", "no free charger"]


def test_those_who_wait_go_before_newcomers_and_in_turn(monkeypatch):
    give_outages(monkeypatch, chargers=[(1, 1.5, 20), (0, 1.7, 7.25)])
    hours = {"a": (1, 9), "b": (1, 9), "c": (1, 3.5), "d": (3.5, 9)}
    fleets = {name: exact_fleet(*each, 40) for name, each in hours.items()}
    policy = recorder()
    stays = stays_of(cosim.run(exact_world(policy, fleets, chargers=3, failures=FAILS)))
    assert stays.stranded_h.to_dict() == pytest.approx({"a": 5.55, "b": 2, "c": 0, "d": 0})
    assert stays.outcome["d"] == "turned away"
    assert told(policy) == [
        ("unplug", 1.5, True),
        ("unplug", 1.7, True),
        ("unplug", 3.5, False),
        ("plug_in", 3.5, True),
        ("plug_in", 7.25, True),
    ]
    assert [now.stranded.driver.tolist() for now in policy.seen[1:5]] == [[], [0, 1], [0, 1], [0]]
    assert [now.vehicles.driver.sum() for now in policy.seen[1:5]] == [0 + 1 + 2, 2, 2, 1]


def two_groups(policy="uncontrolled"):
    """A driver who has to take `fast`, since `slow` is down at first."""
    points = {
        "fast": {"count": 1, "phases": "L1", "max_kw": 6.9, "circuit": "main"},
        "slow": {"count": 1, "phases": "L2", "max_kw": 2.3, "circuit": "main"},
    }
    site = {"charge_points": points, "failures": FAILS, "circuits": {"main": {"limit_a": 40}}}
    return exact_world(policy, {"a": exact_fleet(1, 5, 40)}, **site)


def test_a_move_to_another_group_takes_its_rating_and_its_line(monkeypatch):
    give_outages(monkeypatch, fast=[(0, 2.5, 30)], slow=[(0, 0, 2)])
    result = cosim.run(two_groups())
    stay, series = stays_of(result).loc["a"], result.timeseries
    assert stay.delivered_kwh == pytest.approx(1.5 * 6.9 + 2.5 * 2.3)
    assert (stay.charge_point, stay.stranded_h, stay.avoidable_unmet_kwh) == ("fast", 0, 0)
    assert series["site.main.L1_peak_a"][1:5].tolist() == pytest.approx([30, 30, 0, 0])
    assert series["site.main.L2_peak_a"][1:5].tolist() == pytest.approx([0, 10, 10, 10])


def test_the_feeder_sees_the_move_to_another_line(monkeypatch, tmp_path):
    give_outages(monkeypatch, fast=[(0, 2.5, 30)], slow=[(0, 0, 2)])
    pp.to_json(village(), file := str(tmp_path / "village.json"))
    world = two_groups() | {"grid": {"network": file, "phases": 3}}
    seen, run_flow = [], cosim.world.grid_ties.GridTies.run_flow

    def noted(ties, *arguments):
        run_flow(ties, *arguments)
        seen.append(sorted(ties.sites[0].last_kw[ties.sites[0].last_kw > 0]))

    monkeypatch.setattr(cosim.world.grid_ties.GridTies, "run_flow", noted)
    finished(world, {"aggregators.site.bus": 5, "time.days": 0.25})
    assert seen[2] == pytest.approx([2.3 / 2, 6.9 / 2])


def test_putting_charging_off_is_still_the_policys_risk(monkeypatch):
    class Late(cosim.AggregatorPolicy):
        def decide(self, now):
            return now.vehicles.max_charge_kw * (now.time_h >= 6)

    give_outages(monkeypatch, chargers=[(0, 3, 30)])
    world = exact_world(Late, {"a": exact_fleet(1, 9, 30)}, chargers=1, failures=FAILS)
    stay = stays_of(cosim.run(world)).loc["a"]
    assert (stay.shortfall_kwh, stay.avoidable_unmet_kwh) == pytest.approx((30, 20))


def test_wear_is_counted_across_a_pause(monkeypatch):
    class Drain(cosim.AggregatorPolicy):
        def decide(self, now):
            return np.full(len(now.vehicles), -5.0 * (now.time_h in (1, 4)))

    give_outages(monkeypatch, chargers=[(0, 2, 4), (0, 6, 30)])
    world = exact_world(Drain, {"a": exact_fleet(1, 9, 5)}, chargers=1)
    plain, paused = (
        cosim.run(world, overrides=each) for each in ({}, {"aggregators.site.failures": FAILS})
    )
    assert stays_of(paused).wear["a"] == pytest.approx(stays_of(plain).wear["a"])
    assert stays_of(paused).wear["a"] > 0


def test_a_resident_waits_at_home_for_the_repair():
    fleet = {"vehicles": 12, "buses": [5, 18], "honesty": DISHONEST}
    world = one_site("llf", fleet, failures=FAILS, network_limits=True)
    world["time"]["start"] = "2026-03-02T00:00"  # so that some are stranded from the start
    result = cosim.run(world | {"grid": {"network": "ieee33"}})
    stays, outages = stays_of(result), result.tables["outages"]
    assert "turned away" not in set(stays.outcome)
    ended = stays[stays.outcome == "left"]
    for stay in ended.itertuples():
        own = outages[outages.name == stay.driver]
        down = own.end.fillna(stay.departure).clip(stay.arrival, stay.departure) - own.start.clip(
            stay.arrival, stay.departure
        )
        assert stay.stranded_h == pytest.approx(down.sum() / pd.Timedelta(hours=1), abs=1e-2)
    assert ended.stranded_h.sum() > 10


def pool_chain(points, arrivals_per_h, stay_h, mean_up_h, mean_down_h):
    """The shares of drivers turned away, and of points that work. A state is (working, there)."""
    size = points + 1
    rates = np.zeros((size, size, size, size))
    for working, there in np.ndindex(size, size):
        moves = {
            (working, there + 1): arrivals_per_h * (there < working),
            (working, there - 1): there / stay_h,
            (working - 1, there): working / mean_up_h,
            (working + 1, there): (points - working) / mean_down_h,
        }
        for state, rate in moves.items():
            if rate:
                rates[working, there][state] = rate
    rates = rates.reshape(size**2, -1)
    shares = linalg.null_space((rates - np.diag(rates.sum(axis=1))).T).reshape(size, size)
    shares /= shares.sum()
    working, there = np.indices(shares.shape)
    stranded_h = (shares * (there - working).clip(min=0)).sum() / arrivals_per_h
    return shares[there >= working].sum(), (shares * working).sum() / points, stranded_h


def test_a_pool_matches_its_markov_chain(tmp_path):
    random, batches, failures = np.random.default_rng(1), 20, {"mean_up_h": 3, "mean_down_h": 1.5}
    arrival_h = random.exponential(1 / 2, 4000).cumsum()
    stays = zip(arrival_h, arrival_h + random.exponential(1, 4000) + 1e-3, strict=True)
    log = write_log(
        tmp_path, *({"arrival": a, "departure": b, "energy_kwh": 0.005} for a, b in stays)
    )
    site = {"log": {"file": str(log)}, "chargers": 3, "failures": failures}
    result = cosim.run({"time": {"step_minutes": 60}, "aggregators": {"site": site}})
    stays = stays_of(result)
    turned_away, uptime, stranded_h = pool_chain(3, 2, 1, **failures)

    def covers(by_stay, value):
        means = [each.mean() for each in np.array_split(by_stay.to_numpy(float), batches)]
        return stats.ttest_1samp(means, value).pvalue > 1e-3

    assert covers(stays.outcome == "turned away", turned_away)
    assert covers(stays.stranded_h, stranded_h)
    assert not covers(stays.outcome == "turned away", pool_chain(3, 2, 1, 1e9, 1)[0])
    # The variance of a two-state process's time average.
    deviation = np.sqrt(2 * uptime * (1 - uptime) / (1 / 3 + 1 / 1.5) / (3 * arrival_h[-1]))
    assert result.metrics["uptime"] == pytest.approx(uptime, abs=4 * deviation)


def busy_site(policy, **changes):
    points = {
        "wall": {"count": 5, "phases": "L1", "max_a": 32, "min_a": 6, "circuit": "main"},
        "post": {"count": 3, "max_kw": 11, "circuit": "main"},
    }
    fleet = {"vehicles": 9, "honesty": DISHONEST, "reserve_soc": 0.6, "pattern": "several_stays"}
    site = {"charge_points": points, "circuits": {"main": {"limit_a": 70}}, "failures": FAILS}
    return one_site(policy, fleet, **site | changes)


def test_the_result_does_not_hang_on_the_step():
    wide = {"circuits": {"main": {"limit_a": 500}}}
    short, long = (
        stays_of(cosim.run(busy_site("uncontrolled", step_minutes=each, **wide)))
        for each in (10, 60)
    )
    columns = ["outcome", "delivered_kwh", "stranded_h", "shortfall_cause"]
    pd.testing.assert_frame_equal(short[columns], long[columns], atol=1e-5)
    assert short.stranded_h.sum() > 5 and short.avoidable_unmet_kwh.sum() == 0


@pytest.mark.parametrize("name", sorted(registered("aggregator")))
def test_every_policy_meets_the_same_failures(name):
    result, by_rule = (cosim.run(busy_site(each)) for each in (name, "fcfs"))
    columns = ["outcome", "stranded_h", "charge_point"]
    pd.testing.assert_frame_equal(stays_of(result)[columns], stays_of(by_rule)[columns])
    assert result.metrics["charged_kwh"] > 0 and not result.summary["solver"]["fallbacks"]


def test_stepping_and_gymnasium_give_the_run_of_the_same_rule():
    from cosim.gym import AggregatorEnv

    world = busy_site("uncontrolled", circuits={"main": {"limit_a": 500}})
    env, is_over, unmet_kwh = AggregatorEnv(world), False, 0.0
    env.reset(seed=3)
    while not is_over:
        seen, _, is_over, _, added = env.step(np.ones(env.action_space.shape))
        assert seen in env.observation_space
        unmet_kwh += added["energy_unmet_kwh"]
    stepped, by_rule = env.stepper.result(), cosim.run(world, seed=3)
    columns = ["outcome", "delivered_kwh", "stranded_h"]
    pd.testing.assert_frame_equal(stays_of(stepped)[columns], stays_of(by_rule)[columns])
    assert unmet_kwh == pytest.approx(by_rule.metrics["energy_unmet_kwh"]) and unmet_kwh > 0


def test_a_word_given_while_stranded_counts(monkeypatch):
    give_outages(monkeypatch, chargers=[(0, 1.5, 3.5)])
    join = cosim.world.assembly.join_fleets
    revisions = np.array([(0, 2.5 * HOUR_MS, 7 * HOUR_MS)], REVISION)
    monkeypatch.setattr(
        "cosim.world.assembly.join_fleets", lambda each: replace(join(each), revisions=revisions)
    )
    policy = recorder()
    finished(exact_world(policy, {"a": exact_fleet(1, 9, 40)}, chargers=1, failures=FAILS))
    assert [(each.kind, each.declared_departure_h) for each in policy.events] == [
        ("unplug", 9),
        ("plug_in", 7),
    ]


def test_hedge_learns_a_stay_that_is_back_from_a_failure_as_one(monkeypatch):
    give_outages(monkeypatch, chargers=[(0, 2.5, 3.5)])
    world = exact_world("hedge", {"a": exact_fleet(1, 9, 40)}, chargers=1, failures=FAILS)
    simulation = finished(world, {"time.days": 0.25})
    (followed,) = simulation.aggregators[0].policy._watch._open.values()
    assert (followed.arrival_h, followed.number) == (1, 0)


def test_points_that_never_happen_to_fail_change_nothing():
    never = {"mean_up_h": 1e9, "mean_down_h": 1e-3}
    result, plain = (cosim.run(busy_site("llf", failures=each)) for each in (never, None))
    pd.testing.assert_frame_equal(result.sessions.drop(columns="stranded_h"), plain.sessions)
    assert result.metrics == pytest.approx(plain.metrics | {"uptime": 1})


def test_uptime_is_weighted_by_points_and_more_points_keep_the_others_luck():
    world = one_site(chargers=2, failures=FAILS)
    world["aggregators"]["other"] = world["aggregators"]["site"] | {"chargers": 6}
    world["aggregators"]["sound"] = one_site(chargers=9)["aggregators"]["site"]
    result = cosim.run(world)
    own = {name: each.get("uptime") for name, each in result.summary["agents"].items()}
    assert own["sound"] is None and own["site"] != own["other"]
    assert result.metrics["uptime"] == pytest.approx((2 * own["site"] + 6 * own["other"]) / 8)
    more = cosim.run(world, overrides={"aggregators.site.chargers": 3})
    before, after = (
        {*each.tables["outages"].astype(str).itertuples(False)} for each in (result, more)
    )
    assert before < after


def test_a_study_sizes_the_number_of_points():
    fleet = {"pattern": "public", "vehicles": 30, "daily_km": 5, "daily_sd_km": 0}
    study = cosim.study(
        one_site(fleet=fleet, chargers=1, failures=FAILS),
        runs=12,
        vary={"aggregators.site.chargers": [1, 16]},
        target={"short_stay_probability": 0.5},
        workers=1,
    )
    chosen = study.runs[study.runs.variant == study.summary["target"]["variant"]]
    assert set(chosen["aggregators.site.chargers"]) == {16}
    assert study.runs.uptime.between(0, 1).all()


@pytest.mark.parametrize("fault", ["ignored", "on a failed point", "on one point"])
def test_the_audit_finds_power_at_a_failed_point(monkeypatch, fault):
    give_outages(monkeypatch, chargers=[(0, 2, 4)])
    world = exact_world("llf", {"a": exact_fleet(1, 9, 40, vehicles=2)}, chargers=2, failures=FAILS)
    simulation = finished(world)
    site = simulation.aggregators[0]
    assert audit(simulation)["no_power_while_failed"] == 0
    ledger, spells = site.chargers.ledger, site.parking.spells
    if fault == "ignored":
        ledger["end_ms"][(ledger["visit"] == 0) & (ledger["end_ms"] == 2 * HOUR_MS)] += 1
    elif fault == "on a failed point":
        spells["end_ms"][0] += 1
    else:
        spells["point"] = 1
    assert audit(simulation)["no_power_while_failed"] > 0


HOMES = {"vehicles": 2, "buses": [5]}


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"failures": FAILS}, r"site\.failures.*Set chargers"),
        (
            {"charge_points": {"a": {"failures": FAILS}}},
            r"a\.failures.*Set charge_points\.a\.count",
        ),
        ({"charge_points": {"a": {}}, "failures": FAILS}, r"Set charge_points\.a\.count"),
        ({"chargers": 2, "failures": FAILS | {"mean_up_h": 0}}, "mean_up_h"),
        ({"chargers": 2, "failures": FAILS | {"mean_down_h": -1}}, "mean_down_h"),
        ({"chargers": 2, "failures": {"mean_up_h": 3}}, "mean_down_h"),
        ({"chargers": 10**9, "failures": FAILS}, "at most 100,000"),
        ({"chargers": 9, "failures": {"mean_up_h": 1e-7, "mean_down_h": 1e-7}}, "Lengthen"),
        ({"fleet": HOMES | {"pattern": "public"}, "failures": FAILS}, "Only residents"),
        (
            {"fleet": HOMES, "charge_points": {"a": {"failures": FAILS}, "b": {"count": 1}}},
            "both its homes' points and counted ones",
        ),
    ],
)
def test_bad_failures_are_refused(site, message):
    world = one_site(**site) | ({"grid": {"network": "ieee33"}} if "fleet" in site else {})
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(world)
