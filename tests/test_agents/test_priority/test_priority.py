import numpy as np
import priority_example as paper
import pytest
from worlds import exact_fleet, exact_world, finished

import cosim
from agents.priority.ranking import entropy_weights, scaled_indicators

WEIGHTS = ["urgency_weight", "honesty_weight", "wear_weight"]


def test_the_papers_weights_and_serving_sets():
    tables = cosim.run(paper.example(**paper.PAPERS_READING)).tables
    assert tables["example.enrolments"].loc[0, WEIGHTS].tolist() == pytest.approx(
        paper.WEIGHTS, abs=1e-4
    )
    serving = tables["example.rankings"].query("role == 'serve'").groupby("time_h").driver
    assert [sorted(drivers + 1) for _, drivers in serving] == paper.SERVING
    assert tables["example.enrolments"].urgency_weight[2] == 0
    assert tables["timeseries"].ev_kw.tolist() == pytest.approx([-77, -56, -14])
    assert tables["sessions"].discharged_kwh.tolist() == pytest.approx(paper.USED_KWH)


def test_the_papers_scaled_indicators():
    offered = [each for each in paper.VEHICLES if 9 in each[1]]
    urgency, honesty, wear = np.transpose(
        [
            (kwh / 7 / len(hours), 1 - taken / said, worn)
            for kwh, hours, taken, said, worn in offered
        ]
    )
    table_4 = [
        [100, 100, 100, 100, 25, 25, 25, 0, 0, 0, 100, 100, 50, 50, 100, 100],
        [66, 35, 0, 62, 75, 28, 65, 41, 100, 90, 50, 84, 91, 40, 22, 65],
        [5, 31, 0, 5, 14, 2, 24, 2, 100, 62, 7, 43, 2, 43, 100, 62],
    ]
    assert np.abs(100 * scaled_indicators(urgency, honesty, wear) - table_4).max() < 1


def test_by_default_n_is_the_candidates_and_the_plan_is_met_exactly():
    result = cosim.run(paper.example())
    weights = result.tables["example.enrolments"].loc[0, WEIGHTS].tolist()
    assert weights == pytest.approx([0.3109, 0.1404, 0.5486], abs=1e-4)
    assert result.timeseries.ev_kw.tolist() == pytest.approx(list(paper.PLAN_KW.values()))


@pytest.mark.parametrize("column", range(4))
def test_the_papers_reliabilities(column):
    result = cosim.run(paper.example(margin=paper.MARGINS[column], **paper.PAPERS_READING))
    percent = 100 * result.tables["example.enrolments"].reliability
    assert percent.tolist() == pytest.approx([row[column] for row in paper.RELIABILITY], abs=0.1)


def test_inverse_honesty_saves_the_reliable():
    def mean_honesty(indicator):
        ranks = cosim.run(paper.example(honesty_indicator=indicator)).tables["example.rankings"]
        return ranks.query("role == 'serve'").honesty.mean()

    assert mean_honesty("inverse") < mean_honesty("positive")


@pytest.mark.parametrize("count", [0, 1, 5])
def test_indicators_that_tell_nobody_apart_weigh_nothing(count):
    scaled = scaled_indicators(np.ones(count), np.full(count, 0.85), np.zeros(count))
    assert entropy_weights(scaled).tolist() == [0, 0, 0]


def test_zero_wear_is_the_best_wear():
    scaled = scaled_indicators(np.ones(3), np.ones(3), np.array([0.1, 0, 0.2]))
    assert (entropy_weights(scaled).tolist(), scaled[2].argmax()) == ([0, 0, 1], 1)


def test_a_few_new_batteries_do_not_take_the_weight():
    rng = np.random.default_rng(0)
    urgency, honesty, wear = rng.random(500), rng.random(500), rng.lognormal(-2.4, 0.55, 500)
    before = entropy_weights(scaled_indicators(urgency, honesty, wear))
    wear[:5] = 0, 0, 0, 1e-7, 1e-4
    assert entropy_weights(scaled_indicators(urgency, honesty, wear)) == pytest.approx(
        before, abs=0.05
    )


def test_a_target_out_of_reach_is_said():
    summary = cosim.run(paper.example(target_reliability=0.999)).summary
    assert summary["agents"]["example"]["periods_below_target"] >= 1
    assert "out of reach" in " ".join(summary["notes"])


