"""Linear models of a grid, for the optimisers."""

import copy
import functools
import warnings
from collections.abc import Sequence

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_bus import BUS_TYPE, REF
from scipy.sparse.linalg import splu

from grids.grid import BRANCH_ENDS, Grid
from grids.limits import Limits
from grids.power_flow import PowerFlow


@functools.lru_cache(maxsize=8)
def ptdf(grid: Grid) -> np.ndarray:
    """MW on each branch (rows, from its first bus) per MW injected at each bus, by DC flow.

    The slack buses withdraw what is injected.
    """
    net = copy.deepcopy(grid.net)
    with warnings.catch_warnings(action="ignore"):
        pp.rundcpp(net, numba=False)
    case, lookups = net._ppc["internal"], net._pd2ppc_lookups
    in_service = case["branch_is"]
    factors = np.zeros((len(in_service), len(net._ppc["bus"])))
    # pandapower's makePTDF takes one slack, and real feeders often have several.
    free = np.flatnonzero(case["bus"][:, BUS_TYPE] != REF)
    susceptance = splu(case["Bbus"].real.tocsr()[free][:, free].T.tocsc())
    flow_per_angle = case["Bf"].real.tocsc()[:, free].toarray()
    factors[np.ix_(in_service, free)] = susceptance.solve(flow_per_angle.T).T
    branches = [
        lookups["branch"][kind][0] + row for kind in BRANCH_ENDS for row in range(len(net[kind]))
    ]
    factors = factors[np.ix_(branches, lookups["bus"][net.bus.index])]
    factors.flags.writeable = False
    return factors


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
