"""The power flow of distribution networks, balanced or not, for many periods at once."""

import functools
from collections.abc import Sequence

import numpy as np

from grids.admittances import Admittances, admittances
from grids.connections import ACROSS, TO_LINES, TO_SEQUENCES, on_lines_and_pairs
from grids.flow import Flow, Point, PowerFlow, Taps
from grids.grid import Grid
from grids.node_voltages import NodeVoltages
from grids.units import is_unit

_Solution = tuple[np.ndarray, list[np.ndarray], np.ndarray]
"""By node and point: the lines' voltages, each sequence's, and the power drawn."""


class BatchFlow(PowerFlow):
    """power-grid-model gives the voltages, and all else follows from the admittances."""

    engine = "power-grid-model"
    batch = 16

    def __init__(self, grid: Grid, phases: int = 1) -> None:
        super().__init__(grid, phases)
        static = grid.net.sgen[is_unit(grid.net.sgen)]
        self._unit_mvar = np.zeros(len(grid.units.bus))
        self._unit_mvar[len(self._unit_mvar) - len(static) :] = static.q_mvar * static.scaling
        self._own: dict[Taps, NodeVoltages] = {}

    def fresh(self) -> "BatchFlow":
        return BatchFlow(self.grid, self.phases)

    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        if not points:
            return []
        grid, units = self.grid, self.grid.units
        network = admittances(grid, self.phases, self.taps)
        if self.taps not in self._own:
            self._own = {self.taps: _node_voltages(network).fresh()}
        drawn_mva = self.drawn_mva(points)
        unit_mva = np.zeros((len(points), len(units.bus)), complex)
        if not units.is_slack.all():
            unit_mva += [self.unit_mw(point) for point in points] + 1j * self._unit_mvar
            unit_mva *= ~units.is_slack & [self.is_in(point) for point in points]
            np.subtract.at(drawn_mva.T, units.bus, unit_mva.T)

        solve = self._unbalanced if self.phases == 3 else self._balanced
        voltage, sequences, node_mva = solve(network, drawn_mva)
        entering = [
            each.entering @ own for each, own in zip(network.sequences, sequences, strict=True)
        ]
        ends = np.concatenate([network.positive.start, network.positive.end])
        end_mva: np.ndarray = np.sum(
            [own[ends] * each.conj() for own, each in zip(sequences, entering, strict=True)], axis=0
        )
        current = (
            np.stack(entering, -1) @ TO_LINES.T if self.phases == 3 else entering[0][..., None]
        )
        end_percent = np.abs(current) * network.percent_per_mva[:, None, None]
        end_percent[network.is_by_power] *= np.abs(voltage[ends[network.is_by_power]])
        loading = np.zeros((len(grid.branch_names) + 1, len(points), self.phases))
        np.fmax.at(loading, network.branch, end_percent)

        # A slack supplies its node's load, shunts and branches. Slacks at one node share that.
        slacks = network.node[units.bus[units.is_slack]]
        supplied_mva = node_mva[slacks] + (ends == slacks[:, None]) @ end_mva
        supplied_mva += np.abs(sequences[self.phases // 2][slacks]) ** 2 * (
            network.positive.bus_shunt[slacks, None].conj()
        )
        unit_mva[:, units.is_slack] = supplied_mva.T / (slacks == slacks[:, None]).sum(axis=1)

        is_supplied = (network.node >= 0)[:, None]
        voltage_pu = np.where(is_supplied[..., None], np.abs(voltage)[network.node], np.nan)
        unbalance: Sequence[np.ndarray | None] = [None] * len(points)
        if self.phases == 3:
            share = (np.abs(sequences[2]) / np.abs(sequences[1]))[network.node]
            unbalance = list(np.where(is_supplied, 100 * share, np.nan).T)
        rows = zip(
            voltage_pu.swapaxes(0, 1).reshape(len(points), -1),
            loading[:-1].swapaxes(0, 1).reshape(len(points), -1),
            unit_mva.real,
            unit_mva.imag,
            end_mva.real.sum(axis=0).tolist(),
            unbalance,
            strict=True,
        )
        is_solved = np.all(np.isfinite(voltage), axis=(0, 2)).tolist()
        return [Flow(*row) if ok else None for row, ok in zip(rows, is_solved, strict=True)]

    def _balanced(self, network: Admittances, drawn_mva: np.ndarray) -> _Solution:
        node_mva = network.to_nodes @ drawn_mva.T
        voltage = self._own[self.taps].balanced(node_mva.T).T
        return voltage[..., None], [voltage], node_mva

    def _unbalanced(self, network: Admittances, drawn_mva: np.ndarray) -> _Solution:
        buses = len(network.node)
        bus_mva = on_lines_and_pairs(drawn_mva, buses).reshape(-1, buses)
        node_mva = (network.to_nodes @ bus_mva.T).reshape(-1, len(drawn_mva), len(ACROSS))
        voltage = self._own[self.taps].unbalanced(node_mva.swapaxes(0, 1)).swapaxes(0, 1)
        return voltage, [voltage @ row for row in TO_SEQUENCES], node_mva.sum(axis=2)


@functools.lru_cache(maxsize=64)
def _node_voltages(network: Admittances) -> NodeVoltages:
    return NodeVoltages(network)
