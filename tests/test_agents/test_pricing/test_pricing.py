import subprocess
import sys

import numpy as np
import pytest
from worlds import exact_fleet, exact_world, write_log

import cosim
from cosim.base.gately import gately_point
from cosim.commands.fair_split import fair_split

ESTATE = "aggregators.estate"


def day(vehicles=20, changes=None, **parameters):
    overrides = {
        f"{ESTATE}.policy": {"name": "pricing", **parameters},
        f"{ESTATE}.fleets.residents.vehicles": vehicles,
    }
    return cosim.run(
        "pricing", overrides=overrides | {"forecast.name": "perfect"} | (changes or {})
    )


def test_the_papers_payoffs_split_by_its_own_equation():
    assert gately_point([11.62, 0.94], 23.40) == pytest.approx([17.04, 6.36])


def test_three_players_end_with_equal_propensities():
    alone, others = np.array([1.0, 2, 0.5]), np.array([6.0, 4, 7])
    split = gately_point(alone, 12, others)
    propensities = (12 - split - others) / (split - alone)
    assert split.sum() == pytest.approx(12)
    assert propensities == pytest.approx([propensities[0]] * 3)


def test_no_surplus_gives_no_split():
    assert gately_point([3, 4], 7) is gately_point([3, 4], 5) is None
    same = day(5, tariff="posted")
    split = fair_split(same, same)
    assert not split.has_surplus
    assert split.drivers["split"].isna().all()


def test_the_policy_says_when_cooperation_gains_nothing():
    world = exact_world("pricing", {"car": exact_fleet(0, 1, 10)}, retail_per_kwh=1)
    result = cosim.run(world)
    assert "no surplus" in result.summary["notes"][0]
    assert result.sessions.bill[0] == pytest.approx(10)


def test_each_driver_gains_and_the_bills_add_up():
    split = fair_split(day(), day(regime="aggregator"))
    gains = split.players.split - split.players.disagreement
    assert gains.tolist() == pytest.approx([split.surplus / 2] * 2)
    assert split.drivers.sum().tolist() == pytest.approx(split.players.loc["drivers"].tolist())
    assert (split.drivers.split > split.drivers.disagreement).all()
    with pytest.raises(cosim.InputError, match="one seed"):
        fair_split(day(5), day(5, {"seed": 1}))


@pytest.mark.parametrize(
    ("bounds", "changes", "pays_aside"),
    [
        ({}, {}, False),
        ({"min_price": 0.4, "max_price": 0.45}, {}, True),
        ({}, {f"{ESTATE}.discharge_per_kwh": 1}, False),
    ],
)
def test_the_dynamic_tariff_brings_about_the_fair_split(bounds, changes, pays_aside):
    cooperative = day(changes=changes, **bounds)
    players = fair_split(cooperative, day(changes=changes, regime="aggregator")).players
    assert players.cooperation.tolist() == pytest.approx(players.split.tolist(), abs=0.5)
    assert (
        cooperative.timeseries["estate.retail_per_kwh"]
        .between(0.4, bounds.get("max_price", 2))
        .all()
    )
    assert (abs(cooperative.metrics["side_payments"]) > 1) == pays_aside


def test_under_direct_control_the_tariff_changes_no_schedule():
    assert day().timeseries.ev_kw.equals(day(tariff="posted").timeseries.ev_kw)


@pytest.mark.seeds(2)
def test_the_swarm_lies_between_the_posted_tariff_and_the_direct_optimum(seed):
    posted, swarm, direct = (
        day(changes={"seed": seed}, **parameters).metrics
        for parameters in (
            {"control": "price_led", "tariff": "posted"},
            {"control": "price_led", "particles": 12, "generations": 6},
            {},
        )
    )
    for each in (posted, swarm, direct):
        assert each["peak_valley_ratio"] <= each["base_peak_valley_ratio"]
        assert each["stays_short"] == 0
    # On many days all three tie. A flatter load breaks ties, and is worth at most this much.
    tie = 1e-5 * 0.869 * 2 * 20 * 3
    assert direct["energy_cost"] - tie <= swarm["energy_cost"] <= posted["energy_cost"] + tie


