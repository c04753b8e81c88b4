"""The stepper and the environment at a site with a building, solar, a battery and circuits."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from worlds import exact_fleet, exact_world, one_site

import cosim
from cosim.commands.own_policies import EQUIPPED
from cosim.gym import AggregatorEnv

BATTERY = EQUIPPED["battery"] | {"wear_cost_per_kwh": 0.02}
SITE = one_site("llf", {"vehicles": 9, "pattern": "public"}, **EQUIPPED | {"battery": BATTERY})


class Trickle(cosim.AggregatorPolicy):
    rounds_up = True

    def decide(self, now):
        return np.full(len(now.vehicles), 0.5)

    def battery_kw(self, now):
        return [9, None, -9][now.period % 3]


def test_stepping_gives_the_results_of_a_policy_that_runs_the_battery_and_rounds_up():
    stepper = cosim.Stepper(SITE, rounds_up=True, newcomers_charge=False)
    while now := stepper.observation:
        stepper.step(Trickle().decide(now), Trickle().battery_kw(now))
        totals = stepper.totals()
    expected = cosim.run(SITE, overrides={"aggregators.site.policy": Trickle})
    assert stepper.result().timeseries.equals(expected.timeseries)
    for name in ("energy_cost", "demand_cost", "battery_wear_cost"):
        assert totals[name] == pytest.approx(expected.metrics[name]) != 0
    assert expected.metrics["charged_kwh"] > 0


@pytest.mark.parametrize(
    ("scenario", "battery_kw", "words"), [(one_site(), 1, "has no battery"), (SITE, np.nan, "nan")]
)
def test_a_battery_power_that_cannot_be_used_is_refused(scenario, battery_kw, words):
    stepper = cosim.Stepper(scenario)
    with pytest.raises(cosim.InputError, match=words):
        stepper.step(np.zeros(len(stepper.observation.vehicles)), battery_kw)


def test_the_environment_shows_the_meter_unclipped_and_rewards_the_whole_bill():
    env = AggregatorEnv(SITE, runs_battery=True)
    check_env(env, skip_render_check=True)
    assert env.action_space.shape == (4 + 8 + 1,)
    (features, _), total, random = env.reset(seed=1), 0.0, np.random.default_rng(0)
    while now := env.stepper.observation:
        assert features["base_load_kw"] == pytest.approx(now.base_load_kw)
        assert features["solar_kw"] == pytest.approx(now.meter.solar_kw)
        assert features["battery_kwh"] == pytest.approx([now.meter.battery.stored_kwh])
        assert features["peak_so_far_kw"] == pytest.approx([now.meter.peak_so_far_kw])
        features, reward, *_ = env.step(random.uniform(-1, 1, 13))
        total += reward
    totals, metrics = env.stepper.totals(), env.stepper.result().metrics
    assert metrics["battery_cycles"] > 0
    assert -total == pytest.approx(
        metrics["site_bill"] + totals["unmet_cost"] + totals["pending_cost"]
    )


def total_reward(action, **site):
    world = exact_world("llf", {"car": exact_fleet(8, 9, 2.5)}, **site)
    env = AggregatorEnv(world | {"prices": {"per_kwh": 0.2}}, runs_battery="battery" in site)
    env.reset(seed=0)
    return sum(env.step(np.array(action))[1] for _ in range(24))


def test_leaving_a_driver_short_to_dodge_the_demand_charge_does_not_pay():
    assert total_reward([1], demand_charge_per_kw=90) > total_reward([0], demand_charge_per_kw=90)


def test_selling_the_batterys_free_charge_does_not_pay():
    full = BATTERY | {"initial_soc": 1, "wear_cost_per_kwh": 0}
    assert total_reward([1, 0], battery=full) > total_reward([1, -1], battery=full)
