"""Turns a MATPOWER case into a pandapower network with the same per-unit equations."""

from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import (
    ANGMAX,
    ANGMIN,
    BR_B,
    BR_R,
    BR_STATUS,
    BR_X,
    F_BUS,
    RATE_A,
    RATE_B,
    RATE_C,
    SHIFT,
    T_BUS,
    TAP,
)
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, NONE, PD, PQ, PV, REF, VA, VM
from pandapower.pypower.idx_gen import APF, GEN_BUS, GEN_STATUS, PC1, PMAX, PMIN, RAMP_AGC, VG

from grids.costs import add_cost_through
from grids.errors import GridError

_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_LABELS = {"version", "areas", "bus_name", "gentype", "genfuel"}
_RESULTS = {"success", "et", "iterations", "order", "f", "x", "mu", "raw", "var", "om"}


def network_of_case(case: dict[str, Any], path: Path) -> tuple[pp.pandapowerNet, list[str]]:
    """The network, and notes on what could not be kept exactly."""
    base_mva, bus, gen, branch = _tables(case, path)
    isolated = bus[bus[:, BUS_TYPE] == NONE, BUS_I]
    branch[np.isin(branch[:, [F_BUS, T_BUS]], isolated).any(axis=1), BR_STATUS] = 0
    branch[np.isinf(branch[:, RATE_A]), RATE_A] = 0
    running = (gen[:, GEN_STATUS] > 0) & ~np.isin(gen[:, GEN_BUS], isolated)
    if not running.any():
        raise GridError(f"{path} has no unit in service. Set the status of one to 1.")
    notes = _assign_bus_types(bus, gen[running], path) + _unused(case)
    last_pu = dict(gen[running][:, [GEN_BUS, VG]])
    if any(last_pu[number] != set_pu for number, set_pu in gen[running][:, [GEN_BUS, VG]]):
        notes.append("where a bus's units differ in voltage, the last one's holds, as in MATPOWER.")
    gen[running, VG] = [last_pu[number] for number in gen[running, GEN_BUS]]
    # With one base voltage every branch keeps its direction and rating. pandapower's converter
    # would move the tap of a step-up transformer, and divide by a base of 0.
    bus[:, BASE_KV] = bus[:, BASE_KV].max() or 100.0
    is_transformer = ~np.isin(branch[:, TAP], (0, 1)) | (branch[:, SHIFT] != 0)
    charging_mvar = _move_charging(bus, branch, is_transformer, base_mva)
    # The converter takes the sign of a transformer's impedance from its reactance.
    branch[is_transformer & (branch[:, BR_X] == 0), BR_X] = np.finfo(float).tiny
    net = from_ppc({"baseMVA": base_mva, "bus": bus, "gen": gen[running], "branch": branch})
    net.trafo["charging_hv_mvar"], net.trafo["charging_lv_mvar"] = charging_mvar
    net["is_rated_in_mva"] = True
    net.res_bus = net.res_bus.reindex(net.bus.index).assign(vm_pu=bus[:, VM], va_degree=bus[:, VA])
    units = _all_as_units(net, bus)

    costs = np.atleast_2d(np.asarray(case.get("gencost", []), dtype=float))
    if not costs.size:
        notes.append("it has no gencost, so generation is free.")
    elif (
        len(costs) not in (len(gen), 2 * len(gen))
        or costs.shape[1] < 5
        or not np.isfinite(costs).all()
    ):
        raise GridError(
            f"{path}: gencost has {len(costs)} rows. "
            f"Give one full row for each of the {len(gen)} units."
        )
    else:
        rows = zip(units, costs[: len(gen)][running], gen[running][:, [PMIN, PMAX]], strict=True)
        for (kind, element), row, range_mw in rows:
            notes += _add_cost(net, kind, element, row, range_mw, path)
    if bus[:, PD].sum() > gen[running, PMAX].sum() > 0:
        notes.append(
            f"its load of {bus[:, PD].sum():,g} MW is more than its units' "
            f"{gen[running, PMAX].sum():,g} MW, which is suspicious. Is the load in kW?"
        )
    return net, list(dict.fromkeys(notes))


def _tables(case: dict[str, Any], path: Path) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    if absent := [name for name in ("baseMVA", *_WIDTHS) if name not in case]:
        raise GridError(f"{path} is no MATPOWER case: it lacks mpc.{absent[0]}. Use savecase.")
    tables = []
    for name, width in _WIDTHS.items():
        table = np.array(case[name], dtype=float, ndmin=2)[:, :width]
        if table.shape[1] < width or np.isnan(table).any():
            raise GridError(f"{path}: each row of mpc.{name} needs {width} numbers. Fill them in.")
        tables.append(table)
    bus, gen, branch = tables
    base_mva = float(np.asarray(case["baseMVA"]).item())
    if not 0 < base_mva < np.inf:
        raise GridError(f"{path}: baseMVA is {base_mva:g}. Make it positive.")
    numbers, counts = np.unique(bus[:, BUS_I], return_counts=True)
    if counts.max() > 1:
        raise GridError(f"{path} has bus {numbers[counts.argmax()]:g} twice. Renumber one.")
    for name, used in (("gen", gen[:, GEN_BUS]), ("branch", branch[:, [F_BUS, T_BUS]])):
        if len(unknown := np.setdiff1d(used, numbers)):
            raise GridError(f"{path}: mpc.{name} names bus {unknown[0]:g}. Add it to mpc.bus.")
    if (bare := (branch[:, BR_STATUS] > 0) & ~branch[:, [BR_R, BR_X]].any(axis=1)).any():
        raise GridError(f"{path}: branch {bare.argmax() + 1} has no impedance. Give it a little.")
    return base_mva, bus, gen, branch


