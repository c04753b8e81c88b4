"""The AC power flow linearised, for the optimisers."""

from collections.abc import Sequence

import numpy as np

from grids.limits import Limits
from grids.power_flow import PowerFlow


def linearise(
    solver: PowerFlow, limits: Limits, buses: Sequence[int], load_scale: float, added_mw: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The limited quantities at one operating point, and their change per MW drawn at `buses`.

    The slopes (a row a quantity) are differences of AC power flows, so they hold for voltages and
    include the units' response. None means that a flow did not converge.
    """
    step_mw = 2e-4 * max(solver.grid.load_mw, 0.01)
    points = np.tile(added_mw, (len(buses) + 1, 1))
    points[np.arange(1, len(points)), list(buses)] += step_mw
    values = []
    for point in points:
        flow = solver.solve(load_scale, point)
        if flow is None:
            return None
        values.append(limits.values(flow))
    return values[0], np.nan_to_num(np.transpose(values[1:] - values[0]) / step_mw)
