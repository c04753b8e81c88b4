import numpy as np
import pytest
from worlds import one_site, small_city

import cosim


def errors_of(scenario, overrides=None):
    with pytest.raises(cosim.InputError) as caught:
        cosim.load_scenario(scenario, overrides)
    return str(caught.value)


def test_all_errors_come_at_once_with_suggestions(tmp_path):
    (tmp_path / "bad.toml").write_text(
        """
        time = { step_minutes = 90, dayz = 2 }
        grid = { network = "ieee30" }
        [aggregators.a]
        bus = 31
        policy = { name = "mpc", objectiv = "cost" }
        site_limit = 5
        fleets.f = { vehicles = true, models = { sedna = 1 }, honesty = { no_show = 1.5 } }
        [stations.s]
        policy = "trak"
        """
    )
    message = errors_of(tmp_path / "bad.toml")
    for expected in [
        "bad.toml has 11 errors",
        "time.step_minutes: got 90, but it should be less than or equal to 60",
        "time.dayz: unknown key. Did you mean 'days'?",
        "aggregators.a.bus: ieee30 has no bus 31",
        "aggregators.a.policy.objectiv: unknown key. Did you mean 'objective'?",
        "aggregators.a.site_limit: unknown key. Did you mean 'site_limit_kw'?",
        "aggregators.a.fleets.f.vehicles: got True",
        "no vehicle model 'sedna'. Did you mean 'sedan'?",
        "honesty.no_show: got 1.5",
        "stations.s.vehicles: missing",
        "stations.s.bus: missing",
        "no station policy 'trak'. Did you mean 'track'?",
    ]:
        assert expected in message


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"aggregators.hmoes.bus": 3}, "has no 'hmoes'. Did you mean 'homes'?"),
        ({"time.days.long": 3}, "time.days is 1, not a table"),
        ({"format": 2}, "reads format 1, not 2"),
        ({"time.days": float("nan")}, "finite"),
        ({"tmie.days": 1}, "Did you mean 'time'?"),
        (
            {"dispatcher.rolling": {"name": "convex", "solver": "gurobo"}},
            "no solver 'gurobo' is installed",
        ),
    ],
)
def test_bad_overrides(overrides, expected):
    assert expected in errors_of("city", overrides)


def test_overrides_reach_policies_and_take_numpy_values():
    changes = {"aggregators.homes.policy.objective": "cost", "time.days": np.int64(3), "grid": None}
    scenario = cosim.load_scenario(small_city(), changes)
    assert scenario.aggregators["homes"].policy.parameters == {"objective": "cost"}
    assert (scenario.time.days, scenario.grid) == (3, None)


def test_a_star_stands_for_every_name_and_tables_are_set_first():
    changes = {"aggregators.*.policy.objective": "cost", "aggregators.*.policy": "mpc"}
    agents = cosim.load_scenario(small_city(), changes).aggregators.values()
    assert [agent.policy.parameters for agent in agents] == [{"objective": "cost"}] * 2


def test_the_resolved_scenario_runs_again_the_same():
    first = cosim.run(small_city(), seed=3)
    resolved = first.summary["scenario"]
    assert resolved["aggregators"]["homes"]["policy"]["objective"] == "track"
    again = cosim.run(resolved)
    assert again.timeseries.equals(first.timeseries)
    assert again.summary["scenario"] == resolved


def test_a_series_is_resampled_with_its_energy_kept():
    world = one_site(step_minutes=45, days=3) | {"prices": {"per_kwh": [1, 5, 2, 7, 3]}}
    assert cosim.run(world).timeseries.price_per_kwh.mean() == pytest.approx(3.6)


def test_paths_in_a_file_are_relative_to_it_and_in_overrides_to_the_caller(tmp_path, monkeypatch):
    (tmp_path / "sub").mkdir()
    for path, kw in ((tmp_path / "sub" / "mine.py", 1), (tmp_path / "mine.py", 2)):
        path.write_text(
            "import cosim\nclass Mine(cosim.AggregatorPolicy):\n"
            f"    def decide(self, now):\n        return [{kw}] * len(now.vehicles)\n"
        )
    (tmp_path / "sub" / "s.toml").write_text(
        '[aggregators.a]\npolicy = "mine.py:Mine"\nfleets.f.vehicles = 1'
    )
    monkeypatch.chdir(tmp_path)
    assert cosim.run("sub/s.toml").metrics["ev_peak_kw"] == pytest.approx(1)
    overridden = cosim.run("sub/s.toml", overrides={"aggregators.a.policy": "mine.py:Mine"})
    assert overridden.metrics["ev_peak_kw"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"time.days": 1e300}, "periods; the limit is 1,500,000"),
        ({"aggregators.site.fleets.cars.vehicles": 10**400}, "vehicles; the limit is 5,000,000"),
        ({"aggregators.site.fleets.cars.vehicles": 10**6, "time.days": 99}, "stays to draw"),
    ],
)
def test_a_run_past_the_limits_is_refused_at_once(overrides, expected):
    with pytest.raises(cosim.InputError, match=expected):
        cosim.run(one_site(), overrides=overrides)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"base_load.shape": [100, 200]}, "Set base_load.peak_kw"),
        (
            {
                "aggregators.site.fleets.cars.pattern": "public",
                "aggregators.site.fleets.cars.honesty.no_show": 0.5,
            },
            "honesty.no_show has no effect",
        ),
    ],
)
def test_a_setting_that_cannot_act_is_refused(changes, expected):
    with pytest.raises(cosim.InputError, match=expected):
        cosim.run(one_site(), overrides=changes)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"dispatcher.rolling": "convex"}, "The dispatcher issued no plan"),
        ({"regulation.scale_mw": 3}, "[regulation] has no effect"),
        ({"time.days": 2, "prices.per_kwh": [0.1] * 48}, "48 values span one day"),
    ],
)
def test_a_setting_that_may_be_a_slip_gets_a_note(changes, expected):
    assert cosim.run(one_site()).summary["notes"] == []
    (note,) = cosim.run(one_site(), overrides=changes).summary["notes"]
    assert expected in note
