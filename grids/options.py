"""The options of `runpp`: those that a network was saved with, and those that solve it."""

import copy
import warnings
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X

MAX_ITERATIONS = 30
TOLERANCE_PU = 1e-9

_OF_THE_MODEL = {
    *("calculate_voltage_angles", "trafo_model", "trafo_loading", "trafo3w_losses"),
    *("enforce_p_lims", "enforce_q_lims", "delta", "delta_q", "distributed_slack"),
    *("voltage_depend_loads", "switch_rx_ratio", "neglect_open_switch_branches"),
    *("consider_line_temperature", "tdpf", "tdpf_delay_s", "tdpf_update_r_theta"),
}
_OF_THE_SEARCH = {"algorithm", "max_iteration", "tolerance_mva"}
_WITHOUT_EFFECT = {
    *("init", "init_vm_pu", "init_va_degree", "init_results", "check_connectivity", "recycle"),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "v_debug"),
}


def saved_options(net: pp.pandapowerNet) -> dict[str, Any]:
    """Those that change the answer."""
    return {name: value for name, value in _saved(net).items() if name in _OF_THE_MODEL}


def unused_options(net: pp.pandapowerNet) -> list[str]:
    return sorted(set(_saved(net)) - _OF_THE_MODEL - _OF_THE_SEARCH - _WITHOUT_EFFECT)


def has_voltage_dependent_loads(net: pp.pandapowerNet) -> bool:
    shares = net.load.filter(regex="^const_[zi]_[pq]_percent$")
    return bool(_saved(net).get("voltage_depend_loads", True) and shares.any(axis=None))


def run_flow(net: pp.pandapowerNet) -> bool:
    """`runpp` under the network's `user_pf_options`. Whether it converged."""
    try:
        with warnings.catch_warnings(action="ignore"):
            # Its numba kernels are not cached, and take seconds to compile.
            pp.runpp(net, lightsim2grid=False, numba=False)
    except pp.LoadflowNotConverged:
        return False
    return True


def solving_options(net: pp.pandapowerNet) -> dict[str, Any]:
    """The saved options, with the first way to search that solves the network as it stands."""
    model = saved_options(net) | {"enforce_p_lims": False}  # the set points already obey it
    usual = model | {"max_iteration": MAX_ITERATIONS}
    ways = [usual, usual | {"init_va_degree": "flat"}]
    voltages = net.res_bus.reindex(net.bus.index)
    if voltages.vm_pu.notna().any():  # MATPOWER starts from them, and some cases need that
        start = {
            "init_vm_pu": voltages.vm_pu.fillna(1).to_numpy(float),
            "init_va_degree": voltages.va_degree.fillna(0).to_numpy(float),
        }
        ways.append(usual | start)
    if own := {name: value for name, value in _saved(net).items() if name in _OF_THE_SEARCH}:
        ways.append(model | own)
    unsolved = []
    for way in ways:
        trial = copy.deepcopy(net)
        trial.user_pf_options = {"tolerance_mva": 1e-5} | way
        try:
            is_solved = run_flow(trial)
        except FloatingPointError:  # the usual start is a DC flow, which divides by reactances
            continue
        unsolved.append({"tolerance_mva": _tolerance_pu(trial)} | way)
        if is_solved:
            return unsolved[-1]
    if not unsolved:
        raise ValueError("a line or transformer has no impedance")
    return unsolved[0]


def _tolerance_pu(net: pp.pandapowerNet) -> float:
    """No mismatch falls below the rounding of the largest admittance.

    pandapower takes its `tolerance_mva` in per unit.
    """
    branches = net._ppc["branch"].real
    impedance_pu = np.hypot(branches[:, BR_R], branches[:, BR_X])[branches[:, BR_STATUS] > 0]
    return max(TOLERANCE_PU, 16 * float(np.finfo(float).eps / impedance_pu.min(initial=np.inf)))


def _saved(net: pp.pandapowerNet) -> dict[str, Any]:
    return net.get("user_pf_options") or {}
