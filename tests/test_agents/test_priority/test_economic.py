import copy

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest
from feeders import saved

import cosim
from agents.priority.economic_dispatch import Market, economic_dispatch
from grids.loading import load_grid


def test_it_agrees_with_a_plain_cvxpy_model():
    rng, periods = np.random.default_rng(0), 6
    for _ in range(10):
        market = Market(
            rng.uniform(10, 50, (3, 2)),
            np.zeros(3),
            np.full(3, 4.0),
            rng.uniform(-0.5, 0.5, (2, 3)),
            rng.uniform(-0.5, 0.5, (2, 1)),
            np.array([1.6, 9]),
            np.ones((1, 3)),
            np.ones((1, 1)),
        )
        load_mw, ones = rng.uniform(1, 6, periods), np.ones(periods)
        offer = cosim.Offer(
            min_kw=-500 * ones,
            max_kw=500 * ones,
            min_kwh=-400 * ones,
            max_kwh=300 * ones,
            charge_cost_per_kwh=0.002 * ones,
            discharge_cost_per_kwh=0.03 * ones,
        )
        unit_mw, agent_kw, breach_mw = economic_dispatch(
            market, load_mw[:, None], np.zeros((periods, 2)), [offer], 0.5
        )

        unit = cp.Variable((3, periods), bounds=[0, 4])
        agent = cp.Variable((1, periods), bounds=[-0.5, 0.5])
        energy = 0.5 * cp.cumsum(agent[0])
        cost = cp.sum(market.cost[:, 0] @ unit + market.cost[:, 1] @ unit**2) + cp.sum(
            2 * cp.pos(agent) + 30 * cp.neg(agent)
        )
        flow = market.unit_flow @ unit - market.agent_flow @ agent
        rules = [
            cp.sum(unit, axis=0) == load_mw + agent[0],
            energy >= -0.4,
            energy <= 0.3,
            cp.abs(flow) <= market.rating_mw[:, None],
        ]
        twin = cp.Problem(cp.Minimize(cost), rules)
        twin.solve(solver="CLARABEL")
        assert (twin.status == "optimal") == (breach_mw < 1e-5)
        if twin.status == "optimal":
            assert unit_mw == pytest.approx(unit.value, abs=2e-3)
            assert agent_kw / 1000 == pytest.approx(agent.value, abs=2e-3)


@pytest.mark.parametrize("max_loading_percent", [100, 62])
def test_units_match_pandapowers_dc_optimal_power_flow(max_loading_percent):
    result = cosim.run(
        {
            "time": {"days": 1 / 24, "step_minutes": 60, "horizon_h": 1},
            "grid": {"network": "ieee30", "max_loading_percent": max_loading_percent},
            "base_load": {"shape": 1},
            "forecast": {"load_error": 0},
            "dispatcher": {"rolling": "economic"},
        }
    )
    net = copy.deepcopy(load_grid("ieee30").net)
    net.line["max_loading_percent"] = max_loading_percent
    pp.rundcopp(net)
    assert (net.res_line.loading_percent.max() > max_loading_percent - 0.01) == (
        max_loading_percent < 100
    )
    assert result.tables["units"].iloc[0, 1:6].tolist() == pytest.approx(net.res_gen.p_mw, abs=0.01)
    assert result.summary["agents"]["dispatcher"]["planned_fuel_cost"] == pytest.approx(
        net.res_cost, rel=1e-5
    )


def test_vehicles_shave_the_peak_only_while_they_are_cheaper_than_the_units():
    cheap = cosim.run("priority").metrics
    dear = cosim.run(
        "priority", overrides={f"aggregators.bus{bus}.discharge_per_kwh": 0.2 for bus in (2, 3)}
    ).metrics
    # The units' marginal cost is 44 + 24 x MW, and a kWh from vehicles costs 0.124.
    assert cheap["peak_kw"] == pytest.approx(1000 * (124 - 44) / 24, rel=0.01)
    assert dear["discharged_kwh"] == 0


def test_agents_without_flexibility_are_load():
    changes = {"dispatcher": {"rolling": "economic"}, "time.days": 0.125}
    result = cosim.run("city", overrides=changes | {"aggregators.depot.policy": "uncontrolled"})
    assert result.summary["solver"]["fallbacks"] == 0


def two_ways_to_a_town():
    """A cheap slack whose lines are weak, and two dear units. The town has more than loads."""
    net = pp.create_empty_network()
    source, plant, town = pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, source, min_p_mw=0, max_p_mw=500)
    pp.create_gen(net, plant, 0, min_p_mw=0, max_p_mw=500)
    pp.create_sgen(net, town, 0, controllable=True, min_p_mw=0, max_p_mw=10)
    for kind, per_mwh in (("ext_grid", 10), ("gen", 50), ("sgen", 30)):
        pp.create_poly_cost(net, 0, kind, per_mwh, cp2_eur_per_mw2=0.01)
    for start, end, mva in ((source, town, 60), (plant, town, 900)):
        pp.create_line_from_parameters(
            net, start, end, 1, 0.001, 1, 0, mva / 110 / 3**0.5, max_loading_percent=100
        )
    pp.create_transformer_from_parameters(
        net, source, plant, 900, 110, 110, 0.001, 8, 0, 0, 0.1, max_loading_percent=100
    )
    pp.create_load(net, town, 80)
    pp.create_ward(net, town, 40, 0, 10, 0)
    pp.create_storage(net, town, 20, 100)
    pp.create_shunt(net, town, 0, 15)
    return net


def an_hour_on(net, tmp_path, **dispatcher):
    saved(net, tmp_path / "net.json")
    return cosim.run(
        {
            "time": {"days": 1 / 24, "step_minutes": 60, "horizon_h": 24},
            "grid": {"network": str(tmp_path / "net.json")},
            "base_load": {"shape": 1},
            "forecast": {"load_error": 0},
            "dispatcher": dispatcher,
        }
    )


def test_every_element_and_a_second_slack_count_as_in_pandapower(tmp_path):
    net = two_ways_to_a_town()
    island = pp.create_buses(net, 2, 110)
    pp.create_line(net, *island, 1, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, island[1], 25)
    dear = pp.create_ext_grid(net, island[0], min_p_mw=0, max_p_mw=50)
    pp.create_poly_cost(net, dear, "ext_grid", 90, cp2_eur_per_mw2=0.01)
    result = an_hour_on(net, tmp_path, rolling="economic")
    pp.rundcopp(net)
    assert net.res_line.loading_percent[0] == pytest.approx(100, abs=0.01)
    expected_mw = [*net.res_gen.p_mw, *net.res_ext_grid.p_mw, *net.res_sgen.p_mw]
    assert result.tables["units"].iloc[0, 1:5].tolist() == pytest.approx(expected_mw, abs=0.05)
    planned = result.summary["agents"]["dispatcher"]["planned_fuel_cost"]
    assert planned == pytest.approx(net.res_cost, rel=1e-5)


def test_a_commitment_counts_every_element_too(tmp_path):
    day_ahead = {"name": "stochastic", "line_margin": 0, "reserve": 0}
    result = an_hour_on(two_ways_to_a_town(), tmp_path, day_ahead=day_ahead)
    assert result.metrics["max_loading_percent"] == pytest.approx(100, abs=0.5)
