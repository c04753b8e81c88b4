import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from worlds import DISHONEST, one_site

import cosim
from cosim.gym import AggregatorEnv, AggregatorVectorEnv

PERIODS = 12
SITE = one_site(fleet={"vehicles": 5, "honesty": DISHONEST}, days=0.5, site_limit_kw=9)
ACTIONS = np.random.default_rng(0).uniform(-0.5, 1, (2 * PERIODS + 2, 3, 5))


def assert_shows(features, number, own):
    assert features.keys() == own.keys()
    for name, values in own.items():
        np.testing.assert_array_equal(features[name][number], values)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_is_the_single_environment_under_every_way_to_reset(mode):
    envs = AggregatorVectorEnv(SITE, num_envs=3, autoreset_mode=mode)
    assert envs.metadata["autoreset_mode"] is mode
    singles = [AggregatorEnv(SITE) for _ in range(3)]
    features, _ = envs.reset(seed=7)
    for number, single in enumerate(singles):
        assert_shows(features, number, single.reset(seed=7 + number)[0])

    was_over, episodes = False, 0
    for actions in ACTIONS:
        features, rewards, are_over, are_cut, info = envs.step(actions)
        assert features in envs.observation_space
        assert not are_cut.any()
        for number, single in enumerate(singles):
            if was_over and mode is AutoresetMode.NEXT_STEP:
                own, reward, is_over = single.reset()[0], 0, False
            else:
                own, reward, is_over, _, added = single.step(actions[number])
                if is_over and mode is AutoresetMode.SAME_STEP:
                    assert info["final_obs"][number] in single.observation_space
                    assert info["final_info"]["unmet_cost"][number] == added["unmet_cost"]
                    own = single.reset()[0]
                else:
                    assert {name: info[name][number] for name in added} == added
            assert_shows(features, number, own)
            assert (rewards[number], are_over[number]) == (reward, is_over)
        was_over = are_over.all()
        episodes += was_over
        if was_over and mode is AutoresetMode.DISABLED:
            features, _ = envs.reset(options={"reset_mask": are_over})
            for number, single in enumerate(singles):
                assert_shows(features, number, single.reset()[0])
    assert episodes == 2


@pytest.mark.parametrize("seed", [None, 4])
def test_they_play_different_days_unless_told_otherwise(seed):
    envs = AggregatorVectorEnv(SITE, num_envs=3, seed=seed)
    envs.reset()
    for actions in ACTIONS[:PERIODS]:
        envs.step(actions)
    results = [each.result() for each in envs.get_attr("stepper")]
    seeds = [each.summary["scenario"]["seed"] for each in results]
    assert len(set(seeds)) == len({each.sessions.trip_kwh.sum() for each in results}) == 3
    assert seed is None or seeds == [4, 5, 6]


def test_gymnasium_makes_them_by_name():
    name = "cosim.gym:cosim/Aggregator-v0"
    own = gymnasium.make_vec(name, num_envs=3, scenario=SITE)
    wrapped = gymnasium.make_vec(name, num_envs=3, vectorization_mode="sync", scenario=SITE)
    assert isinstance(own, AggregatorVectorEnv)
    assert isinstance(gymnasium.make(name, scenario=SITE).unwrapped, AggregatorEnv)
    returns = []
    for envs in map(gymnasium.wrappers.vector.RecordEpisodeStatistics, (own, wrapped)):
        envs.reset(seed=1)
        returns.append([envs.step(each) for each in ACTIONS[:PERIODS]][-1][-1]["episode"]["r"])
    assert returns[0].all()
    np.testing.assert_array_equal(*returns)


def test_bad_actions_are_refused_before_any_environment_moves():
    envs = AggregatorVectorEnv(SITE, num_envs=3)
    envs.reset(seed=1)
    with pytest.raises(cosim.InputError, match=r"shape \(2, 5\)\. Give \(3, 5\)"):
        envs.step(ACTIONS[0, :2])
    with pytest.raises(cosim.InputError, match="environment 2 is not finite"):
        envs.step(ACTIONS[0] * [[1], [1], [np.nan]])
    assert [each.observation.period for each in envs.get_attr("stepper")] == [0, 0, 0]


@pytest.mark.parametrize("option", [{"num_envs": 0}, {"num_envs": 2.5}, {"autoreset_mode": "next"}])
def test_a_bad_option_is_named(option):
    with pytest.raises(cosim.InputError, match=f"{next(iter(option))} is .* Give"):
        AggregatorVectorEnv(SITE, **option)
