"""The balanced power flow by lightsim2grid, which takes generators and few other elements."""

import copy
import warnings
from collections.abc import Sequence

import numpy as np
import pandapower as pp

from grids.flow import Flow, Point, PowerFlow
from grids.options import MAX_ITERATIONS, TOLERANCE_PU
from grids.reference_flow import ReferencePowerFlow, loading_by_mva


class LightsimFlow(PowerFlow):
    """lightsim2grid's Newton-Raphson, started from the reference's solution at nominal load."""

    engine = "lightsim2grid"

    def __init__(self, reference: ReferencePowerFlow) -> None:
        from lightsim2grid.network import init_from_pandapower

        super().__init__(reference.grid)
        net, loads = reference.net, self.grid.net.load
        with warnings.catch_warnings(action="ignore"):
            self._model = init_from_pandapower(
                _with_own_slacks(net), pp_orig_file="pandapower_v3", init_subid=False
            )
        angle = np.radians(net.res_bus.va_degree.to_numpy())
        self._start = net.res_bus.vm_pu.to_numpy() * np.exp(1j * angle)
        self._load_mw = (loads.p_mw * loads.scaling).to_numpy(float)
        self._load_mvar = (loads.q_mvar * loads.scaling).to_numpy(float)
        self._every_load = np.ones(len(loads), dtype=bool)
        self._unit_sgens = net.sgen.index.get_indexer(reference.unit_sgens)
        self._is_moved = np.arange(len(net.sgen)) >= len(self.grid.net.sgen)
        self._is_moved[self._unit_sgens] = True
        self._sgen_mvar = net.sgen.q_mvar.to_numpy(float)[self._unit_sgens]
        self._added_mvar = np.zeros(len(net.bus))
        self._is_set = ~self.grid.units.is_slack[: len(net.gen) + len(net.ext_grid)]
        self._is_in = np.ones(len(self.grid.units.bus), bool)
        self._is_rated_in_mva = bool(net.get("is_rated_in_mva"))
        tolerance_pu = net.user_pf_options["tolerance_mva"]
        self._tolerance_mva = tolerance_pu * (net.sn_mva if tolerance_pu > TOLERANCE_PU else 1)

        line_ka = (net.line.max_i_ka * net.line.df * net.line.parallel).to_numpy(float)
        trafo_mva = (net.trafo.sn_mva * net.trafo.df * net.trafo.parallel).to_numpy(float)
        rated_ka = [
            np.concatenate([line_ka, trafo_mva / (3**0.5 * net.trafo[kv].to_numpy(float))])
            for kv in ("vn_hv_kv", "vn_lv_kv")
        ]
        self._percent_per_ka = 100 / np.where(np.isfinite(self.grid.rating_mva), rated_ka, np.inf)

    def fresh(self) -> "LightsimFlow":
        """A solver of its own, so that no run's numbers depend on an earlier run."""
        twin = copy.copy(self)
        twin._model = self._model.copy()
        return twin

    def solve_each(self, points: Sequence[Point]) -> list[Flow | None]:
        return [self._solve(point) for point in points]

    def _switch(self, is_in: np.ndarray) -> None:
        model, gens = self._model, len(self._is_set)
        for unit in np.flatnonzero(is_in != self._is_in).tolist():
            if unit < gens:
                (model.reactivate_gen if is_in[unit] else model.deactivate_gen)(unit)
            else:
                mvar = self._sgen_mvar[unit - gens] * is_in[unit]
                model.change_q_sgen(self._unit_sgens[unit - gens], mvar)
        self._is_in = is_in

    def _solve(self, point: Point) -> Flow | None:
        model, gens = self._model, len(self._is_set)
        load_scale, added_mw, unit_mw = point.load_scale, point.added_mw, self.unit_mw(point)
        self._switch(self.is_in(point))
        added_mvar, first_added = np.imag(added_mw), len(self.grid.net.sgen)
        for bus in np.flatnonzero(added_mvar != self._added_mvar).tolist():
            model.change_q_sgen(first_added + bus, -added_mvar[bus])
        self._added_mvar = added_mvar.copy()
        sgen_mw = np.zeros(len(self._is_moved), dtype=np.float32)
        sgen_mw[self._unit_sgens] = unit_mw[gens:]
        sgen_mw[-len(added_mw) :] = -added_mw.real
        model.update_loads_p(self._every_load, (self._load_mw * load_scale).astype(np.float32))
        model.update_loads_q(self._every_load, (self._load_mvar * load_scale).astype(np.float32))
        model.update_sgens_p(self._is_moved, sgen_mw)
        model.update_gens_p(self._is_set, unit_mw[:gens].astype(np.float32))
        voltage = model.ac_pf(self._start, MAX_ITERATIONS, self._tolerance_mva)
        if len(voltage) == 0:
            return None
        line_from, line_to = model.get_line_res1(), model.get_line_res2()
        trafo_from, trafo_to = model.get_trafo_res1(), model.get_trafo_res2()
        generated_mw, generated_mvar, _ = model.get_gen_res()
        voltage_pu = np.abs(voltage)
        if self._is_rated_in_mva:
            ends = [
                [np.concatenate((line[part], trafo[part])) for part in (0, 1)]
                for line, trafo in ((line_from, trafo_from), (line_to, trafo_to))
            ]
            loading = loading_by_mva(self.grid, voltage_pu, *ends)
        else:
            loading = np.maximum(
                np.concatenate((line_from[3], trafo_from[3])) * self._percent_per_ka[0],
                np.concatenate((line_to[3], trafo_to[3])) * self._percent_per_ka[1],
            )
        return Flow(
            voltage_pu=voltage_pu,
            loading_percent=loading,
            unit_mw=np.concatenate((generated_mw, unit_mw[gens:])),
            unit_mvar=np.concatenate((generated_mvar, self._sgen_mvar * self._is_in[gens:])),
            loss_mw=float(
                np.concatenate((line_from[0], line_to[0], trafo_from[0], trafo_to[0])).sum()
            ),
        )


def _with_own_slacks(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """lightsim2grid would drop an external grid beside generators, and make those the slack."""
    if not net.ext_grid.bus.isin(net.gen.bus).any():
        return net
    net = copy.deepcopy(net)
    net.gen["slack_weight"] = 1.0 * net.gen.slack
    wide = {"min_q_mvar": -1e6, "max_q_mvar": 1e6}
    for row in net.ext_grid.itertuples():
        pp.create_gen(net, row.bus, 0.0, row.vm_pu, slack=True, slack_weight=1.0, **wide)
    return net
