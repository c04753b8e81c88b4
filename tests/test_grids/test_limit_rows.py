"""Power that keeps a feeder's rows, against the AC flow."""

import numpy as np
import pandapower as pp
import pytest
from feeders import filled, simulation, village, with_profiles, world
from pandapower.control import DiscreteTapControl

from grids.connections import CONNECTIONS
from grids.errors import GridError

PERFECT = {"forecast": {"name": "perfect"}}


def homes(network, connections=("L1-L2-L3",)):
    buses = network.grid.elements.bus[network.grid.elements.is_load]
    return network.ports(buses, np.resize(connections, len(buses)))


def values(network, period, ports, power_kw):
    scale, added_mw = (each[period] for each in network.forecast(0))
    added_mw = added_mw + np.bincount(ports, power_kw / 1000, len(added_mw))
    return network.limits.values(network.solver.solve(scale, added_mw))


def regulated(net):
    DiscreteTapControl(net, 0, 1.0, 1.03)


def meshed(net):
    zero = {"r0_ohm_per_km": 1, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, 6, 12, 0.1, 0.3, 0.08, 0, 0.1, **zero)


def sunny(net):
    net.sgen["p_mw"] *= 4


@pytest.mark.seeds(1)
@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("change", [len, regulated, meshed, sunny])
def test_power_that_keeps_the_rows_breaks_no_limit(change, phases, seed, tmp_path):
    rng = np.random.default_rng(seed)
    change(net := with_profiles(village(rng.uniform(0.02, 0.25))))
    load = {"base_load": {"peak_kw": rng.uniform(20, 260)}}
    network = simulation(world(net, tmp_path, phases=phases) | PERFECT | load).network
    ports, limits = homes(network, rng.choice(CONNECTIONS, 9)), network.limits
    rows = network.limit_rows(ports, 100, 100)(0, 6)
    assert (np.abs(rows.base) <= rows.bound + 1e-9).all()
    for period in range(6):
        is_kept = limits.excess(values(network, period, ports, np.zeros(9))) == 0
        is_kept &= is_kept.all()
        for feeding_share in (0, 0, 0.3, 0.7, 1):
            wanted_kw = np.where(rng.random(9) < feeding_share, -100, 100)
            power_kw = filled(rows, period, rng.permutation(9), wanted_kw)
            assert not limits.excess(values(network, period, ports, power_kw))[is_kept].any()


@pytest.mark.parametrize("phases", [1, 3])
def test_the_rows_leave_little_of_a_rating_unused(phases, tmp_path):
    network = simulation(world(village(0.03), tmp_path, phases=phases) | PERFECT).network
    ports = homes(network, ["L1", "L2", "L3"])
    power_kw = filled(network.limit_rows(ports, 40)(0, 6), 0, range(9), np.full(9, 40))
    assert 93 < values(network, 0, ports, power_kw)[network.limits.loadings].max() <= 100


def one_cable_at(percent, order, tmp_path):
    """The third cable's own load takes it to about this loading. Vehicles are on all three."""
    net = village(0.03)
    net.trafo["sn_mva"] = 0.25
    network = simulation(world(net, tmp_path) | PERFECT | {"base_load": {"shape": 1}}).network
    cable = network.limits.names.index("line 13-14")
    net.line.loc[12, "max_i_ka"] *= values(network, 0, homes(network), np.zeros(9))[cable] / percent
    network = simulation(world(net, tmp_path) | PERFECT | {"base_load": {"shape": 1}}).network
    ports = homes(network)
    power_kw = filled(network.limit_rows(ports, 40)(0, 1), 0, order, np.full(9, 40))
    return power_kw, values(network, 0, ports, power_kw)[cable]


def test_vehicles_elsewhere_do_not_tip_a_cable_that_is_nearly_full(tmp_path):
    power_kw, percent = one_cable_at(99, range(9), tmp_path)
    assert power_kw.sum() > 10
    assert 99 < percent <= 100


def test_a_cable_that_is_overloaded_anyway_stops_only_the_vehicles_behind_it(tmp_path):
    power_kw, _ = one_cable_at(110, range(8, -1, -1), tmp_path)
    assert power_kw[-1] == pytest.approx(0, abs=1e-6)
    assert power_kw.sum() > 150


def test_rows_that_cannot_bind_are_left_out(tmp_path):
    network = simulation(world(village(0.03), tmp_path)).network
    assert network.limit_rows(homes(network), 1)(0, 6).coefficients.shape == (0, 9)
    rows = network.limit_rows(homes(network), 20)(0, 6)
    assert {network.limits.names[each] for each in rows.limit} == {"transformer 1-2"}
    assert network.limit_rows(np.zeros(0, int), 20)(0, 6).base.shape == (6, 0)


def test_rows_know_no_more_than_the_forecast(tmp_path):
    scenario = world(village(), tmp_path) | {"forecast": {"load_error": 0.0}}
    plain, drawn = (
        simulation(scenario | {"base_load": {"spread": spread}}).network for spread in (0.0, 1.0)
    )
    first, second = (each.limit_rows(homes(each), 40)(0, 6) for each in (plain, drawn))
    assert first.base.size
    assert first.base == pytest.approx(second.base)


def test_a_network_with_generators_is_refused():
    with pytest.raises(GridError, match="gen that is no slack"):
        simulation({"grid": {"network": "four_bus"}}).network.limit_rows(np.array([1]), 10)


def test_a_voltage_near_its_limit_keeps_most_of_its_room():
    scenario = {"grid": {"network": "ieee33"}, "base_load": {"shape": 1}} | PERFECT
    network = simulation(scenario).network
    ports = homes(network)
    power_kw = filled(network.limit_rows(ports, 400)(0, 1), 0, [16], np.full(32, 400))
    # The base load alone gives 0.9131 pu.
    assert 0.9 <= values(network, 0, ports, power_kw)[network.limits.voltages].min() < 0.905
