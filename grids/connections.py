"""The ways to connect to a bus's three lines.

Power by bus and connection is one vector of *ports*: every bus for the first connection, then
every bus for the next. A balanced grid has the first alone, so there a port is a bus.
"""

import numpy as np

from grids.errors import GridError

CONNECTIONS = ("L1-L2-L3", "L1", "L2", "L3", "L1-L2", "L2-L3", "L1-L3")
LINES = CONNECTIONS[1:4]
ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))
"""The lines' voltages in a balanced system."""
TO_LINES = np.column_stack([np.ones(3), ROTATION, ROTATION.conj()])
"""From the zero, positive and negative sequence."""
TO_SEQUENCES = np.linalg.inv(TO_LINES)
ACROSS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [-1, 0, 1]], float)
"""The voltage across each connection but the first, from those of the lines."""


def connection_number(name: str) -> int:
    """Its place in `CONNECTIONS`. The lines may be in any order."""
    ordered = "-".join(sorted(name.split("-")))
    if ordered not in CONNECTIONS:
        raise GridError(f"{name!r} is no connection. Choose from: {', '.join(CONNECTIONS)}.")
    return CONNECTIONS.index(ordered)


def by_connection(power: np.ndarray, buses: int) -> np.ndarray:
    """Ports in the last axis become connections and buses in the last two."""
    given = power.reshape(*power.shape[:-1], -1, buses)
    table = np.zeros((*power.shape[:-1], len(CONNECTIONS), buses), power.dtype)
    table[..., : given.shape[-2], :] = given
    return table


def on_lines_and_pairs(power: np.ndarray, buses: int) -> np.ndarray:
    """As `by_connection`, with a third of what is on all three lines moved to each."""
    table = by_connection(power, buses)
    table[..., 1:4, :] += table[..., :1, :] / 3
    return table[..., 1:, :]
