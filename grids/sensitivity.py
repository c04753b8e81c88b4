"""The AC power flow linearised, for the optimisers."""

import numpy as np

from grids.flow import Point, PowerFlow
from grids.limits import Limits


def linearise(
    solver: PowerFlow,
    limits: Limits,
    shares: np.ndarray,
    load_scale: float,
    added_mw: np.ndarray,
    unit_mw: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The limited quantities at one operating point, and their change per MW of each agent.

    `shares` has a row for each, which spreads its power over the ports.
    The slopes (a row a quantity) are differences of AC power flows, so they hold for voltages and
    include the units' response. None means that a flow did not converge.
    """
    step_mw = 2e-4 * max(solver.grid.load_mw, 0.01)
    if (flow := solver.solve(load_scale, added_mw, unit_mw)) is None:
        return None
    steps_mw = added_mw + step_mw * shares
    # A tap that moved between two of the flows would pass for a steep slope.
    held = solver.with_taps_held(flow.taps)
    values = limits.values(flow)
    slopes = np.zeros((len(values), len(shares)))
    for column, moved in enumerate(
        held.solve_each([Point(load_scale, each, unit_mw) for each in steps_mw])
    ):
        if moved is None:
            return None
        slopes[:, column] = (limits.values(moved) - values) / step_mw
    return values, np.nan_to_num(slopes)
