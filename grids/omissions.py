"""Names what a network holds and a run does not use, or uses in a way of its own."""

from typing import TYPE_CHECKING

import numpy as np
import pandapower as pp

from grids.options import has_voltage_dependent_loads, saved_options, unused_options
from grids.units import Units, column, is_held, is_unit

if TYPE_CHECKING:
    from grids.grid import Grid

_SET_POWER = ("motor", "storage", "ward", "xward", "asymmetric_load", "asymmetric_sgen", "dcline")
CONVERTERS = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
_UNCHECKED = ("impedance", "dcline", "line_dc", *CONVERTERS)


def omissions(grid: "Grid") -> list[str]:
    net, is_unrated = grid.net, grid.is_closed & np.isinf(grid.rating_mva)
    notes = _of_elements(net) + _of_units(net, grid.units) + _of_options(net)
    if (static_mw := grid.bus_static_generation_mw).any():
        notes.append(
            f"its static generation of {static_mw.sum():,g} MW is fed in all day and all night."
        )
    if is_unrated.any():
        notes.append(
            f"a rating is missing for {is_unrated.sum()} of its {len(is_unrated)} lines and "
            "transformers. No overload is checked there."
        )
    unchecked = _present(net, _UNCHECKED)
    unchecked += ["switch"] if (column(net.switch, "in_ka", 0) > 0).any() else []
    if unchecked:
        notes.append(
            f"only lines and transformers are checked for overload, and no {_or(unchecked)}."
        )
    return notes


def _of_elements(net: pp.pandapowerNet) -> list[str]:
    notes = [
        f"each {kind} keeps its set power in the power flow, and is no part of the base load."
        for kind in _present(net, _SET_POWER)
    ]
    if asymmetric := _present(net, ("asymmetric_load", "asymmetric_sgen")):
        notes.append(
            f"it is solved as balanced: an {_or(asymmetric)} is spread evenly over the three "
            "phases. The worst phase's voltage and loading can be far worse."
        )
    if any(len(table) for table in dict(net.get("profiles") or {}).values()):
        notes.append("its profiles are not used: every load follows base_load.shape.")
    if _present(net, ("controller",)):
        notes.append("its controllers are not run: taps and set points stay as they were saved.")
    if converters := _present(net, CONVERTERS):
        notes.append(
            f"in a dispatcher's DC model, a {_or(converters)} keeps its power at nominal load."
        )
    if has_voltage_dependent_loads(net):
        notes.append(
            "as in pandapower, the mean voltage dependence of a bus's loads holds for its static "
            "generation too. Vehicles draw constant power."
        )
    return notes


def _of_units(net: pp.pandapowerNet, units: Units) -> list[str]:
    notes = []
    if count := is_unit(net.sgen).sum():
        notes.append(
            f"each controllable sgen is a unit with fixed reactive power, and follows the load "
            f"or the dispatcher; it has {count}."
        )
    if count := is_held(net.gen).sum():
        notes.append(f"a gen that is not controllable keeps its set power; it has {count}.")
    if flexible := [
        kind for kind in ("load", "storage") if column(net[kind], "controllable", 0).any()
    ]:
        notes.append(f"no dispatcher moves a controllable {_or(flexible)}, or counts its cost.")
    if 0 < (free := (~units.cost.any(axis=1)).sum()) < len(units.bus):
        notes.append(f"a unit without a cost generates for free; it has {free}.")
    reactive_terms = net.poly_cost.filter(like="cq").fillna(0)
    if reactive_terms.any(axis=None) or (net.pwl_cost.power_type == "q").any():
        notes.append("its costs of reactive power are not used.")
    if any(column(net[kind], "reactive_capability_curve", 0).any() for kind in ("gen", "sgen")):
        notes.append(
            "reactive power is checked against min_q_mvar and max_q_mvar, not capability curves."
        )
    return notes


def _of_options(net: pp.pandapowerNet) -> list[str]:
    notes = []
    if options := saved_options(net):
        shown = ", ".join(f"{name} = {value}" for name, value in options.items())
        notes.append(f"the AC power flow obeys its saved options: {shown}.")
    if options.get("distributed_slack"):
        notes.append("the slack is not distributed in periods for which a dispatcher sets units.")
    if unused := unused_options(net):
        notes.append(f"these saved options are not used: {', '.join(unused)}.")
    return notes


def _present(net: pp.pandapowerNet, kinds: tuple[str, ...]) -> list[str]:
    return [kind for kind in kinds if kind in net and column(net[kind], "in_service", 1).any()]


def _or(kinds: list[str]) -> str:
    return " or ".join(kinds)