@pytest.mark.seeds(2)
def test_a_searched_tariff_leads_drivers_to_the_hours_that_a_flat_one_hides(seed):
    def energy_cost(tariff):
        policy = {"name": "pricing", "control": "price_led", "tariff": tariff, "discharge": False}
        policy |= {"min_price": 0, "max_price": 9, "particles": 6, "generations": 3}
        world = exact_world(policy, {"car": exact_fleet(1, 6, 20)}, retail_per_kwh=5)
        world["prices"] = {"per_kwh": [9, 5, 4, 1, 3, 2] + [9] * 18}
        return cosim.run(world, seed=seed, overrides={"time.days": 0.25}).metrics["energy_cost"]

    assert energy_cost("posted") == pytest.approx(10 * (5 + 4))
    assert energy_cost("dynamic") == pytest.approx(10 * (1 + 2))


def test_the_peak_to_valley_limit_holds_the_aggregator_back():
    free, held = (day(400, regime="aggregator", limit_peak_valley=limit) for limit in (False, True))
    base_kw = np.ptp(held.timeseries.base_load_kw)
    assert (
        np.ptp(held.timeseries.total_load_kw)
        <= base_kw + 0.05
        < np.ptp(free.timeseries.total_load_kw) - 50
    )
    assert held.metrics["stays_short"] == 0
    excess_kw = free.summary["agents"]["estate"]["peak_valley_excess_kw"]
    assert excess_kw == pytest.approx(np.ptp(free.timeseries.total_load_kw) - base_kw)


def test_on_off_power_has_at_most_one_partial_period():
    world = exact_world({"name": "pricing", "tariff": "posted"}, {"car": exact_fleet(0, 9, 13)})
    prices = {"prices": {"per_kwh": [5, -1, 4, 1, 6, 2, -2, 3, 1] + [0] * 15}}
    power_kw = cosim.run(world | prices).timeseries.ev_kw.round(6)
    assert {10, -10} <= set(power_kw)
    assert (~power_kw.isin([10, 0, -10])).sum() <= 1


def test_a_stay_across_the_days_end_costs_the_same():
    prices = {"prices": {"per_kwh": [1] * 7 + [3] * 17}}
    world = (
        exact_world({"name": "pricing", "discharge": False}, {"car": exact_fleet(18, 7, 20)})
        | prices
    )
    result = cosim.run(world, overrides={"time.days": 1.5})
    assert result.metrics["energy_cost"] == pytest.approx(20)


def test_a_log_without_bookings_reaches_the_split_too(tmp_path):
    stays = [{"arrival": 17 + hour, "departure": 31, "energy_kwh": 14.8} for hour in range(3)]
    retail = {"aggregators.site.retail_per_kwh": [0.12] * 7 + [0.5] * 17}
    together, alone = (
        cosim.replay(
            write_log(tmp_path, *stays),
            policy={"name": "pricing", "regime": regime},
            step_minutes=60,
            overrides=retail,
        )
        for regime in ("coalition", "aggregator")
    )
    players = fair_split(together, alone).players
    assert players.cooperation.tolist() == pytest.approx(players.split.tolist(), abs=0.01)


def test_a_run_that_ends_within_a_day_still_pays_aside():
    full, short = (
        day(changes={"time.days": days}, min_price=0.4, max_price=0.45) for days in (1, 23 / 24)
    )
    assert short.metrics["side_payments"] == pytest.approx(full.metrics["side_payments"])


def test_solvers_work_after_another_library_has_set_highs_threads():
    code = """
import cosim, highspy
highs = highspy.Highs()
highs.setOptionValue("threads", 2)
highs.addVar(0, 1)
highs.run()
result = cosim.run("city", overrides={"time.days": 1 / 24, "time.horizon_h": 8})
assert result.summary["solver"]["fallbacks"] == 0
"""
    subprocess.run([sys.executable, "-c", code], check=True)
