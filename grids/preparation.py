"""Brings a pandapower network to the form that a run takes, and says what that changes."""

from numbers import Real

import numpy as np
import pandapower as pp

from grids.costs import make_costs_quadratic
from grids.errors import GridError
from grids.options import saved_options
from grids.units import column

VOLTAGE_LIMITS_PU = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}
_AT_A_BUS = (
    *("load", "sgen", "gen", "ext_grid", "motor", "storage", "ward", "xward"),
    *("asymmetric_load", "asymmetric_sgen"),
)


def prepare(name: str, net: pp.pandapowerNet, bus_names: list[str], live: np.ndarray) -> list[str]:
    """Changes `net`, but not what `runpp` makes of it. `live` marks the supplied buses."""
    for base in ("f_hz", "sn_mva"):
        if not (isinstance(net[base], Real) and 0 < net[base] < np.inf):
            raise GridError(f"{name}: {base} is {net[base]!r:.20}. Make it a positive number.")
    notes = _switch_off_islands(net, bus_names, live)
    for kind in ("gen", "ext_grid", "load", "sgen"):
        net[kind] = net[kind][net[kind].in_service].copy()
    if not (len(net.ext_grid) or net.gen.slack.any()):
        raise GridError(f"{name} has no slack. Add an ext_grid, or a gen with slack=True.")
    for kind in ("load", "sgen", "gen", "storage", "asymmetric_load", "asymmetric_sgen"):
        used = net[kind][net[kind].in_service]
        powers = used.filter(regex="^(p(_[abc])?_mw|q(_[abc])?_mvar|scaling)$").astype(float)
        if len(faulty := powers.index[~np.isfinite(powers).all(axis=1)]):
            raise GridError(f"{name}: {kind} {faulty[0]} lacks a power or its scaling. Fill it in.")
    if saved_options(net).get("enforce_p_lims"):
        # Once, here: in each flow it would also lift a unit that is off to its minimum.
        for table in (net.gen, net.sgen):
            limits_mw = column(table, "min_p_mw", -np.inf), column(table, "max_p_mw", np.inf)
            table["p_mw"] = np.clip(table.p_mw.to_numpy(float), *limits_mw)
    for kind in ("gen", "sgen", "ext_grid"):
        # pandapower shares a bus's reactive power by its units' ranges, which must be finite.
        limits = net[kind].columns.intersection(["min_q_mvar", "max_q_mvar"])
        net[kind][limits] = net[kind][limits].astype(float).replace([-np.inf, np.inf], np.nan)
    return notes + _fill_voltage_limits(net, live) + make_costs_quadratic(net)


def listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", *names[-2:]])


def _switch_off_islands(net: pp.pandapowerNet, bus_names: list[str], live: np.ndarray) -> list[str]:
    lost_mw, buses = 0.0, set()
    for kind in _AT_A_BUS:
        table = net[kind]
        is_on = column(table, "in_service", 1).astype(bool)
        is_cut_off = is_on & ~table.bus.isin(net.bus.index[live]).to_numpy()
        if len(unknown := table.bus[is_on & ~table.bus.isin(net.bus.index)]):
            raise GridError(
                f"{kind} {unknown.index[0]} is at bus {unknown.iloc[0]}, which the network lacks. "
                "Add the bus."
            )
        table["in_service"] = is_on & ~is_cut_off
        buses |= set(net.bus.index.get_indexer(table.bus[is_cut_off]))
        if kind == "load":
            lost_mw = float((table.p_mw * table.scaling)[is_cut_off].sum())
    if not buses:
        return []
    return [
        f"bus {listed([bus_names[bus] for bus in sorted(buses)])} has no path to a slack bus, so "
        f"all that it draws or generates is left out, with {lost_mw:,g} MW of load."
    ]


def _fill_voltage_limits(net: pp.pandapowerNet, live: np.ndarray) -> list[str]:
    is_filled = np.zeros(len(net.bus), dtype=bool)
    for name, default_pu in VOLTAGE_LIMITS_PU.items():
        limit_pu = column(net.bus, name, np.nan)
        # Once one bus has limits, pandapower writes 0 and 2 for those that have none.
        is_given = (limit_pu > 0) & (limit_pu < 2)
        net.bus[name] = np.where(is_given, limit_pu, default_pu)
        is_filled |= live & ~is_given
    if not is_filled.any():
        return []
    return [
        f"a voltage limit is missing at {is_filled.sum()} of its {len(net.bus)} buses. "
        "0.9 and 1.1 pu stand in, unless [grid] sets others."
    ]
