"""A network that its slacks alone hold up, as admittances between nodes.

They are pandapower's, so switches, taps and windings mean what they mean there. Buses that a
closed switch joins are one node, and an open switch or a star point adds one.
"""

import copy
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, GS
from pandapower.pypower.makeYbus import branch_vectors
from scipy import sparse

from grids.connections import on_lines_and_pairs
from grids.elements import KINDS
from grids.errors import GridError
from grids.flow import Taps
from grids.grid import Grid
from grids.omissions import CONVERTERS, present
from grids.options import run_flow, saved_options
from grids.tap_changers import set_taps
from grids.three_phases import UnbalancedReference


@dataclass(frozen=True, eq=False)
class Sequence:
    """The admittances of one sequence, in MVA at 1 pu."""

    start: np.ndarray
    end: np.ndarray
    ratio: np.ndarray
    """Complex, of an ideal transformer at each branch's start."""
    series: np.ndarray
    bus_shunt: np.ndarray
    shunt: np.ndarray
    """At each node, with those of its branches."""
    entering: sparse.csr_array
    """From the nodes' voltages, the currents that enter each branch at its start, then its end."""
    nodal: sparse.csr_array

    @classmethod
    def of(cls, case: dict[str, Any], nodes: int, base_mva: float) -> "Sequence":
        branch = case["branch"][case["internal"]["branch_is"]].real
        start, end = branch[:, F_BUS].astype(int), branch[:, T_BUS].astype(int)
        own_end, own_start, forward, back = (
            base_mva * each for each in branch_vectors(branch, len(branch))
        )
        ratio = np.where(branch[:, TAP], branch[:, TAP], 1) * np.exp(
            1j * np.radians(branch[:, SHIFT])
        )
        series = -back * ratio
        bus = case["bus"][:nodes].real
        at_nodes = (bus[:, GS] + 1j * bus[:, BS]) * base_mva / case["baseMVA"]
        rows, ends = np.arange(2 * len(branch)), np.concatenate([start, end])
        entering = sparse.csr_array(
            (
                np.concatenate([own_start, own_end, forward, back]),
                (np.tile(rows, 2), np.concatenate([ends, end, start])),
            ),
            (len(rows), nodes),
        )
        incidence = sparse.csr_array((np.ones(len(rows)), (ends, rows)), (nodes, len(rows)))
        beside = np.concatenate([own_start - series / np.abs(ratio) ** 2, own_end - series])
        nodal = sparse.csr_array(incidence @ entering + sparse.diags_array(at_nodes))
        return cls(
            start, end, ratio, series, at_nodes, at_nodes + incidence @ beside, entering, nodal
        )


