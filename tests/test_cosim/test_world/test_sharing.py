"""Power that is freed within a period."""

import numpy as np
import pytest
from worlds import DISHONEST, exact_fleet, exact_world, finished, one_site, write_log

import cosim
from agents.aggregators.rules import LeastLaxityFirst
from cosim.world import chargers

SORTED = ["fcfs", "edf", "llf"]


def stay(arrival, departure, energy_kwh, max_kw=10):
    return {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh, "max_kw": max_kw}


def delivered(folder, policy, *stays, step=60, limit_kw=10):
    log = write_log(folder, *stays)
    result = cosim.replay(log, policy=policy, site_limit_kw=limit_kw, step_minutes=step)
    return result.sessions.delivered_kwh.tolist()


@pytest.mark.parametrize("step", [7, 60])
@pytest.mark.parametrize("policy", [*SORTED, "priority", "regulation"])
@pytest.mark.parametrize("first", [stay(8, 8.2, 50), stay(8, 8.25, 2)], ids=["leaves", "fills"])
def test_freed_power_goes_to_a_waiting_vehicle_at_once(tmp_path, policy, step, first):
    both = delivered(tmp_path, policy, first, stay(8.1, 9, 50), step=step)
    assert sum(both) == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize(("policy", "winner"), [("fcfs", 1), ("edf", 2), ("llf", 3)])
def test_it_goes_by_the_rules_own_order(tmp_path, policy, winner):
    waiting = [stay(8.1, 8.5, 9), stay(8.2, 8.5, 9), stay(8.25, 8.5, 60)]
    for each, declared in zip(waiting, (20, 11, 12), strict=True):
        each["declared_departure"] = declared
    first = stay(8, 8.3, 50) | {"declared_departure": 9}
    assert delivered(tmp_path, policy, first, *waiting) == pytest.approx(
        3 * np.eye(4)[0] + 2 * np.eye(4)[winner]
    )


@pytest.mark.parametrize("step", [1, 15, 60])
def test_uncontrolled_shares_in_proportion_at_every_instant(tmp_path, step):
    # Alone for 0.1 h; then 4 kW beside 6 until the second is full at 8.6; then alone again.
    stays = stay(8, 8.9, 50), stay(8.1, 12, 3, max_kw=15)
    assert delivered(tmp_path, "uncontrolled", *stays, step=step) == pytest.approx([6, 3], abs=1e-4)


def crowd(seed, count):
    rng = np.random.default_rng(seed)
    arrivals = rng.integers(0, 360, count) / 60
    ends = arrivals + rng.integers(5, 300, count) / 60
    return [*map(stay, arrivals, ends, rng.uniform(1, 20, count), rng.choice([4, 11], count))]


def second_by_second(stays, limit_kw):
    """The plain twin: each second, the limit is shared among all who want power."""
    arrival, departure, left_kwh, max_kw = np.array([list(each.values()) for each in stays]).T
    wanted_kwh = left_kwh.copy()
    for hour in (np.arange(11 * 3600) + 0.5) / 3600:
        kw = np.minimum(max_kw, left_kwh * 3600) * ((arrival < hour) & (hour < departure))
        kw *= limit_kw / max(kw.sum(), limit_kw)
        left_kwh -= kw / 3600
    return wanted_kwh - left_kwh


def test_uncontrolled_agrees_with_a_second_by_second_twin(tmp_path):
    stays = crowd(0, 25)
    assert delivered(tmp_path, "uncontrolled", *stays, limit_kw=25) == pytest.approx(
        second_by_second(stays, 25), abs=0.01
    )


def test_a_large_site_shares_less_often_and_loses_little(tmp_path, monkeypatch):
    stays, shared, share = crowd(1, 1500), [], chargers.Chargers.share
    monkeypatch.setattr(chargers.Chargers, "share", lambda *a: shared.append(1) or share(*a))
    never = property(lambda _: False, lambda *_: None)  # exact sharing has a short cut of its own
    monkeypatch.setattr(chargers.Chargers, "_is_spent", never, raising=False)
    stays = [each | {"arrival": each["arrival"] + row / 1e5} for row, each in enumerate(stays)]
    batched_kwh, batched = sum(delivered(tmp_path, "llf", *stays, limit_kw=1200)), len(shared)
    monkeypatch.setattr(chargers, "EXACT_SHARING", 10**6)
    exact_kwh = sum(delivered(tmp_path, "llf", *stays, limit_kw=1200))
    assert batched < 0.7 * (len(shared) - batched)
    assert batched_kwh == pytest.approx(exact_kwh, rel=0.004)


