import numpy as np
import pytest
from scipy.integrate import solve_ivp
from worlds import DISHONEST, exact_fleet, exact_world, finished, one_site, recorder

import cosim
from cosim.base.timeline import HOUR_MS
from cosim.world.chargers import Chargers


class Script(cosim.AggregatorPolicy):
    charges_past_target = True

    def __init__(self, kw_by_period):
        self.kw = kw_by_period

    def decide(self, now):
        return np.full(len(now.vehicles), self.kw[now.period] if now.period < len(self.kw) else 0)


class Wild(cosim.AggregatorPolicy):
    """Asks for anything, at any time."""

    charges_past_target = True

    def decide(self, now):
        self.ids = now.vehicles.id
        return self.random.uniform(-15, 15, len(self.ids)) + self.random.uniform(-8, 8)

    def react(self, event):
        return {each: self.random.uniform(-15, 15) for each in (event.id, *self.ids[:1])}


def test_events_act_at_their_own_time():
    result = cosim.run(exact_world("uncontrolled", {"car": exact_fleet(1.25, 3.5, 40)}))
    assert result.timeseries.ev_kw[:5].tolist() == pytest.approx([0, 7.5, 10, 5, 0])


def test_a_policy_is_told_of_events_within_a_period():
    policy = recorder()
    cosim.run(exact_world(policy, {"car": exact_fleet(1.25, 3.5, 40)}))
    told = [(event.kind, event.time_h, event.power_kw, event.needed_kwh) for event in policy.events]
    assert told == [("plug_in", 1.25, 0, 40), ("unplug", 3.5, 10, 25)]


def test_a_charger_freed_at_an_instant_serves_the_arrival_of_that_instant():
    fleets = {
        "second": exact_fleet(2.5, 5, 10),
        "first": exact_fleet(1, 2.5, 10),
        "third": exact_fleet(2.5, 5, 10),
    }
    stays = cosim.run(exact_world("llf", fleets, chargers=1)).sessions.set_index("fleet")
    assert stays.outcome.to_dict() == {"first": "left", "second": "left", "third": "turned away"}
    assert stays.shortfall_cause["third"] == "no free charger"


def test_efficiencies_bounds_and_ratings():
    model = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "min_soc": 0.6}
    world = exact_world(Script([4, 10, -25, -10, -10]), {"car": exact_fleet(0, 6, 0)}, model)
    result = cosim.run(world)
    assert result.timeseries.ev_kw[:5].tolist() == pytest.approx([4, 1.4 / 0.9, -10, -6, 0])
    assert result.timeseries["site.requested_kw"][:5].tolist() == pytest.approx(
        [4, 10, -25, -10, -10]
    )
    assert result.metrics["clipped_kwh"] == pytest.approx(15)
    assert result.sessions.loc[0, ["arrival_kwh", "departure_kwh"]].tolist() == pytest.approx(
        [45, 30]
    )


@pytest.mark.parametrize("power_kw", [10, 6])
def test_taper_follows_its_differential_equation(power_kw):
    def gain_kw(_, stored):
        return 0.9 * np.minimum(power_kw, 10 * (1 - 0.9 * np.maximum(stored - 30, 0) / 20))

    model = {"taper_from_soc": 0.6, "charge_efficiency": 0.9}
    result = cosim.run(exact_world(Script([power_kw] * 5), {"car": exact_fleet(0, 5, 25)}, model))
    stored = solve_ivp(gain_kw, (0, 5), [20.0], t_eval=range(6), rtol=1e-10, atol=1e-10).y[0]
    assert result.timeseries.ev_kw[:5].tolist() == pytest.approx(np.diff(stored) / 0.9, abs=1e-5)


@pytest.mark.parametrize(
    ("kw", "depths_kwh"),
    [
        ([5], []),
        ([-10, -10, 10, 10], [20]),
        ([-10, 10, -10, 10], [10, 10]),
        ([-10, 2, -10], [18, 2]),
    ],
)
def test_wear_counts_each_cycle_by_its_depth(kw, depths_kwh):
    result = cosim.run(exact_world(Script(kw), {"car": exact_fleet(0, 6, 0)}))
    wear = sum(5.24e-4 * (depth / 50) ** 2.03 for depth in depths_kwh)
    assert result.sessions.wear[0] == pytest.approx(wear)
    assert result.metrics["wear_cost"] == pytest.approx(wear * 130 * 50)


@pytest.mark.parametrize("seed", range(5))
def test_the_site_limit_holds_at_every_instant_in_both_directions(seed, monkeypatch):
    readings_kw, account = [], Chargers._account

    def watched(chargers, *change):
        account(chargers, *change)
        readings_kw.append(chargers.setpoint_kw.sum())

    monkeypatch.setattr(Chargers, "_account", watched)
    fleet = {"vehicles": 12, "pattern": "several_stays", "honesty": DISHONEST}
    changes = {"seed": seed, "vehicle_models.compact.taper_from_soc": 0.7}
    site = finished(one_site(Wild, fleet, days=2, site_limit_kw=15), changes).aggregators[0]
    assert (min(readings_kw), max(readings_kw)) == pytest.approx((-15, 15))
    assert (site.power_kw.min(), site.power_kw.max()) == pytest.approx((-15, 15))
    ledger = site.chargers.ledger
    mean_kw = ledger["grid_kwh"] / (ledger["end_ms"] - ledger["start_ms"]) * HOUR_MS
    for instant in ledger["start_ms"]:
        assert (
            abs(mean_kw[(ledger["start_ms"] <= instant) & (instant < ledger["end_ms"])].sum())
            < 15.001
        )
