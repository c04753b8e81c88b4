"""Chooses a grid's power-flow engine: the fastest that gives pandapower's answers on it."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandapower as pp

from grids.admittances import why_no_admittances
from grids.connections import CONNECTIONS
from grids.flow import Flow, Point, PowerFlow
from grids.grid import Grid
from grids.lightsim_flow import LightsimFlow
from grids.omissions import CONVERTERS, present
from grids.options import has_voltage_dependent_loads, saved_options
from grids.reference_flow import ReferencePowerFlow as ReferencePowerFlow
from grids.regulated_flow import RegulatedFlow
from grids.three_phases import UnbalancedReference, check_three_phases

if TYPE_CHECKING:
    from grids.batch_flow import BatchFlow


def power_flow(grid: Grid, phases: int = 1) -> PowerFlow:
    """A solver of its own, so that no run's numbers depend on an earlier run."""
    solver = _engine(grid, phases)()
    return RegulatedFlow(solver) if grid.tap_changers else solver


@functools.lru_cache(maxsize=8)
def _engine(grid: Grid, phases: int) -> Callable[[], PowerFlow]:
    if phases == 3:
        check_three_phases(grid)
    last_resort = functools.partial(
        UnbalancedReference if phases == 3 else ReferencePowerFlow, grid
    )
    reference = last_resort()
    if _acts_only_at_times(grid.net):
        return last_resort
    # The fast engines skip what they lack without an error, so only a comparison tells.
    ports = len(grid.bus_names) * (len(CONNECTIONS) if phases == 3 else 1)
    spread = np.linspace(0, 0.1 * (grid.load_mw or 0.01) / ports, ports) * (1 + 0.3j)
    points = [Point(0.9, spread), Point(1.0, np.zeros(ports))]
    expected = reference.solve_each(points)
    if None in expected:  # a network may be saved with every load at its own peak
        points = [Point(0.2, spread), Point(0.3, np.zeros(ports))]
        expected = reference.solve_each(points)
    for build in _candidates(reference):
        # lightsim2grid may be absent, and its converter refuses networks with many kinds of error.
        with contextlib.suppress(Exception):
            fast = build()
            pairs = zip(fast.fresh().solve_each(points), expected, strict=True)
            if all(_agree(reference, *pair) for pair in pairs):
                return fast.fresh
    return last_resort


def _candidates(reference: PowerFlow) -> Iterator[Callable[[], "LightsimFlow | BatchFlow"]]:
    grid = reference.grid
    by_current = saved_options(grid.net).get("trafo_loading") != "power"
    if isinstance(reference, ReferencePowerFlow) and by_current and not grid.tap_changers:
        yield functools.partial(LightsimFlow, reference)
    if not why_no_admittances(grid):
        from grids.batch_flow import BatchFlow

        yield functools.partial(BatchFlow, grid, reference.phases)


def _acts_only_at_times(net: pp.pandapowerNet) -> bool:
    """Whether it has what the fast engines lack, and a comparison may not show."""
    options = saved_options(net)
    shares_or_limits = any(map(options.get, ("enforce_q_lims", "distributed_slack")))
    return bool(
        (shares_or_limits and len(net.gen) + len(net.ext_grid) > 1)
        or options.get("tdpf")
        or has_voltage_dependent_loads(net)
        or present(net, ("svc", "ssc", *CONVERTERS))
    )


def _agree(solver: PowerFlow, fast: Flow | None, reference: Flow | None) -> bool:
    if fast is None or reference is None:
        return False
    grid = solver.grid
    # runpp_3ph stops at a mismatch that it does not let a caller lower.
    slack = 1 if solver.phases == 1 else 500
    tolerance_mw = slack * 1e-6 * max(grid.load_mw, 1e-3) + 1e-8 * grid.net.sn_mva

    def close(first: np.ndarray | float, second: np.ndarray | float, within: float) -> bool:
        return np.allclose(first, second, rtol=0, atol=within, equal_nan=True)

    return (
        close(fast.voltage_pu, reference.voltage_pu, slack * 2e-7)
        and close(fast.loading_percent, reference.loading_percent, min(slack * 1e-3, 0.05))
        and close(fast.unit_mw, reference.unit_mw, tolerance_mw)
        and close(
            np.bincount(grid.units.bus, fast.unit_mvar - reference.unit_mvar), 0, tolerance_mw
        )
        and close(fast.loss_mw, reference.loss_mw, tolerance_mw)
    )
