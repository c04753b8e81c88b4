"""The unbalanced power flow by pandapower, and the data that it needs."""

import copy
import warnings
from collections.abc import Sequence

import numpy as np
import pandapower as pp

from grids.connections import on_lines_and_pairs
from grids.elements import KINDS
from grids.errors import GridError
from grids.flow import Flow, Point, PowerFlow
from grids.grid import Grid
from grids.omissions import CONVERTERS, present
from grids.options import has_voltage_dependent_loads, saved_options
from grids.preparation import listed
from grids.tap_changers import set_taps
from grids.units import is_unit

ZERO_SEQUENCE = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": (
        *("vector_group", "vk0_percent", "vkr0_percent"),
        *("mag0_percent", "mag0_rx", "si0_hv_partial"),
    ),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
VECTOR_GROUPS = ("Dyn", "YNyn", "Yzn")
_WITHOUT_MODEL = ("gen", "trafo3w", "impedance", "xward", "dcline", "svc", "ssc", *CONVERTERS)


def check_three_phases(grid: Grid) -> None:
    net = grid.net
    unusable = present(net, _WITHOUT_MODEL)
    unusable += ["controllable sgen"] * bool(is_unit(net.sgen).any())
    unusable += ["voltage-dependent load"] * has_voltage_dependent_loads(net)
    if unusable:
        raise GridError(
            f"{grid.name} has a {', '.join(unusable)}, for which the unbalanced flow has no "
            "model. Replace it, or set grid.phases = 1."
        )
    lacking = []
    for kind, names in ZERO_SEQUENCE.items():
        gaps = net[kind].reindex(columns=list(names)).isna()[net[kind].in_service]
        if gaps.any(axis=None):
            rows = listed([str(index) for index in gaps.index[gaps.any(axis=1)]])
            lacking.append(f"{', '.join(gaps.columns[gaps.any()])} of {kind} {rows}")
    if lacking:
        raise GridError(
            f"{grid.name} lacks zero-sequence data: {'; '.join(lacking)}. "
            "Fill that in, or set grid.phases = 1."
        )
    for index, row in net.trafo[net.trafo.in_service].iterrows():
        if str(row.vector_group).lower() not in map(str.lower, VECTOR_GROUPS):
            raise GridError(
                f"trafo {index} of {grid.name} has the vector_group {row.vector_group!r}. Use "
                f"{', '.join(VECTOR_GROUPS)}, with the phase shift in shift_degree."
            )


class UnbalancedReference(PowerFlow):
    """`pandapower.runpp_3ph`, with all power as asymmetric loads.

    It would skip storage, motors, wards, and any load whose type is not wye or delta.
    """

    engine = "pandapower"

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, phases=3)
        self.net = net = copy.deepcopy(grid.net)
        options = saved_options(net)
        net.user_pf_options = {
            name: options[name] for name in {"trafo_loading", "switch_rx_ratio"} & set(options)
        }
        net.ward[["ps_mw", "qs_mvar"]] = 0.0
        for kind in set(KINDS) - {"ward"}:
            net[kind] = net[kind].iloc[:0]
        for kind in ("line", "trafo"):  # it reads their zero-sequence data even when they are off
            net[kind] = net[kind][net[kind].in_service].copy()
        for code, kind in (("l", "line"), ("t", "trafo")):
            is_gone = (net.switch.et == code) & ~net.switch.element.isin(net[kind].index)
            net.switch = net.switch[~is_gone]
        pp.create_asymmetric_load(net, net.bus.index[0])
        loads = net.asymmetric_load.iloc[[0] * 2 * len(net.bus)].reset_index(drop=True)
        net.asymmetric_load = loads.assign(
            bus=np.tile(net.bus.index, 2), type=np.repeat(["wye", "delta"], len(net.bus))
        )

    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        set_taps(self.net, self.grid.tap_changers, self.taps)
        drawn_mva = on_lines_and_pairs(self.drawn_mva(points), len(self.grid.bus_names))
        return [self.solve_drawn(each) for each in drawn_mva]

    def solve_drawn(self, drawn_mva: np.ndarray) -> Flow | None:
        """With a row for each line, then for each pair."""
        net, grid = self.net, self.grid
        for number, line in enumerate("abc"):
            mva = drawn_mva[number::3].ravel()
            net.asymmetric_load[f"p_{line}_mw"] = mva.real
            net.asymmetric_load[f"q_{line}_mvar"] = mva.imag
        try:
            with warnings.catch_warnings(action="ignore"):
                pp.runpp_3ph(net, numba=False, max_iteration=100)
        except pp.LoadflowNotConverged:
            return None

        def by_line(kind: str, name: str) -> np.ndarray:
            table = net[f"res_{kind}_3ph"].reindex(grid.net[kind].index)
            return table.reindex(columns=[name % line for line in "abc"]).to_numpy(float)

        voltage_pu = by_line("bus", "vm_%s_pu")
        if not np.isfinite(voltage_pu[grid.supplied]).all():
            return None
        loading = np.vstack([by_line(kind, "loading_%s_percent") for kind in ("line", "trafo")])
        losses_mw = [np.nansum(by_line(kind, "pl_%s_mw")) for kind in ("line", "trafo")]
        # Its external grids leave out what is drawn at their own buses.
        node = net._pd2ppc_lookups["bus"][net.bus.index]
        is_beside = node[grid.units.bus, None] == node
        beside_mva = is_beside @ drawn_mva.sum(axis=0) / is_beside[:, grid.units.bus].sum(axis=1)
        return Flow(
            voltage_pu=voltage_pu.ravel(),
            loading_percent=np.where(
                np.isfinite(grid.rating_mva)[:, None], np.nan_to_num(loading), 0.0
            ).ravel(),
            unit_mw=by_line("ext_grid", "p_%s_mw").sum(axis=1) + beside_mva.real,
            unit_mvar=by_line("ext_grid", "q_%s_mvar").sum(axis=1) + beside_mva.imag,
            loss_mw=float(sum(losses_mw)),
            unbalance_percent=net.res_bus_3ph.unbalance_percent.to_numpy(float),
        )
