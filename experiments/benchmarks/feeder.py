"""Distribution feeders: agreement with pandapower, speed, and how much room the limit rows leave.

It needs `simbench`, or COSIM_SIMBENCH set to a folder that has these networks as CODE.json.
"""

import importlib.util
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import cosim
from cosim.world.inputs import read_inputs
from cosim.world.network import Network
from cosim.world.simulation import Simulation

HOMES = "1-LV-rural2--0-sw"
COMPARED = ["1-LV-rural2--2-sw", "1-LV-semiurb4--1-sw", "1-MV-rural--2-sw"]
DAYS = ["2016-01-13", "2016-07-13"]
EUROPEAN = {"grid": {"network": "ieee_european_lv_asymmetric", "phases": 3}}


def measure(quick: bool) -> dict[str, float | str]:
    figures: dict = {f"european_{name}": error for name, error in european_errors().items()}
    figures["european_day_s"] = _seconds(_day(EUROPEAN))
    figures |= _rows("european", EUROPEAN, 7.4)
    figures |= _rows("ieee33", {"grid": {"network": "ieee33"}}, 400)
    if not (os.getenv("COSIM_SIMBENCH") or importlib.util.find_spec("simbench")):
        return figures | {"simbench": "not installed, so skipped"}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.getenv("COSIM_SIMBENCH") or scratch)
        compared = [
            time_series_errors(_simbench(code, folder), day, 4 if quick else 96)[0]
            for code in COMPARED
            for day in DAYS
        ]
        figures |= {
            f"simbench_{name}": max(each[name] for each in compared) for name in compared[0]
        }
        return figures | _speed(_simbench(HOMES, folder), Path(scratch))


def time_series_errors(
    file: str, day: str, periods: int = 96
) -> tuple[dict[str, float], cosim.Result]:
    """The largest differences between a run and pandapower's time series."""
    result = cosim.run({"grid": {"network": file}, "time": {"start": day, "days": periods / 96}})
    logged = _time_series(pp.from_json(file), day, periods, numba=False, lightsim2grid=False)()
    loadings = np.hstack([logged[f"res_{kind}.loading_percent"] for kind in ("line", "trafo")])
    voltages_pu, percent = (
        result.tables[name].drop(columns="time").to_numpy() for name in ("voltages", "loadings")
    )
    return {
        "voltage_pu": float(np.abs(voltages_pu - logged["res_bus.vm_pu"].to_numpy()).max()),
        "loading_points": float(np.abs(percent - np.nan_to_num(loadings)).max()),
    }, result


