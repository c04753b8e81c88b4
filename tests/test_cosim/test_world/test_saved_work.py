"""Each short cut of the loop, against the long way."""

import copy
import dataclasses
import hashlib
import pickle

import numpy as np
import pandas as pd
import pytest
from worlds import DISHONEST, one_site

import agents
import cosim
from cosim.behaviour.streams import Streams
from cosim.world import physics, sharing
from cosim.world.aggregator import AggregatorSite
from cosim.world.chargers import Chargers

TAPER = {"vehicle_models.compact.taper_from_soc": 0.6}


def busy_site(policy, seed, **site):
    regulars = {"vehicles": 7, "pattern": "several_stays", "honesty": DISHONEST, "notice_h": 3}
    world = one_site(policy, regulars, days=2, step_minutes=30, **{"site_limit_kw": 14} | site)
    world["aggregators"]["site"]["fleets"]["staff"] = {"vehicles": 5, "pattern": "workplace"}
    return world | {"seed": seed, "prices": {"per_kwh": [0.1, 0.3, 0.2] * 32}}


@pytest.mark.seeds(4)
def test_a_rule_does_the_same_when_it_is_asked_about_everything(seed, monkeypatch):
    rule = (agents.LeastLaxityFirst, agents.Uncontrolled, agents.FirstComeFirstServed)[seed % 3]
    changes = TAPER if seed % 4 == 3 else {}
    quick = cosim.run(busy_site(rule, seed), overrides=changes)

    react = rule.react
    monkeypatch.setattr(rule, "decides_when_idle", True)
    monkeypatch.setattr(rule, "react", lambda policy, event: react(policy, event))
    never = property(lambda _: False, lambda *_: None)
    monkeypatch.setattr(Chargers, "_is_spent", never, raising=False)
    for name, table in cosim.run(busy_site(rule, seed), overrides=changes).tables.items():
        pd.testing.assert_frame_equal(quick.tables[name], table, rtol=1e-6, atol=1e-6)


def test_only_the_class_that_says_so_is_left_alone_when_idle():
    asked = []

    class Resting(cosim.AggregatorPolicy):
        decides_when_idle = False

        def decide(self, now):
            asked.append(now.period)
            return now.vehicles.needed_kwh / now.step_h * (now.hour_of_day >= 11)

    class Own(Resting):
        def decide(self, now):
            return super().decide(now)

    staff = {"vehicles": 4, "pattern": "workplace"}
    resting = cosim.run(one_site(Resting, staff, days=2))
    assert len(asked) < 30
    asked.clear()
    pd.testing.assert_frame_equal(
        cosim.run(one_site(Own, staff, days=2)).timeseries, resting.timeseries
    )
    assert asked == list(range(48))


def test_no_policy_is_shown_bookings_that_were_drawn_short():
    class Fickle(agents.LeastLaxityFirst):
        def rank(self, now):
            if self.looks_ahead:
                len(now.expected)
            self.looks_ahead = True
            return super().rank(now)

    with pytest.raises(cosim.PolicyError, match="sets looks_ahead = False"):
        cosim.run(one_site(Fickle, site_limit_kw=5))


@pytest.mark.seeds(2)
def test_a_table_that_is_shown_again_is_as_one_made_anew(seed, monkeypatch):
    observe, tables = AggregatorSite.observe, []

    def twice(site, shared, looks_ahead):
        now = observe(site, shared, True)
        site._shown_stays = None
        tables.append((now.vehicles, site._plugged_in_table()))
        tables.append((now.expected, site._list_expected()))
        return now

    monkeypatch.setattr(AggregatorSite, "observe", twice)
    forecast = {"forecast.name": "perfect"} if seed % 2 else {}
    cosim.run(busy_site("llf", seed, plan_kw=5), overrides=forecast | {"time.horizon_h": 2.5})
    assert len({id(shown) for shown, _ in tables[1::2]}) < len(tables) / 2 == 96
    for shown, anew in tables:
        np.testing.assert_equal(vars(shown), vars(anew))


def test_a_table_of_the_world_behaves_as_one_that_a_user_builds():
    stepper = cosim.Stepper(busy_site("llf", 1), overrides=TAPER)
    tapered = 0
    while now := stepper.observation:
        shown = now.vehicles
        assert vars(shown).keys() == {each.name for each in dataclasses.fields(shown)}
        twins = dataclasses.replace(shown), copy.deepcopy(shown), pickle.loads(pickle.dumps(shown))
        for name in ("needed_kwh", "available_kw", "charge_time_h"):
            getattr(shown, name)[:] = -1
            for twin in twins:
                assert getattr(shown, name) == pytest.approx(getattr(twin, name), abs=1e-12)
        assert not dataclasses.replace(shown, stored_kwh=shown.max_kwh).needed_kwh.any()
        assert dataclasses.replace(now, period=-1).vehicles is shown
        tapered += (shown.available_kw < shown.max_charge_kw).sum()
        stepper.step(shown.max_charge_kw)
    assert tapered


@pytest.mark.parametrize("seed", [0, 5, 2**32, 2**53 + 1, 2**140])
@pytest.mark.parametrize("run", [0, 2**33])
def test_a_stream_is_that_of_its_spawn_key(seed, run):
    digest = hashlib.blake2b(repr((("a", "b"), ("times", -1))).encode(), digest_size=16).digest()
    sequence = np.random.SeedSequence(seed, spawn_key=(run, int.from_bytes(digest)))
    own, plain = Streams(seed, run, ("a", "b")).draw("times", -1), np.random.default_rng(sequence)
    assert (own.random(), own.spawn(1)[0].random()) == (plain.random(), plain.spawn(1)[0].random())


@pytest.mark.seeds(5)
def test_spare_power_goes_down_the_sorted_line(seed):
    random, count = np.random.default_rng(seed), 40
    batteries, visits = np.zeros(count, physics.BATTERY), np.zeros(count, physics.VISIT)
    everyone = batteries["visit"] = np.arange(count)
    visits["start_ms"] = random.integers(0, 8, count)  # with many ties
    abilities = np.zeros((2, count))
    abilities[0] = random.choice([0, 3.7, 11], count)
    spare_kw, order = random.uniform(0, 1.2) * abilities.sum(), sharing.ORDERS.index("arrival")
    room = np.empty(count, np.int64), np.empty(count)
    sharing.hand_on(batteries, everyone, abilities, spare_kw, order, visits, everyone, 0, *room)

    line = visits["start_ms"].argsort(kind="stable")
    given_kw = np.diff(np.minimum(abilities[0, line].cumsum(), spare_kw), prepend=0)
    assert batteries["setpoint_kw"][line] == pytest.approx(given_kw)


def test_progress_hears_of_quiet_periods_too():
    told = []
    staff = {"vehicles": 2, "pattern": "workplace"}
    cosim.run(one_site("llf", staff), progress=lambda *each: told.append(each))
    assert told == [(done, 24) for done in range(1, 25)]
