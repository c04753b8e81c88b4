import dataclasses

import numpy as np
import pytest
from worlds import exact_fleet, exact_world, one_site, write_log

import cosim
from agents.pricing.direct_control import direct_schedule
from agents.pricing.trade import VEHICLE, Trade

DIRECT = {"name": "pricing"}
PRICE_LED = {"name": "pricing", "control": "price_led", "tariff": "posted"}
SEARCHED = {"name": "pricing", "control": "price_led", "particles": 4, "generations": 2}


@pytest.mark.parametrize("policy", [DIRECT, PRICE_LED])
def test_it_trades_within_the_limit_and_leaves_nobody_short(policy):
    changes = {"fleets.residents.vehicles": 30, "site_limit_kw": 60, "policy": policy}
    overrides = {f"aggregators.estate.{key}": value for key, value in changes.items()}
    metrics = cosim.run("pricing", overrides=overrides).metrics
    assert metrics["stays_short"] == 0
    assert metrics["discharged_kwh"] > 50
    assert metrics["clipped_kwh"] < 0.01 * metrics["charged_kwh"]


def test_drivers_who_do_not_fit_the_cheapest_hour_take_the_next_cheapest():
    policy = PRICE_LED | {"discharge": False}
    retail = [9, 9, 3, 1, 2] + [9] * 19
    fleets = {"cars": exact_fleet(0, 12, 10, vehicles=4)}
    result = cosim.run(exact_world(policy, fleets, site_limit_kw=20, retail_per_kwh=retail))
    assert result.timeseries.ev_kw[:6].tolist() == pytest.approx([0, 0, 0, 20, 20, 0])


@pytest.mark.parametrize("limit_kw", [1, 3, 12, 30])
def test_no_limit_lets_a_driver_sell_more_than_can_be_bought_back(limit_kw):
    world = one_site(SEARCHED, {"vehicles": 1, "models": {"big": 1}}, site_limit_kw=limit_kw)
    world["vehicle_models"] = {"big": {"capacity_kwh": 300, "max_charge_kw": 150}}
    world["vehicle_models"]["big"]["max_discharge_kw"] = 11
    changes = {"time.horizon_h": 2.5, "aggregators.site.discharge_per_kwh": [0.33, 0.47]}
    priced, by_rule = (
        cosim.run(world, overrides=changes | each).metrics["energy_unmet_kwh"]
        for each in ({}, {"aggregators.site.policy": "llf"})
    )
    assert priced <= by_rule + 0.01


@pytest.mark.seeds(4)
def test_nobody_honest_is_short_whom_least_laxity_first_serves(seed):
    random = np.random.default_rng(seed)
    policy = [DIRECT, PRICE_LED][seed % 2] | {
        "power": random.choice(["on_off", "continuous"]).item()
    }
    fleet = {"vehicles": 6, "models": {"slow": 1}}
    world = one_site(policy, fleet, site_limit_kw=random.uniform(15, 45))
    model = {
        "capacity_kwh": 60,
        "max_charge_kw": 7,
        "max_discharge_kw": 20,
        "taper_from_soc": random.uniform(0, 0.8),
    }
    world |= {"vehicle_models": {"slow": model}, "prices": {"per_kwh": random.random(24).tolist()}}
    priced, by_rule = (
        cosim.run(world, seed=seed, overrides=each).sessions.shortfall_kwh
        for each in ({}, {"aggregators.site.policy": "llf"})
    )
    assert (priced <= by_rule + 0.01).all()


@pytest.mark.parametrize("policy", [DIRECT, PRICE_LED])
@pytest.mark.parametrize(
    ("limit_kw", "stays"),
    [
        (2, [(8.5, 10, 2.9)]),
        (10, [(8, 8.1, 0.95), (8.02, 9, 9)]),
        (10, [(8.5, 11, 9), (9, 11, 15)]),
        (10, [(0, 20, 10), (1.2, 1.8, 6)]),
    ],
)
def test_an_urgent_newcomer_is_served_as_by_least_laxity_first(tmp_path, policy, limit_kw, stays):
    log = write_log(
        tmp_path,
        *({"arrival": come, "departure": go, "energy_kwh": kwh} for come, go, kwh in stays),
    )
    prices = {"prices.per_kwh": [1, 0.1] + [0.5] * 22}
    result = cosim.replay(
        log, policy=policy, site_limit_kw=limit_kw, step_minutes=60, max_kw=10, overrides=prices
    )
    assert result.metrics["energy_unmet_kwh"] < 1e-3


@pytest.mark.parametrize("policy", [DIRECT, PRICE_LED])
@pytest.mark.parametrize(
    "site",
    [
        {"site_limit_kw": [40] * 6 + [0] * 18},
        {"site_limit_kw": 40, "building_kw": [0] * 6 + [40] * 18},
        {
            "circuits": {"main": {"limit_a": 32}},
            "charge_points": {"wall": {"phases": "L1", "max_a": 32, "min_a": 6, "circuit": "main"}},
        },
    ],
    ids=["a limit that falls", "a building that takes it", "a circuit"],
)
def test_it_waits_for_no_cheap_hour_in_which_there_is_no_room(policy, site):
    world = exact_world(policy, {"cars": exact_fleet(0, 8, 12, vehicles=3)}, **site)
    result = cosim.run(world | {"prices": {"per_kwh": [9] * 2 + [5] * 4 + [1] * 18}})
    assert result.metrics["energy_unmet_kwh"] < 1e-3


@pytest.mark.parametrize("power", ["on_off", "continuous"])
def test_it_sells_to_the_building_but_not_at_a_poor_export_price(power):
    site = {"building_kw": 20, "export_per_kwh": 0}
    fleets = {"cars": exact_fleet(0, 6, 10, vehicles=6)}
    world = exact_world(DIRECT | {"power": power, "limit_peak_valley": False}, fleets, **site)
    changes = {"prices.per_kwh": [9] + [1] * 23, "forecast.name": "perfect"}
    assert cosim.run(world, overrides=changes).timeseries.ev_kw[0] == pytest.approx(-20)


def test_a_dear_demand_charge_spreads_the_charging():
    policy = DIRECT | {"power": "continuous", "discharge": False}
    world = exact_world(policy, {"cars": exact_fleet(0, 4, 10, 6)}, demand_charge_per_kw=1000)
    result = cosim.run(world | {"prices": {"per_kwh": [1] + [2] * 23}})
    assert result.timeseries.ev_kw[:4].tolist() == pytest.approx([15] * 4)
    assert "count every kWh at the grid's price" in str(result.summary["notes"])


@pytest.mark.parametrize("on_off", [False, True])
def test_a_schedule_keeps_each_periods_own_limits(on_off):
    vehicles = np.array([(0, 4, 0, 5, 5, 0, 10, 1, 1, 1, 1)] * 8, VEHICLE)
    prices = np.array([9.0, 8, 1, 2])
    trade = dataclasses.replace(
        Trade(vehicles, prices, prices, np.zeros(4), on_off),
        limit_kw=np.array([8.0, 8, 2, 8]),
        export_limit_kw=np.array([3.0, 4, 0, 0]),
    )
    assert direct_schedule(trade)[0].sum(axis=0) == pytest.approx([-3, -4, 2, 5])