@pytest.mark.parametrize("policy", ["uncontrolled", *SORTED])
def test_what_a_taper_gives_up_is_handed_on(policy):
    fleets = {"slowing": exact_fleet(1, 3, 20), "hungry": exact_fleet(1.01, 9, 40)}
    world = exact_world(policy, fleets, {"taper_from_soc": 0.5}, site_limit_kw=10)
    assert cosim.run(world).timeseries.ev_kw[1:4].tolist() == pytest.approx([10] * 3, abs=0.2)


@pytest.mark.parametrize("step", [15, 60])
def test_a_station_hands_on_the_power_of_a_full_battery(step):
    station = {"vehicles": 40, "spare_ratio": 1, "arrival_h": 1, "arrival_sd_h": 0.01}
    world = {"time": {"step_minutes": step}, "stations": {"depot": station | {"site_limit_kw": 9}}}
    power_kw = cosim.run(world).timeseries.ev_kw[2 * 60 // step : 12 * 60 // step]
    assert power_kw.tolist() == pytest.approx([9] * len(power_kw), abs=1e-4)


def test_a_subclass_that_holds_vehicles_back_is_not_overruled(tmp_path):
    class OnlyTheFirst(LeastLaxityFirst):
        def decide(self, now):
            return super().decide(now) * (now.vehicles.id == 0)

    assert delivered(tmp_path, OnlyTheFirst, stay(8, 8.2, 50), stay(8, 12, 5)) == [2, 0]


def test_a_subclass_may_choose_not_to_share(tmp_path):
    class Periodic(LeastLaxityFirst):
        shares_by = None

    assert delivered(tmp_path, Periodic, stay(8, 8.2, 50), stay(8.1, 9, 5)) == [2, 0]


class Wild(cosim.AggregatorPolicy):
    charges_past_target = True

    def decide(self, now):
        self.shares_by = self.random.choice(["request", "request", "laxity", None])
        return self.random.uniform(-15, 15, len(now.vehicles)) + self.random.uniform(-8, 8)

    def react(self, event):
        self.shares_by = self.random.choice([self.shares_by, self.shares_by, "request", None])
        return {event.id: self.random.uniform(-15, 15)}


@pytest.mark.parametrize("seed", range(3))
def test_the_limit_holds_at_every_instant_whatever_is_requested(seed, monkeypatch):
    """Between two sharings, the batteries' true power is sampled from a copy of their states."""
    readings_kw, share = [], chargers.Chargers.share

    def watched(site, now_ms):
        until_ms = min(again_ms := share(site, now_ms), (now_ms // 3_600_000 + 1) * 3_600_000)
        states, indices = site.batteries.copy(), site.battery_of[site.connected()]
        ledger = np.zeros(3 * len(indices), chargers.physics.LEDGER)
        rows = chargers.physics.settle_all(states, indices, until_ms - 1, ledger, 0, 10**9, False)
        last = ledger[
            rows : chargers.physics.settle_all(
                states, indices, until_ms, ledger, rows, 10**9, False
            )
        ]
        readings_kw.extend([site.setpoint_kw.sum(), last["grid_kwh"].sum() * 3_600_000])
        return again_ms

    monkeypatch.setattr(chargers.Chargers, "share", watched)
    fleet = {"vehicles": 12, "pattern": "several_stays", "honesty": DISHONEST}
    changes = {"seed": seed, "vehicle_models.compact.taper_from_soc": 0.7}
    finished(one_site(Wild, fleet, days=4, site_limit_kw=15), changes)
    assert (min(readings_kw), max(readings_kw)) == pytest.approx((-15, 15), abs=1e-4)


def test_an_unknown_way_to_share_is_refused():
    class Misspelt(Wild):
        def decide(self, now):
            self.shares_by = "laxness"
            return np.zeros(len(now.vehicles))

    with pytest.raises(cosim.PolicyError, match=r"shares_by = 'laxness'\. Set it to one of"):
        cosim.run(one_site(Misspelt))