def european_errors() -> dict[str, float]:
    """Against `runpp_3ph`, with a 7.4 kW vehicle on the line of every third home."""
    net = pandapower.networks.ieee_european_lv_asymmetric()
    homes = net.asymmetric_load[::3]
    lines = homes[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy().argmax(axis=1)
    scenario = EUROPEAN | {"base_load": {"shape": 1}, "time": {"days": 1 / 96}}
    network = Simulation(read_inputs(cosim.load_scenario(scenario))).network
    ports = network.ports(net.bus.index.get_indexer(homes.bus), [f"L{1 + each}" for each in lines])
    network.run_flow(0, np.full(len(ports), 7.4), None, ports=ports)
    for bus, line in zip(homes.bus, lines, strict=True):
        pp.create_asymmetric_load(net, bus, **{f"p_{'abc'[line]}_mw": 0.0074})
    with warnings.catch_warnings(action="ignore"):
        pp.runpp_3ph(net, numba=False)
    values, limits = network.values[0], network.limits
    voltages_pu = net.res_bus_3ph.filter(like="vm_").to_numpy().ravel()
    loadings = [net[f"res_{kind}_3ph"].filter(regex="loading_[abc]") for kind in ("line", "trafo")]
    return {
        "voltage_pu": float(np.abs(values[limits.voltages] - voltages_pu).max()),
        "loading_points": float(
            np.abs(values[limits.loadings] - np.vstack(loadings).ravel()).max()
        ),
    }


def _simbench(code: str, folder: Path) -> str:
    if not (file := folder / f"{code}.json").exists():
        import simbench

        pp.to_json(simbench.get_simbench_net(code), str(file))
    return str(file)


def _time_series(
    net: pp.pandapowerNet, day: str, periods: int, **options: bool
) -> Callable[[], dict]:
    """Reactive power follows active power where a profile has none of its own."""
    for kind, table in {"load": "load", "sgen": "renewables", "storage": "storage"}.items():
        if len(net[kind]):
            factors = net.profiles[table].set_index("time")
            first = factors.index.get_loc(f"{pd.Timestamp(day):%d.%m.%Y %H:%M}")
            for power, suffix in {"p_mw": "_pload", "q_mvar": "_qload"}.items():
                own = factors[net[kind].profile + suffix * (kind == "load")][
                    first : first + periods
                ]
                values = pd.DataFrame(
                    own.to_numpy() * net[kind][power].to_numpy(), columns=net[kind].index
                )
                ConstControl(net, kind, power, values.columns, values.columns, DFData(values))
    logged = [
        ("res_bus", "vm_pu"),
        ("res_line", "loading_percent"),
        ("res_trafo", "loading_percent"),
    ]
    writer = OutputWriter(net, range(periods), output_path=None, log_variables=logged)

    def run() -> dict:
        with warnings.catch_warnings(action="ignore"):
            run_timeseries(net, range(periods), verbose=False, **options)
        return writer.output

    return run


def _seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median of the processor's time, after one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return float(np.median(times[1:]))


def _homes(network: Network) -> np.ndarray:
    elements = network.grid.elements
    buses = elements.bus[elements.is_load]
    return network.ports(buses, np.resize(["L1", "L2", "L3"], len(buses)))


def _day(scenario: dict) -> Callable[[], None]:
    """The grid's share of a run: its set-up, and 96 flows with other power at every home."""
    inputs = read_inputs(cosim.load_scenario(scenario))

    def play() -> None:
        network = Simulation(inputs).network
        ports = _homes(network)
        for period, power_kw in enumerate(np.random.default_rng(0).random((96, len(ports)))):
            network.run_flow(period, power_kw, None, ports=ports)

    return play


def _speed(file: str, scratch: Path) -> dict[str, float]:
    def scenario(file: str) -> dict:
        return {"grid": {"network": file}, "time": {"start": DAYS[0]}}

    def run_s(file: str, policy: str = "uncontrolled", repeats: int = 5) -> float:
        """A whole run, with a vehicle at every home."""
        site = {"policy": policy, "network_limits": policy != "uncontrolled"}
        site["fleets"] = {"all": {"buses": "loads", "share": 1}}
        whole = cosim.load_scenario(scenario(file) | {"aggregators": {"homes": site}})
        return _seconds(lambda: cosim.run(whole), repeats)

    pp.to_json(_tenfold(pp.from_json(file)), larger := str(scratch / "tenfold.json"))
    uncontrolled_s = run_s(file)
    reference_s = _seconds(_time_series(pp.from_json(file), DAYS[0], 96), 1)
    return {
        "grid_day_s": _seconds(_day(scenario(file))),
        "uncontrolled_s": uncontrolled_s,
        "llf_s": run_s(file, "llf", 1),
        "mpc_s": run_s(file, "mpc", 1),
        "tenfold_buses_time_ratio": run_s(larger, repeats=3) / uncontrolled_s,
        "pandapower_day_s": reference_s,
        "speed_ratio": reference_s / uncontrolled_s,
    } | _rows("homes", scenario(file), 11)


def _tenfold(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """Ten such feeders on one external grid."""
    step, slack = net.bus.index.max() + 1, net.ext_grid.bus.iloc[0]
    net.switch = net.switch[:0]  # all are closed
    for kind in ("line", "trafo", "load", "sgen"):
        ends = net[kind].filter(regex="^(.*_)?bus$")
        copies = [
            net[kind].assign(**ends.where(ends == slack, ends + step * each)) for each in range(10)
        ]
        net[kind] = pd.concat(copies, ignore_index=True)
    others = net.bus.drop(slack)
    net.bus = pd.concat(
        [net.bus, *(others.set_axis(others.index + step * each) for each in range(1, 10))]
    )
    return net


def _rows(name: str, scenario: dict, rating_kw: float) -> dict[str, float]:
    """The most power, the same at every home, that the rows allow, over what the AC flow does."""
    network = Simulation(read_inputs(cosim.load_scenario(scenario))).network
    ports, limits = _homes(network), network.limits
    ahead = network.limit_rows(ports, rating_kw)
    rows, (scales, added_mw) = ahead(0, 96), network.forecast(0)
    each_mw = np.bincount(ports, minlength=added_mw.shape[1]) / 1000

    def keeps_rows(period: int, kw: float) -> bool:
        value = rows.base[period] + kw * rows.coefficients.sum(axis=1)
        return bool((np.abs(value) <= rows.bound[period]).all())

    def keeps_limits(period: int, kw: float) -> bool:
        flow = network.solver.solve(scales[period], added_mw[period] + kw * each_mw)
        return bool(flow and not limits.excess(limits.values(flow)).any())

    def most_kw(keeps: Callable[[int, float], bool], period: int) -> float:
        kw = 0.0
        for step in rating_kw / 2 ** np.arange(1, 13):
            kw += step * keeps(period, kw + step)
        return kw

    shares = [most_kw(keeps_rows, each) / most_kw(keeps_limits, each) for each in range(0, 96, 8)]
    return {
        f"{name}_rows": len(rows.limit),
        f"{name}_rows_ms": 1000 * _seconds(lambda: ahead(0, 96)),
        f"{name}_rows_least_share": float(min(shares)),
        f"{name}_rows_largest_share": float(max(shares)),
    }


if __name__ == "__main__":
    for name, figure in measure(quick=False).items():
        print(name, figure, flush=True)