def _assign_bus_types(bus: np.ndarray, running: np.ndarray, path: Path) -> list[str]:
    """As in MATPOWER, a bus without a unit in service holds neither voltage nor angle."""
    has_unit = np.isin(bus[:, BUS_I], running[:, GEN_BUS])
    bus[~has_unit & (bus[:, BUS_TYPE] != NONE), BUS_TYPE] = PQ
    if REF in bus[:, BUS_TYPE]:
        return []
    if PV not in bus[:, BUS_TYPE]:
        raise GridError(f"{path} has no slack. Give type 3 to a bus with a unit in service.")
    first = np.argmax(bus[:, BUS_TYPE] == PV)
    bus[first, BUS_TYPE] = REF
    return [
        f"no reference bus has a unit in service, so bus {bus[first, BUS_I]:.0f} is the slack, "
        "as in MATPOWER."
    ]


def _unused(case: dict[str, Any]) -> list[str]:
    gen, branch, costs, links = (
        np.array(case.get(name, []), dtype=float, ndmin=2)
        for name in ("gen", "branch", "gencost", "dcline")
    )
    angles = np.abs(branch[:, ANGMIN : ANGMAX + 1])
    other_ratings = branch[:, [RATE_B, RATE_C]]
    is_given = {
        "rateB and rateC": (other_ratings != 0) & (other_ratings != branch[:, [RATE_A]]),
        "angle limits": (angles > 0) & (angles < 360),
        "capability curves": gen[:, PC1:RAMP_AGC],
        "ramp rates": gen[:, RAMP_AGC:APF],
        "participation factors": gen[:, APF : APF + 1],
        "start-up and shut-down costs": costs[:, 1:3],
        "costs of reactive power": costs[len(gen) :, 4:],
    }
    unused = [name for name, values in is_given.items() if values.any()]
    known = {"baseMVA", "gencost", "dcline", *_WIDTHS, *_LABELS, *_RESULTS}
    unused += sorted({f"mpc.{name.split('.')[0]}" for name in case if name not in known})
    notes = [f"these are not used: {'; '.join(unused)}."] if unused else []
    if len(used := links[(links[:, 2:3] > 0).any(axis=1)]):
        notes.append(
            f"its DC lines, set to {np.abs(used[:, 3:4]).sum():,g} MW, are left out, as MATPOWER "
            "does without toggle_dcline. To count one, add its power to the loads at its ends."
        )
    return notes


def _move_charging(
    bus: np.ndarray, branch: np.ndarray, is_transformer: np.ndarray, base_mva: float
) -> np.ndarray:
    """pandapower's transformers can only be inductive, so their susceptance goes to the buses.

    Returns the Mvar that it feeds in at 1 pu, a row for each end.
    """
    rows = branch[is_transformer]
    half_mvar = rows[:, BR_B] * base_mva / 2 * (rows[:, BR_STATUS] > 0)
    mvar = np.array([half_mvar / np.where(rows[:, TAP] == 0, 1, rows[:, TAP]) ** 2, half_mvar])
    row_of = {number: row for row, number in enumerate(bus[:, BUS_I])}
    for number, each_mvar in zip(rows[:, [F_BUS, T_BUS]].T.flat, mvar.flat, strict=True):
        bus[row_of[number], BS] += each_mvar
    branch[is_transformer, BR_B] = 0
    return mvar


def _all_as_units(net: pp.pandapowerNet, bus: np.ndarray) -> list[tuple[str, int]]:
    """Each unit's table and index. The converter makes a bus's second unit a fixed injection."""
    set_points = {
        row.bus: row.vm_pu for kind in ("gen", "ext_grid") for row in net[kind].itertuples()
    }
    fixed_buses = set(bus[bus[:, BUS_TYPE] == PQ, BUS_I])
    units = []
    for lookup in net._from_ppc_lookups["gen"].itertuples():
        kind, element = lookup.element_type, int(lookup.element)
        if kind == "sgen" and (unit := net.sgen.loc[element]).bus not in fixed_buses:
            limits = unit[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]].to_dict()
            net.sgen = net.sgen.drop(element)
            element = pp.create_gen(
                net, unit.bus, unit.p_mw, set_points[unit.bus], controllable=True, **limits
            )
            kind = "gen"
        units.append((kind, element))
    return units


def _add_cost(
    net: pp.pandapowerNet,
    kind: str,
    element: int,
    row: np.ndarray,
    range_mw: np.ndarray,
    path: Path,
) -> list[str]:
    model, count = row[0], int(row[3])
    terms = row[4 : 4 + count * (2 if model == 1 else 1)]
    if model == 1 and count > 1 and len(terms) == 2 * count:
        return add_cost_through(net, kind, element, terms[::2], terms[1::2])
    if model != 2 or len(terms) != count:
        raise GridError(
            f"{path}: the cost {' '.join(f'{x:g}' for x in row)} is neither piecewise linear nor "
            "a polynomial. Make it one."
        )
    if terms[:-3].any():
        if not np.isfinite(range_mw).all():
            raise GridError(f"{path}: a cost above degree 2 needs Pmin and Pmax. Fill them in.")
        power_mw = np.linspace(range_mw.min(), range_mw.max(), 50)
        return add_cost_through(net, kind, element, power_mw, np.polyval(terms, power_mw))
    square, linear, fixed = np.concatenate([np.zeros(3), terms])[-3:]
    pp.create_poly_cost(net, element, kind, linear, fixed, cp2_eur_per_mw2=square)
    return []
