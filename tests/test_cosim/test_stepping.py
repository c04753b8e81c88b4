import subprocess
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from worlds import DISHONEST, one_site, small_city

import cosim
from agents.aggregators.rules import LeastLaxityFirst
from cosim.gym import AggregatorEnv

WORLD = one_site("llf", {"vehicles": 15, "honesty": DISHONEST}, site_limit_kw=12)


def test_stepping_as_llf_gives_llfs_results_beside_other_agents():
    stepper = cosim.Stepper(small_city(), "works", seed=2)
    while now := stepper.observation:
        stepper.step(LeastLaxityFirst().decide(now))
    result, expected = stepper.result(), cosim.run(small_city(), seed=2)
    assert result.timeseries.equals(expected.timeseries)
    assert result.sessions.equals(expected.sessions)


def test_a_slip_is_refused_and_the_run_goes_on():
    stepper = cosim.Stepper(WORLD, overrides={"time.start": "2026-03-02T23:00"})
    with pytest.raises(cosim.InputError, match=r"step\(\) got shape \(99,\)"):
        stepper.step([1.0] * 99)
    with pytest.raises(cosim.InputError, match="not over"):
        stepper.result()
    assert stepper.step(np.zeros(len(stepper.observation.vehicles))).period == 1


def test_the_environment_passes_gymnasiums_check():
    check_env(AggregatorEnv(WORLD), skip_render_check=True)


def test_llf_written_on_the_environments_features_gives_llfs_results():
    env = AggregatorEnv(WORLD)
    (features, _), total, is_over = env.reset(seed=5), 0.0, False
    while not is_over:
        there, needed_kwh, left_h, rating_kw = features["vehicles"].T[:4]
        rating_kw = np.where(there, rating_kw, 1)
        wanted_kw = rating_kw * (needed_kwh > 1e-9)
        if wanted_kw.sum() > 12:
            wanted_kw = np.minimum(
                wanted_kw, needed_kwh / np.where(left_h > 0, np.minimum(left_h, 1), 1)
            )
        action, spare_kw = np.zeros(15), 12.0
        for slot in np.argsort(left_h - needed_kwh / rating_kw, kind="stable"):
            action[slot] = min(wanted_kw[slot], spare_kw) / rating_kw[slot]
            spare_kw -= min(wanted_kw[slot], spare_kw)
        features, reward, is_over, _, _ = env.step(action)
        total += reward
    expected = cosim.run(WORLD, seed=5)
    assert env.stepper.result().timeseries.ev_kw.tolist() == pytest.approx(
        expected.timeseries.ev_kw.tolist()
    )
    assert total == pytest.approx(
        -expected.metrics["energy_cost"]
        - expected.metrics["energy_unmet_kwh"]
        - expected.metrics["energy_pending_kwh"] * expected.timeseries.price_per_kwh.mean()
    )


def test_each_episode_is_a_new_day():
    env = AggregatorEnv(WORLD, overrides={"time.start": "2026-03-02T19:00"})
    assert not np.array_equal(env.reset(seed=1)[0]["vehicles"], env.reset()[0]["vehicles"])


def test_a_missing_extra_says_how_to_install_it():
    code = "import sys; sys.modules['gymnasium'] = None; import cosim.gym"
    assert (
        "pip install gymnasium"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_putting_charging_off_past_the_end_earns_nothing():
    def total_reward(share):
        env = AggregatorEnv(
            WORLD,
            overrides={
                "time.days": 0.5,
                "prices.per_kwh": 0.2,
                "aggregators.site.fleets.cars.honesty": None,
            },
        )
        env.reset(seed=0)
        return sum(env.step(np.full(15, share))[1] for _ in range(12))

    assert total_reward(0.0) == pytest.approx(total_reward(1.0), rel=0.09)  # charging loses 8%
