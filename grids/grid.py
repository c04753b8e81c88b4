"""A checked pandapower network, with the names and limits that users see."""

import difflib
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandapower as pp
import pandas as pd

from grids.elements import Elements
from grids.errors import GridError
from grids.omissions import omissions
from grids.preparation import listed, prepare
from grids.tap_changers import tap_changers
from grids.topology import bus_coordinates, unsupplied_buses
from grids.units import Units, column

BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "lv_bus"),
}
UNRATED = 99_999
"""pandapower gives this many MVA or kA to a MATPOWER branch without a rating."""


class Grid:
    """Arrays follow the order of `net.bus`, and of lines, then transformers. Never modified."""

    def __init__(
        self, name: str, net: pp.pandapowerNet, source: str = "", notes: Sequence[str] = ()
    ) -> None:
        self.name, self.source = name, source or name
        self.net = net
        self.bus_names = _bus_names(net)
        self.supplied = ~net.bus.index.isin(unsupplied_buses(net))
        notes = [*notes, *prepare(name, net, self.bus_names, self.supplied)]
        self.units = Units.of(net)
        self.elements = elements = Elements.of(net)
        load_mw = elements.mva.real.sum(axis=1)[elements.is_load]
        load_buses = elements.bus[elements.is_load]
        self.bus_load_mw = np.bincount(load_buses, load_mw, len(net.bus)).astype(float)
        self.load_mw = float(load_mw.sum())
        self._saved_mva = {
            phases: (elements.is_load @ at_ports, ~elements.is_load @ at_ports)
            for phases in (1, 3)
            for at_ports in [elements.at_ports(phases)]
        }
        self.tap_changers = tap_changers(name, net, self.supplied)

        self.min_voltage_pu = net.bus.min_vm_pu.to_numpy()
        self.max_voltage_pu = net.bus.max_vm_pu.to_numpy()
        self.branch_from, self.branch_to = (
            np.concatenate(
                [
                    net.bus.index.get_indexer(net[kind][ends[side]])
                    for kind, ends in BRANCH_ENDS.items()
                ]
            )
            for side in (0, 1)
        )
        own_percent = np.concatenate(
            [column(net[kind], "max_loading_percent", 0) for kind in BRANCH_ENDS]
        )
        self.max_loading_percent = np.where(own_percent > 0, own_percent, 100.0)
        self.rating_mva = _ratings_mva(net)
        """What each carries at 100% loading and nominal voltage. Infinite without a rating."""
        self.has_ratings = bool(np.isfinite(self.rating_mva).any())
        self.charging_mvar = [
            np.concatenate([column(net[kind], name, 0) for kind in BRANCH_ENDS])
            for name in ("charging_hv_mvar", "charging_lv_mvar")
        ]
        """What a shunt at each end feeds in for a MATPOWER transformer, whose loading counts it."""
        self.is_closed = _closed_branches(net)
        kinds = ["line"] * len(net.line) + ["transformer"] * (len(net.trafo) + len(net.trafo3w))
        self.branch_names = _numbered(
            [
                f"{kind} {self.bus_names[start]}-{self.bus_names[end]}"
                for kind, start, end in zip(kinds, self.branch_from, self.branch_to, strict=True)
            ]
        )
        self.unit_names = _numbered([f"unit at {self.bus_names[bus]}" for bus in self.units.bus])
        notes += omissions(self)
        self.notes = list(dict.fromkeys(notes))
        """What was assumed, and what is left out."""

    def saved_mva(self, phases: int) -> tuple[np.ndarray, np.ndarray]:
        """What the loads draw at each port as saved, and what the other `elements` do."""
        return self._saved_mva[phases]

    def branch_name(self, kind: str, index: int) -> str:
        """Of a row in pandapower's table of lines or transformers."""
        before = list(BRANCH_ENDS)[: list(BRANCH_ENDS).index(kind)]
        first = sum(len(self.net[each]) for each in before)
        return self.branch_names[first + self.net[kind].index.get_loc(index)]

    @cached_property
    def bus_coordinates(self) -> np.ndarray:
        return bus_coordinates(self.net)

    def bus(self, name: int | str) -> int:
        """The position of the bus that users call `name`."""
        if str(name) not in self.bus_names:
            close = difflib.get_close_matches(str(name), self.bus_names, n=1, cutoff=0.3)
            hint = f" Did you mean {close[0]!r}?" if close and not close[0].isdigit() else ""
            raise GridError(
                f"{self.name} has no bus {name!r}.{hint} Its buses are {listed(self.bus_names)}."
            )
        position = self.bus_names.index(str(name))
        if not self.supplied[position]:
            raise GridError(
                f"bus {name} of {self.name} has no path to a slack bus. "
                "Choose another bus, or reconnect it."
            )
        return position


def _ratings_mva(net: pp.pandapowerNet) -> np.ndarray:
    line, trafo = net.line, net.trafo
    line_kv = net.bus.vn_kv.loc[line.from_bus].to_numpy(float)
    line_ka = line.max_i_ka.where(line.max_i_ka < UNRATED)
    ratings = np.concatenate(
        [
            3**0.5 * line_kv * (line_ka * line.df * line.parallel).to_numpy(float),
            (trafo.sn_mva * trafo.df * trafo.parallel).to_numpy(float),
            net.trafo3w.sn_hv_mva.to_numpy(float),
        ]
    )
    return np.where((ratings > 0) & (ratings < UNRATED), ratings, np.inf)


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


def _numbered(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return unique