@pytest.mark.parametrize("plan_kw", [-40, 40])
def test_the_plan_is_met_exactly_when_those_who_stay_can_cover_it(plan_kw):
    fleet = exact_fleet(0, 1, 0, 12, target_soc=0.2) | {
        "past": {"soc": 0.6},
        "models": {"compact": 1, "sedan": 1},
        "honesty": {"early_leave": 0.35},
    }
    policy = {"name": "priority", "margin": 0.3, "keep_rankings": True}
    world, covered = exact_world(policy, {"cars": fleet}, plan_kw=plan_kw), []
    for seed in range(25):
        run = finished(world, {"seed": seed, "time.days": 1 / 24})
        site = run.aggregators[0]
        ranks = site.policy.findings().tables["rankings"]
        enrolled = ranks.driver[ranks.role != "idle"].to_numpy()
        stays = site.stays.rows[enrolled]
        kept = enrolled[stays["departure_ms"] == stays["declared_departure_ms"]]
        covered.append(site.stays.vehicles["max_charge_kw"][kept].sum() >= 40)
        assert (site.power_kw[0] == pytest.approx(plan_kw)) == covered[-1]
    assert 0 < sum(covered) < 25


def test_directions_and_bounds_are_respected():
    fleet = exact_fleet(
        0, 5, 0, target_soc=0.5, max_soc=0.7, charge_hours=[1, 2], discharge_hours=[3, 4]
    )
    world = exact_world(
        "priority", {"car": fleet | {"past": {"soc": 0.6}}}, plan_kw=[9, 9, -9, -9, -9] + [0] * 19
    )
    assert cosim.run(world).timeseries.ev_kw[:5].tolist() == pytest.approx([0, 5, 0, -9, -1])


def test_a_drivers_need_comes_before_the_plan():
    result = cosim.run(exact_world("priority", {"car": exact_fleet(0, 4, 15)}, plan_kw=0))
    assert result.timeseries.ev_kw[:4].tolist() == pytest.approx([0, 0, 5, 10])


def test_counted_capacity_is_what_is_offered():
    offered = []

    class Listener(cosim.DispatcherPolicy):
        def plan(self, now):
            offered.append(now.offers["site"])
            return {}

    fleets = {
        str(missed): exact_fleet(0, 2, 0, target_soc=0.2)
        | {"past": {"soc": 0.8, "declared_h": 100, "missed_h": missed}}
        for missed in (5, 30, 60)
    }
    world = exact_world({"name": "priority", "prior_weight_h": 0}, fleets)
    cosim.run(world | {"dispatcher": {"rolling": Listener}})
    assert offered[0].min_kw[:3].tolist() == pytest.approx([-17, -17, 0])


def test_the_three_payments():
    policy = {
        "name": "priority",
        "margin": 0.5,
        "capacity_payment_per_kw_h": 1,
        "wear_payment_per_kwh": 0.25,
    }
    fleet = exact_fleet(0, 1, 0, 3, target_soc=0.2) | {"past": {"soc": 0.9}}
    stays = cosim.run(
        exact_world(policy, {"cars": fleet}, plan_kw=-8, discharge_per_kwh=2)
    ).sessions
    assert stays.bill.tolist() == pytest.approx([-16, 0, 0])
    assert stays.side_payment.tolist() == pytest.approx([10 + 2, 10, 0])


def test_honesty_and_the_chance_of_staying_are_learned():
    fleet = exact_fleet(8, 9, 0, 20, target_soc=0.1) | {"past": {"soc": 1}}
    fleet["honesty"] = {"early_leave": 0.6, "early_h": 1000, "persistence": 0}
    policy = {"name": "priority", "keep_rankings": True, "prior_weight_h": 1}
    result = cosim.run(
        exact_world(policy, {"cars": fleet}, plan_kw=-0.1), overrides={"time.days": 60}
    )
    by_day = (
        result.tables["site.rankings"].groupby("time_h")[["honesty", "keep_probability"]].mean()
    )
    assert by_day.honesty.iloc[0] == pytest.approx(0.85)
    assert by_day.iloc[-1].tolist() == pytest.approx([0.7, 0.4], abs=0.04)
    assert "past.days" in " ".join(result.summary["notes"])


def test_needs_that_a_site_limit_would_squeeze_are_planned_earlier():
    world = exact_world("priority", {"cars": exact_fleet(8, 18, 20, 6)}, site_limit_kw=20, bus=2)
    world |= {"grid": {"network": "four_bus"}, "dispatcher": {"rolling": "economic"}}
    result = cosim.run(world | {"base_load": {"shape": list(range(48, 24, -1))}})
    assert result.metrics["energy_unmet_kwh"] < 1
