"""Built-in networks. Each is within its limits from 45% to 100% of its load."""

import math
from collections.abc import Callable

import pandapower as pp
import pandapower.networks


def four_bus() -> pp.pandapowerNet:
    """Four buses and two units from Zhang et al. (2015), at the peak load of 3.6 MW.

    The paper gives no base, unit buses, set points or costs: those are ours.
    """
    base_kv, base_mva, hertz = 10.0, 1.0, 50.0
    base_ohm = base_kv**2 / base_mva
    net = pp.create_empty_network(name="four_bus", sn_mva=base_mva, f_hz=hertz)
    loads = [(0.6, 0.199), (1.2, 0.235), (1.5, 0.194), (0.3, 0.158)]
    corners = [(0, 1), (1, 1), (0, 0), (1, 0)]
    for number, ((mw, mvar), corner) in enumerate(zip(loads, corners, strict=True), start=1):
        bus = pp.create_bus(net, base_kv, name=number, geodata=corner, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_load(net, bus, mw, mvar)
    for start, end, resistance_pu, reactance_pu, susceptance_pu, limit_mva in [
        (1, 2, 0.01008, 0.0504, 0.1025, 5),
        (1, 3, 0.00744, 0.0372, 0.0775, 6),
        (2, 4, 0.00744, 0.0372, 0.0775, 8),
        (3, 4, 0.01272, 0.0636, 0.1275, 7),
    ]:
        pp.create_line_from_parameters(
            net,
            start - 1,
            end - 1,
            length_km=1.0,
            r_ohm_per_km=resistance_pu * base_ohm,
            x_ohm_per_km=reactance_pu * base_ohm,
            c_nf_per_km=susceptance_pu / base_ohm / (2 * math.pi * hertz) * 1e9,
            max_i_ka=limit_mva / (math.sqrt(3) * base_kv),
        )
    pp.create_ext_grid(net, 0, min_p_mw=0.5, max_p_mw=2.5, min_q_mvar=-2, max_q_mvar=2)
    pp.create_gen(net, 3, 1.35, min_p_mw=0.3, max_p_mw=1.5, min_q_mvar=-1.5, max_q_mvar=1.5)
    pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=40, cp2_eur_per_mw2=20)
    pp.create_poly_cost(net, 0, "gen", cp1_eur_per_mw=50, cp2_eur_per_mw2=30)
    return net


def ieee30() -> pp.pandapowerNet:
    """IEEE 30-bus system at 80% of its stock load (151 MW): at 100%, line 6-8 carries 112%."""
    return _scaled(pandapower.networks.case30(), 0.8)


def ieee39() -> pp.pandapowerNet:
    """IEEE 39-bus system at 90% of its stock load (5,629 MW), with voltage control for a day.

    The stock set points suit the peak alone. Here they are at most 1.0 pu, and each unit may
    absorb as much reactive power as it can supply.
    """
    net = _scaled(pandapower.networks.case39(), 0.9)
    net.gen["vm_pu"] = net.gen["vm_pu"].clip(upper=1.0)
    for units in (net.gen, net.ext_grid):
        units["min_q_mvar"] = -units["max_q_mvar"]
    return net


# Kazarlis, Bakirtzis and Petridis (1996), after the bus that we give each unit: most and least MW,
# the three cost terms, minimum up and down hours, hot start cost, cooling hours, initial hours.
_TEN_UNITS = [
    (39, 455, 150, 1000, 16.19, 0.00048, 8, 4500, 5, 8),
    (31, 455, 150, 970, 17.26, 0.00031, 8, 5000, 5, 8),
    (38, 130, 20, 700, 16.60, 0.002, 5, 550, 4, -5),
    (35, 130, 20, 680, 16.50, 0.00211, 5, 560, 4, -5),
    (33, 162, 25, 450, 19.70, 0.00398, 6, 900, 4, -6),
    (30, 80, 20, 370, 22.26, 0.00712, 3, 170, 2, -3),
    (36, 85, 25, 480, 27.74, 0.00079, 3, 260, 2, -3),
    (32, 55, 10, 660, 25.92, 0.00413, 1, 30, 0, -1),
    (34, 55, 10, 665, 27.27, 0.00222, 1, 30, 0, -1),
    (37, 55, 10, 670, 27.79, 0.00173, 1, 30, 0, -1),
]


def ieee39_ten_units() -> pp.pandapowerNet:
    """IEEE 39-bus system at 1,500 MW, with the ten units of the commitment benchmark.

    Branches keep their stock size, which the two large units need. Ramps are 20% an hour.
    """
    net = ieee39()
    _scaled(net, 1500 / net.load.p_mw.sum())
    net.line["c_nf_per_km"] *= 1500 / 6254  # as if compensated: it suited the stock load
    net.poly_cost = net.poly_cost.iloc[:0]
    for bus, most, least, fixed, linear, square, min_h, start, cooling_h, initial_h in _TEN_UNITS:
        kind = "gen" if (net.gen.bus == bus - 1).any() else "ext_grid"
        index = net[kind].index[net[kind].bus == bus - 1][0]
        columns = {
            "max_p_mw": most,
            "min_p_mw": least,
            "ramp_mw_per_h": 0.2 * most,
            "min_up_h": min_h,
            "min_down_h": min_h,
            "hot_start_cost": start,
            "cold_start_cost": 2 * start,
            "cooling_h": cooling_h,
            "initial_h": initial_h,
        } | ({"p_mw": 0.92 * most} if kind == "gen" else {})
        for name, value in columns.items():
            net[kind].loc[index, name] = float(value)
        pp.create_poly_cost(net, index, kind, linear, cp0_eur=fixed, cp2_eur_per_mw2=square)
    return net


def ieee33() -> pp.pandapowerNet:
    """Baran and Wu's 33-bus feeder (3.7 MW), buses counted from 1. Its lines have no ratings."""
    net = pandapower.networks.case33bw()
    net.bus["name"] = net.bus.index + 1
    net.line["max_i_ka"] = math.inf
    return net


def _scaled(net: pp.pandapowerNet, factor: float) -> pp.pandapowerNet:
    net.load[["p_mw", "q_mvar"]] *= factor
    net.gen["p_mw"] *= factor
    return net


CASES: dict[str, Callable[[], pp.pandapowerNet]] = {
    "four_bus": four_bus,
    "ieee30": ieee30,
    "ieee33": ieee33,
    "ieee39": ieee39,
    "ieee39_ten_units": ieee39_ten_units,
}
