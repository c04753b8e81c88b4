import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from worlds import DISHONEST, exact_fleet, exact_world, one_site, small_city, write_log

import cosim
from agents.aggregators.rules import LeastLaxityFirst
from cosim.gym import AggregatorEnv

WORLD = one_site("llf", {"vehicles": 15, "honesty": DISHONEST}, site_limit_kw=12)


def test_stepping_as_llf_gives_llfs_results_beside_other_agents():
    stepper = cosim.Stepper(small_city(), "works", seed=2, shares_by="laxity")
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
    env = AggregatorEnv(WORLD, shares_by="laxity")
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
        - expected.metrics["energy_pending_kwh"] / 0.92 * expected.timeseries.price_per_kwh.mean()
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

    assert total_reward(0.0) == pytest.approx(total_reward(1.0))


def episode(env, choose, seed=0):
    """The features, rewards and infos of its steps."""
    steps, is_over = [], False
    env.reset(seed=seed)
    while not is_over:
        features, reward, is_over, _, info = env.step(choose())
        steps.append((features, reward, info))
    return zip(*steps, strict=True)


@pytest.mark.parametrize("step_minutes", [20, 60])
def test_the_steps_add_up_to_the_runs_metrics(step_minutes):
    """Prices change within a period, the limit binds, and some drivers find no charger."""
    random = np.random.default_rng(step_minutes)
    fleet = {"vehicles": 9, "pattern": "several_stays", "honesty": DISHONEST}
    world = one_site("llf", fleet, 1.5, step_minutes, site_limit_kw=15, chargers=7, plan_kw=4)
    env = AggregatorEnv(world | {"prices": {"per_kwh": random.uniform(-0.1, 0.4, 96).tolist()}})
    for seed in (1, 2):
        _, _, infos = episode(env, lambda: random.uniform(-0.5, 1, 7), seed)
        metrics = env.stepper.result().metrics
        for name in ("energy_cost", "energy_unmet_kwh", "plan_deviation_kwh"):
            assert sum(info[name] for info in infos) == pytest.approx(metrics[name]) != 0


def one_cars_return(share, price, fleet):
    losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    world = exact_world("llf", {"car": fleet}, losses) | {"prices": {"per_kwh": price}}
    return sum(list(episode(AggregatorEnv(world), lambda: [share]))[1])


def test_energy_missing_at_the_end_costs_what_it_would_at_the_meter():
    """The car comes with 30 kWh, wants 45, and can be drained to 5."""
    returns = [one_cars_return(share, 0.4, exact_fleet(17, 8, 15)) for share in (1, 0, -1)]
    assert returns == pytest.approx([-7.5, -7.5, 25 * 0.8 * 0.4 - 40 / 0.8 * 0.4])


@pytest.mark.parametrize("price", [-0.1, 0.2, 30])
@pytest.mark.parametrize(
    "fleet",
    [
        exact_fleet(17, 8, 15),
        exact_fleet(8, 17, 15),
        exact_fleet(8, 17, 5) | {"target_soc": 0.1, "past": {"soc": 1}},
    ],
    ids=["stays past the end", "leaves", "comes with more than it wants"],
)
def test_at_a_flat_price_draining_never_pays(price, fleet):
    charge, idle, drain = (one_cars_return(share, price, fleet) for share in (1, 0, -1))
    assert charge + 1e-9 >= idle > drain


def first_vehicles(env, **options):
    return env.reset(**options)[0]["vehicles"].tobytes()


def test_unseeded_environments_differ_and_seeded_ones_repeat():
    def new(**options):
        return AggregatorEnv(WORLD, overrides={"time.start": "2026-03-02T23:00"}, **options)

    one, other = new(), new(render_mode=None)
    assert first_vehicles(one) != first_vehicles(other)
    assert first_vehicles(one, seed=2**70) == first_vehicles(other, seed=2**70)
    assert first_vehicles(one) == first_vehicles(other)
    assert first_vehicles(new(seed=3)) == first_vehicles(one, seed=3)
    one.np_random, other.np_random = (np.random.default_rng(5) for _ in range(2))
    assert first_vehicles(one) == first_vehicles(other)
    with pytest.raises(cosim.InputError, match="render_mode"):
        new(render_mode="human")


@pytest.mark.parametrize(("limit_kw", "shown_kw"), [(None, 30), (1e12, 30), (12, 12)])
def test_features_and_their_bounds_are_of_the_sites_size(limit_kw, shown_kw):
    cars = {"cars": exact_fleet(8, 17, 15, vehicles=3)}
    env = AggregatorEnv(exact_world("llf", cars, site_limit_kw=limit_kw))
    seen, _, _ = episode(env, lambda: np.ones(3))
    assert all(features in env.observation_space for features in seen)
    assert seen[0]["site_limit_kw"] == shown_kw
    assert [each["share_of_run_left"][0] for each in seen] == pytest.approx(
        np.arange(23, -1, -1) / 24
    )
    assert gymnasium.spaces.flatten_space(env.observation_space).high.max() < 300


def test_a_logs_largest_stay_is_seen_whole(tmp_path):
    log = write_log(tmp_path, {"arrival": 0, "departure": 30, "energy_kwh": 400, "max_kw": 150})
    env = AggregatorEnv({"aggregators": {"site": {"log": {"file": log}}}}, slots=1)
    assert env.reset()[0]["vehicles"].tolist() == [[1, 400, 30, 150, 0, 0]]


def test_a_failed_audit_warns_as_in_a_run(monkeypatch):
    stepper = cosim.Stepper(WORLD, overrides={"time.days": 1 / 24})
    stepper.step(stepper.observation.vehicles.max_charge_kw)
    monkeypatch.setattr("cosim.stepping.stepper.audit", lambda _: {"site_limit": 1})
    with pytest.warns(RuntimeWarning, match=r"audit failed \(site_limit") as caught:
        stepper.result()
    assert caught[0].filename == __file__