@dataclass(frozen=True, eq=False)
class Admittances:
    """A current is in MVA at 1 pu, so that voltage times its conjugate is all lines' power."""

    sequences: tuple[Sequence, ...]
    """The positive one alone, or the zero, positive and negative one."""
    node: np.ndarray
    """Of each bus; -1 without supply."""
    slacks: np.ndarray
    idle_pu: np.ndarray
    """Each node's complex voltage without load."""
    branch: np.ndarray
    """The grid's branch that each row of `entering` is an end of; -1 for any other."""
    percent_per_mva: np.ndarray
    """The loading that a current gives there."""
    is_by_power: np.ndarray
    """Whether that loading is to be multiplied by the voltage."""

    @property
    def positive(self) -> Sequence:
        return self.sequences[len(self.sequences) // 2]

    @functools.cached_property
    def to_nodes(self) -> sparse.csr_array:
        """Adds up buses (columns) by node."""
        (buses,) = np.nonzero(self.node >= 0)
        shape = len(self.idle_pu), len(self.node)
        return sparse.csr_array((np.ones(len(buses)), (self.node[buses], buses)), shape)


def why_no_admittances(grid: Grid) -> str | None:
    """What a network has that holds a voltage or moves power of its own accord."""
    net = grid.net
    active = present(net, ("xward", "dcline", "svc", "ssc", *CONVERTERS))
    active += ["gen that is no slack"] * (not net.gen.slack.all())
    active += ["line whose temperature follows its load"] * bool(saved_options(net).get("tdpf"))
    return ", ".join(active) or None


@functools.lru_cache(maxsize=64)
def admittances(grid: Grid, phases: int, taps: Taps) -> Admittances:
    net, cases = _solved_idle(grid, phases, taps)
    case = cases[len(cases) // 2]
    internal = case["internal"]
    nodes = len(internal["bus"])
    # With three phases, pandapower's base is the power of one.
    sequences = tuple(Sequence.of(each, nodes, phases * case["baseMVA"]) for each in cases)
    node = net._pd2ppc_lookups["bus"][grid.net.bus.index]

    branch = np.full(len(case["branch"]), -1)
    rated_mva = np.full((2, len(branch)), np.inf)
    is_by_power = np.zeros(len(branch), bool)
    node_kv = case["bus"][case["branch"][:, [F_BUS, T_BUS]].real.astype(int).T, BASE_KV].real
    first = 0
    for kind, rated_ka in _rated_ka(net).items():
        rows = slice(*net._pd2ppc_lookups["branch"].get(kind, (0, 0)))
        own = first + grid.net[kind].index.get_indexer(net[kind].index)
        branch[rows] = np.tile(own, 3 if kind == "trafo3w" else 1)
        rated_mva[:, rows] = 3**0.5 * rated_ka * node_kv[:, rows]
        first += len(grid.net[kind])
        if kind != "line" and saved_options(net).get("trafo_loading") == "power":
            is_by_power[rows] = True
            rated_mva[:, rows] *= np.where(
                np.isfinite(rated_ka), _winding_kv(net, kind) / node_kv[:, rows], 1
            )
    rated_mva[:, ~np.append(np.isfinite(grid.rating_mva), False)[branch]] = np.inf
    used = internal["branch_is"]
    return Admittances(
        sequences=sequences,
        node=np.where(grid.supplied, node, -1),
        slacks=internal["ref"],
        idle_pu=internal["V"],
        branch=np.tile(branch[used], 2),
        percent_per_mva=100 / rated_mva[:, used].ravel(),
        is_by_power=np.tile(is_by_power[used], 2),
    )


def _solved_idle(grid: Grid, phases: int, taps: Taps) -> tuple[pp.pandapowerNet, list[Any]]:
    if phases == 3:
        reference = UnbalancedReference(grid)
        net = reference.net
        set_taps(net, grid.tap_changers, taps)
        buses = len(grid.bus_names)
        is_solved = reference.solve_drawn(on_lines_and_pairs(np.zeros(buses), buses)) is not None
    else:
        net = copy.deepcopy(grid.net)
        set_taps(net, grid.tap_changers, taps)
        net.ward[["ps_mw", "qs_mvar"]] = 0.0
        for kind in set(KINDS) - {"ward"}:
            net[kind]["scaling"] = 0.0
        net.user_pf_options = saved_options(net) | {"tolerance_mva": 1e-5}
        is_solved = run_flow(net)
    if not is_solved:
        raise GridError(f"{grid.name} has no power flow even without load. Check its impedances.")
    return net, [net[name] for name in (("_ppc0", "_ppc1", "_ppc2") if phases == 3 else ("_ppc",))]


def _winding_kv(net: pp.pandapowerNet, kind: str) -> np.ndarray:
    """At the start and the end of each branch. A star point has none."""
    if kind == "trafo":
        return net.trafo[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T
    high, middle, low = net.trafo3w[["vn_hv_kv", "vn_mv_kv", "vn_lv_kv"]].to_numpy(float).T
    none = np.full(len(high), np.nan)
    return np.array([[*high, *none, *none], [*none, *middle, *low]])


def _rated_ka(net: pp.pandapowerNet) -> dict[str, np.ndarray]:
    line, trafo = net.line, net.trafo
    trafo_mva = (trafo.sn_mva * trafo.df * trafo.parallel).to_numpy(float)
    winding_mva = net.trafo3w[["sn_hv_mva", "sn_mv_mva", "sn_lv_mva"]].to_numpy(float).T.ravel()
    winding_ka = winding_mva / (3**0.5 * _winding_kv(net, "trafo3w"))
    return {
        "line": np.tile((line.max_i_ka * line.df * line.parallel).to_numpy(float), (2, 1)),
        "trafo": trafo_mva / (3**0.5 * _winding_kv(net, "trafo")),
        "trafo3w": np.where(np.isnan(winding_ka), np.inf, winding_ka),
    }
