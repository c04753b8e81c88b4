"""Turns a MATPOWER case into a pandapower network with the same per-unit equations."""

from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, NONE, PD, PQ
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PMAX

from grids.costs import add_cost_through
from grids.errors import GridError

_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}


def network_of_case(case: dict[str, Any], path: Path) -> tuple[pp.pandapowerNet, list[str]]:
    """The network, and notes on what could not be kept exactly."""
    base_mva, bus, gen, branch = _tables(case, path)
    if (np.atleast_2d(case.get("dcline", [[0, 0, 0]]))[:, 2:3] > 0).any():
        raise GridError(f"{path} has DC lines, which are not modelled. Replace them with loads.")
    isolated = bus[bus[:, BUS_TYPE] == NONE, BUS_I]
    bus[bus[:, BUS_TYPE] == NONE, PD : BS + 1] = 0
    running = (gen[:, GEN_STATUS] > 0) & ~np.isin(gen[:, GEN_BUS], isolated)
    if not running.any():
        raise GridError(f"{path} has no unit in service. Set the status of one to 1.")
    # With one base voltage every branch keeps its direction and rating. pandapower's converter
    # would move the tap of a step-up transformer, and divide by a base of 0.
    bus[:, BASE_KV] = bus[:, BASE_KV].max() or 100.0
    _move_charging_of_transformers(bus, branch, base_mva)
    net = from_ppc({"baseMVA": base_mva, "bus": bus, "gen": gen[running], "branch": branch})
    units = _all_as_units(net, bus)

    notes = []
    if fixed := sum(kind == "sgen" for kind, _ in units):
        notes.append(f"a unit at a load bus (type 1) keeps its output; it has {fixed}.")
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
        for (kind, element), row in zip(units, costs[: len(gen)][running], strict=True):
            notes += _add_cost(net, kind, element, row, path)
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


def _move_charging_of_transformers(bus: np.ndarray, branch: np.ndarray, base_mva: float) -> None:
    """pandapower's transformers can only be inductive, so their susceptance goes to the buses."""
    row_of = {number: row for row, number in enumerate(bus[:, BUS_I])}
    for each in branch:
        if each[TAP] not in (0, 1) or each[SHIFT]:
            half_mvar = each[BR_B] * base_mva / 2 * (each[BR_STATUS] > 0)
            bus[row_of[each[F_BUS]], BS] += half_mvar / (each[TAP] or 1) ** 2
            bus[row_of[each[T_BUS]], BS] += half_mvar
            each[BR_B] = 0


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
            element = pp.create_gen(net, unit.bus, unit.p_mw, set_points[unit.bus], **limits)
            kind = "gen"
        units.append((kind, element))
    return units


def _add_cost(
    net: pp.pandapowerNet, kind: str, element: int, row: np.ndarray, path: Path
) -> list[str]:
    model, count = row[0], int(row[3])
    terms = row[4 : 4 + count * (2 if model == 1 else 1)]
    if model == 1 and count > 1 and len(terms) == 2 * count:
        return add_cost_through(net, kind, element, terms[::2], terms[1::2])
    if model != 2 or len(terms) != count or terms[:-3].any():
        raise GridError(
            f"{path}: the cost {' '.join(f'{x:g}' for x in row)} is neither piecewise linear nor "
            "a polynomial of degree 2 at most. Make it one."
        )
    square, linear, fixed = np.concatenate([np.zeros(3), terms])[-3:]
    pp.create_poly_cost(net, element, kind, linear, fixed, cp2_eur_per_mw2=square)
    return []
