"""A checked pandapower network, with the names and limits that users see."""

import difflib
from collections import Counter

import numpy as np
import pandapower as pp
import pandas as pd

from grids.errors import GridError
from grids.topology import unsupplied_buses
from grids.units import Units, column

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "lv_bus"),
}
UNRATED_MVA = 99_999
"""pandapower gives this, or more, to a MATPOWER branch without a rating."""


class Grid:
    """Arrays follow the order of `net.bus`, and of lines, then transformers. Never modified."""

    def __init__(self, name: str, net: pp.pandapowerNet) -> None:
        self.name = name
        self.net = net
        self.bus_names = _bus_names(net)
        self.supplied = ~net.bus.index.isin(unsupplied_buses(net))
        for kind in ("gen", "ext_grid", "load"):
            net[kind] = net[kind][net[kind].in_service].copy()
        _check_injections(name, net)
        self.units = Units.of(net)
        load_bus = net.bus.index.get_indexer(net.load.bus)
        load_mw = (net.load.p_mw * net.load.scaling).to_numpy(dtype=float)
        self.bus_load_mw = np.bincount(load_bus, load_mw, len(net.bus)).astype(float)
        self.load_mw = float(load_mw.sum())
        sgen_mw = (net.sgen.p_mw * net.sgen.scaling * net.sgen.in_service).to_numpy(dtype=float)
        sgen_bus = net.bus.index.get_indexer(net.sgen.bus)
        self.bus_static_generation_mw = np.bincount(sgen_bus, sgen_mw, len(net.bus)).astype(float)
        self._check_islands(load_bus)

        self.min_voltage_pu = column(net.bus, "min_vm_pu", 0.9)
        self.max_voltage_pu = column(net.bus, "max_vm_pu", 1.1)
        self.branch_from, self.branch_to = (
            np.concatenate(
                [
                    net.bus.index.get_indexer(net[kind][ends[side]])
                    for kind, ends in BRANCH_ENDS.items()
                ]
            )
            for side in (0, 1)
        )
        self.max_loading_percent = np.concatenate(
            [column(net[kind], "max_loading_percent", 100) for kind in BRANCH_ENDS]
        )
        self.rating_mva = _ratings_mva(net)
        """What each carries at 100% loading and nominal voltage. Infinite without a rating."""
        self.has_ratings = bool(np.isfinite(self.rating_mva).any())
        self.is_closed = _closed_branches(net)
        kinds = ["line"] * len(net.line) + ["transformer"] * (len(net.trafo) + len(net.trafo3w))
        self.branch_names = _numbered(
            [
                f"{kind} {self.bus_names[start]}-{self.bus_names[end]}"
                for kind, start, end in zip(kinds, self.branch_from, self.branch_to, strict=True)
            ]
        )
        self.unit_names = _numbered([f"unit at {self.bus_names[bus]}" for bus in self.units.bus])

    def bus(self, name: int | str) -> int:
        """The position of the bus that users call `name`."""
        if str(name) not in self.bus_names:
            close = difflib.get_close_matches(str(name), self.bus_names, n=1, cutoff=0.3)
            hint = f" Did you mean {close[0]!r}?" if close and not close[0].isdigit() else ""
            raise GridError(
                f"{self.name} has no bus {name!r}.{hint} Its buses are {_listed(self.bus_names)}."
            )
        position = self.bus_names.index(str(name))
        if not self.supplied[position]:
            raise GridError(
                f"bus {name} of {self.name} has no path to a slack bus. "
                "Choose another bus, or reconnect it."
            )
        return position

    def _check_islands(self, load_bus: np.ndarray) -> None:
        if not self.units.is_slack.any():
            raise GridError(f"{self.name} has no slack. Add an ext_grid, or a gen with slack=True.")
        sgen_bus = self.net.bus.index.get_indexer(self.net.sgen.bus[self.net.sgen.in_service])
        used = {*load_bus, *sgen_bus, *self.units.bus}
        cut_off = sorted(bus for bus in used if not self.supplied[bus])
        if cut_off:
            raise GridError(
                f"{self.name} has an island: bus {_listed([self.bus_names[b] for b in cut_off])} "
                "has load or generation but no path to a slack bus. "
                "Reconnect it, or take its elements out of service."
            )


def _ratings_mva(net: pp.pandapowerNet) -> np.ndarray:
    line, trafo = net.line, net.trafo
    line_kv = net.bus.vn_kv.loc[line.from_bus].to_numpy(float)
    ratings = np.concatenate(
        [
            3**0.5 * line_kv * (line.max_i_ka * line.df * line.parallel).to_numpy(float),
            (trafo.sn_mva * trafo.df * trafo.parallel).to_numpy(float),
            net.trafo3w.sn_hv_mva.to_numpy(float),
        ]
    )
    return np.where((ratings > 0) & (ratings < UNRATED_MVA), ratings, np.inf)


def _closed_branches(net: pp.pandapowerNet) -> np.ndarray:
    """Whether each is in service, with no open switch."""
    opened = net.switch[~net.switch.closed.astype(bool)]
    return np.concatenate(
        [
            net[kind].in_service.to_numpy(bool)
            & ~net[kind].index.isin(opened.element[opened.et == code])
            for kind, code in zip(BRANCH_ENDS, ("l", "t", "t3"), strict=True)
        ]
    )


def _bus_names(net: pp.pandapowerNet) -> list[str]:
    """The network's own names where they tell the buses apart, otherwise its indices."""
    names = [
        "" if pd.isna(name) else str(int(name) if isinstance(name, float) else name)
        for name in net.bus.name
    ]
    if all(names) and len(set(names)) == len(names):
        return names
    return [str(index) for index in net.bus.index]


def _check_injections(name: str, net: pp.pandapowerNet) -> None:
    for kind in ("load", "sgen", "gen"):
        used = net[kind][net[kind].in_service].filter(["p_mw", "q_mvar", "scaling"]).astype(float)
        if len(faulty := used.index[~np.isfinite(used).all(axis=1)]):
            raise GridError(f"{name}: {kind} {faulty[0]} lacks a power or its scaling. Fill it in.")


def _numbered(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return unique


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", *names[-2:]])
