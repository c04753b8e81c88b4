"""How a feeder's voltages and currents respond to what is drawn, which is linear in the currents.

A *terminal* is a node's line, a pair of its lines, or in a balanced grid the node. One that draws
S at u times its idle voltage moves a quantity by `response * conj(S / u)`. Each quantity is turned
so that the idle voltage at its place is real.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grids.admittances import Admittances
from grids.connections import ACROSS, ROTATION, TO_LINES, TO_SEQUENCES, on_lines_and_pairs


@dataclass(frozen=True, eq=False)
class Responses:
    """Matrices have a column for each terminal. Rows run through the lines of each place."""

    shares: sparse.csr_array
    """Of each given port's power (a row) at each terminal."""
    node: np.ndarray
    terminal_pu: np.ndarray
    """The idle voltage of each terminal's node."""
    voltage: np.ndarray
    own_voltage: np.ndarray
    """Of the terminals, relative to their idle voltages."""
    current: np.ndarray
    """Entering each branch at its start, then at its end."""
    idle_current: np.ndarray
    paths: np.ndarray
    """About `own_voltage` per current at the branches' ends: the drops along each one's supply."""

    @classmethod
    def of(cls, network: Admittances, ports: np.ndarray) -> "Responses":
        phases, nodes = len(network.sequences), len(network.idle_pu)
        to_lines, to_sequences = (TO_LINES, TO_SEQUENCES) if phases == 3 else np.ones((2, 1, 1))
        shares, node, across = _terminals(network, ports)
        idle_pu = network.idle_pu[:, None] * ROTATION[:phases]
        across = across / (across * idle_pu[node]).sum(axis=1, keepdims=True)
        drawn = phases * across.conj() @ to_sequences.T

        voltage = np.zeros((phases, nodes, len(node)), complex)
        for own, sequence, current in zip(voltage, network.sequences, drawn.T, strict=True):
            # A slack holds the positive sequence alone.
            free = np.setdiff1d(
                range(nodes), network.slacks if sequence is network.positive else []
            )
            own[node, np.arange(len(node))] = -current
            solved = splu(sequence.nodal[free][:, free].tocsc()).solve(own[free])
            own[:] = 0
            own[free] = solved
        entering = [
            each.entering @ own for each, own in zip(network.sequences, voltage, strict=True)
        ]
        voltage, current = (
            np.einsum("ls,spt->plt", to_lines, each) for each in (voltage, entering)
        )

        positive = network.positive
        ends, branches = np.concatenate([positive.start, positive.end]), len(positive.end)
        series = np.array(
            [each.entering[branches + np.arange(branches), each.end] for each in network.sequences]
        )
        ohms = np.divide(1, series, np.zeros_like(series), where=np.abs(series) > 1e-12)
        impedance = np.einsum("ls,sb,sm->blm", to_lines, ohms, to_sequences)
        facing = np.exp(-1j * np.angle(idle_pu))
        paths = np.einsum(
            "blt,blm,bm->tbm", current[branches:].conj(), impedance, 1 / facing[positive.end]
        )
        idle_current = (positive.entering @ network.idle_pu) * facing[ends, 0]
        return cls(
            shares=shares,
            node=node,
            terminal_pu=np.abs(network.idle_pu[node]),
            voltage=(voltage * facing[..., None]).reshape(nodes * phases, len(node)),
            own_voltage=np.einsum("jl,jlt->jt", across, voltage[node]),
            current=(current * facing[ends, :, None]).reshape(len(ends) * phases, len(node)),
            idle_current=np.repeat(idle_current, phases),
            paths=-paths.reshape(len(node), branches * phases) / phases,
        )


def _terminals(
    network: Admittances, ports: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """The ports' shares, and each terminal's node and voltage in terms of that node's lines."""
    connection, bus = np.divmod(ports, len(network.node))
    across, spread = np.ones((1, 1)), np.ones((1, 1))
    if len(network.sequences) == 3:
        across, spread = ACROSS, on_lines_and_pairs(np.eye(len(ACROSS) + 1), 1)[..., 0]
    port, way = np.nonzero(spread[connection])
    kinds, terminal = np.unique(network.node[bus[port]] * len(across) + way, return_inverse=True)
    shares = sparse.csr_array(
        (spread[connection[port], way], (port, terminal)), (len(ports), len(kinds))
    )
    return shares, kinds // len(across), across[kinds % len(across)]
