"""Small feeders for tests."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd

import cosim
from cosim.world.inputs import read_inputs
from cosim.world.simulation import Simulation

_empty_network = functools.cache(pp.create_empty_network)


@functools.cache
def _village(length_km, vector_group):
    net = pp.create_empty_network()
    pp.create_buses(net, 15, [20, 20] + [0.4] * 13)
    pp.create_ext_grid(net, 0, 1.02, s_sc_max_mva=20, rx_max=0.3, x0x_max=2, r0x0_max=0.1)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 200}
    pp.create_line_from_parameters(net, 0, 1, 8, 0.6, 0.35, 10, 0.2, **zero)
    pp.create_transformer_from_parameters(
        *(net, 1, 2, 0.16, 20, 0.4, 1.4, 4, 0.4, 0.3),
        **{"shift_degree": 0 if vector_group == "YNyn" else 150, "vector_group": vector_group},
        **{"vk0_percent": 3, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0},
        **{"si0_hv_partial": 0.9, "tap_side": "hv", "tap_changer_type": "Ratio"},
        **{"tap_pos": 0, "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.25},
    )
    starts = [2, 3, 4, 5, 4, 7, 2, 9, 10, 11, 2, 13]
    pp.create_lines_from_parameters(
        net, starts, range(3, 15), length_km, 0.21, 0.08, 800, 0.16, **zero
    )
    pp.create_switch(net, 2, 1, "l")
    pp.create_loads(net, [3, 5, 6, 7, 8, 10, 11, 12, 14], 0.005, 0.0016)
    pp.create_sgens(net, [6, 12], 0.02, -0.002)
    pp.create_storage(net, 12, -0.004, 0.01)
    return net


def village(length_km=0.08, vector_group="Dyn"):
    """Nine homes on three cables, with solar panels, a battery and zero-sequence data."""
    return copy.deepcopy(_village(length_km, vector_group))


def with_profiles(net, start="2016-01-01", days=3, step="15min"):
    """Made-up ones, in SimBench's form. The last load has none."""
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step)[:-1]
    rng = np.random.default_rng(0)

    def table(low, *names):
        columns = {name: rng.uniform(low, 1, len(times)).round(4) for name in names}
        return pd.DataFrame({"time": times.strftime("%d.%m.%Y %H:%M")} | columns)

    net["profiles"] = {
        "load": table(0, "a_pload", "a_qload", "b_pload", "b_qload"),
        "renewables": table(0, "sun"),
        "storage": table(-1, "battery"),
    }
    net.load["profile"] = [*np.resize(["a", "b"], len(net.load) - 1), None]
    net.sgen["profile"], net.storage["profile"] = "sun", "battery"
    return net


def saved(net, file):
    """Without its empty tables, which take most of the time to read, and which pandapower adds."""
    net = copy.copy(net)
    for name, table in list(net.items()):
        if isinstance(table, pd.DataFrame) and table.empty and name in _empty_network():
            del net[name]
    pp.to_json(net, str(file))
    return str(file)


def world(net, folder, hours=6, start="2016-01-02", **grid):
    file = saved(net, folder / f"net{len(list(folder.iterdir()))}.json")
    return {
        "grid": {"network": file, **grid},
        "time": {"start": start, "days": hours / 24, "step_minutes": 60, "horizon_h": hours},
    }


def simulation(scenario, run=0):
    return Simulation(read_inputs(cosim.load_scenario(scenario)), run)


def filled(rows, period, order, wanted_kw):
    """Gives each column in turn as much of what it wants as the rows allow."""
    power_kw, value = np.zeros(len(wanted_kw)), rows.base[period].astype(complex)
    for column in order:
        matrix = rows.coefficients if wanted_kw[column] > 0 else rows.feeding
        step = matrix[:, column] * wanted_kw[column]
        moves = step != 0
        square, along = np.abs(step[moves]) ** 2, (value * step.conj()).real[moves]
        room = np.maximum(rows.bound[period] ** 2 - np.abs(value) ** 2, 0)[moves]
        share = ((np.sqrt(along**2 + square * room) - along) / square).min(initial=1)
        power_kw[column], value = share * wanted_kw[column], value + share * step
    return power_kw
