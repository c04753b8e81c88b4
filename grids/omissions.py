"""Names what a network holds and a run does not use, or uses in a way of its own."""

from typing import TYPE_CHECKING

import numpy as np
import pandapower as pp

from grids.options import has_voltage_dependent_loads, saved_options, unused_options
from grids.tap_changers import controllers, tap_settings
from grids.units import Units, column, is_held, is_unit

if TYPE_CHECKING:
    from grids.grid import Grid

_SET_POWER = ("motor", "ward", "xward", "dcline")
CONVERTERS = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
_UNCHECKED = ("impedance", "dcline", "line_dc", *CONVERTERS)


def omissions(grid: "Grid") -> list[str]:
    net, is_unrated = grid.net, grid.is_closed & np.isinf(grid.rating_mva)
    notes = _of_elements(net) + _of_units(net, grid.units) + _of_options(net)
    notes += _of_taps(grid)
    if is_unrated.any():
        notes.append(
            f"a rating is missing for {is_unrated.sum()} of its {len(is_unrated)} lines and "
            "transformers. No overload is checked there."
        )
    unchecked = present(net, _UNCHECKED)
    unchecked += ["switch"] if (column(net.switch, "in_ka", 0) > 0).any() else []
    if unchecked:
        notes.append(
            f"only lines and transformers are checked for overload, and no {_or(unchecked)}."
        )
    return notes


def _of_elements(net: pp.pandapowerNet) -> list[str]:
    notes = [
        f"each {kind} keeps its set power in the power flow, and is no part of the base load."
        for kind in present(net, _SET_POWER)
    ]
    if converters := present(net, CONVERTERS):
        notes.append(
            f"in a dispatcher's DC model, a {_or(converters)} keeps its power at nominal load."
        )
    if has_voltage_dependent_loads(net):
        notes.append(
            "as in pandapower, the mean voltage dependence of a bus's loads holds for its static "
            "generation too. Vehicles draw constant power, and so does what a load differs from "
            "the course of all loads by a profile, spread or bus_kw."
        )
    return notes


def _of_taps(grid: "Grid") -> list[str]:
    net, notes = grid.net, []
    if count := sum(tap_settings(each) is None for each in controllers(net)):
        notes.append(
            "its controllers are not run, but for DiscreteTapControl and ContinuousTapControl. "
            f"What the other {count} would set stays as it was saved."
        )
    regulated = {(changer.kind, changer.index) for changer in grid.tap_changers}
    for kind in ("trafo", "trafo3w"):
        table = net[kind]
        is_regulated = np.array([(kind, index) in regulated for index in table.index], bool)
        is_automatic = (column(table, "autoTap", 0) > 0) | (column(table, "oltc", 0) > 0)
        if count := (is_automatic & ~is_regulated).sum():
            notes.append(
                f"a {kind} with autoTap or oltc but no controller keeps its tap; it has {count}. "
                "Add a DiscreteTapControl to have it regulate."
            )
        is_off_neutral = (
            np.abs(column(table, "tap_pos", np.nan) - column(table, "tap_neutral", 0)) > 0
        )
        if "tap_changer_type" in table and (
            count := (table.tap_changer_type.isna() & (is_off_neutral | is_regulated)).sum()
        ):
            notes.append(
                f"as in pandapower, the tap of a {kind} without a tap_changer_type has no effect; "
                f'it has {count}. Set that to "Ratio".'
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


def present(net: pp.pandapowerNet, kinds: tuple[str, ...]) -> list[str]:
    return [kind for kind in kinds if kind in net and column(net[kind], "in_service", 1).any()]


def _or(kinds: list[str]) -> str:
    return " or ".join(kinds)
