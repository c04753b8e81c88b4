"""Tap changers with one of pandapower's two controllers, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp

from grids.errors import GridError

TAP_SETTINGS = (
    *("element", "element_index", "trafotable", "tid", "side", "tol", "check_tap_bounds"),
    *("vm_set_pu", "vm_lower_pu", "vm_upper_pu"),
)
"""The controllers' fields that are used. Before pandapower 3, the element was `trafotable`."""


@dataclass(frozen=True)
class TapChanger:
    """Holds one bus's voltage within a band, as far as its range allows."""

    kind: str
    index: int
    bus: int
    lower_pu: float
    upper_pu: float
    target_pu: float | None
    """What a continuous one aims at. A discrete one takes a step at a time."""
    pu_per_step: float
    """About what the next higher position adds to the voltage."""
    position: float
    lowest: float
    highest: float

    def moved(self, position: float, voltage_pu: float) -> float:
        """Its next position, which is the same once it has nothing to do."""
        if self.lower_pu <= voltage_pu <= self.upper_pu:
            return position
        if self.target_pu is None:
            steps = np.sign((self.lower_pu - voltage_pu) * self.pu_per_step)
        else:
            steps = (self.target_pu - voltage_pu) / self.pu_per_step
        return float(np.clip(position + steps, self.lowest, self.highest))


def controllers(net: pp.pandapowerNet) -> list[Any]:
    table = net.controller
    return list(table["object"][table.in_service.astype(bool)]) if "object" in table else []


def tap_settings(controller: Any) -> dict[str, Any] | None:
    """Of a tap controller, as an object or as it is read from a file. None for any other."""
    if not isinstance(controller, dict):
        controller = getattr(controller, "__dict__", {}) | {"class": type(controller).__name__}
    is_known = controller.get("class") in ("DiscreteTapControl", "ContinuousTapControl")
    return controller if is_known else None


def tap_changers(name: str, net: pp.pandapowerNet, supplied: np.ndarray) -> list[TapChanger]:
    changers: list[TapChanger] = []
    for settings in filter(None, map(tap_settings, controllers(net))):
        kind = settings.get("element") or settings.get("trafotable")
        indices = np.atleast_1d(settings.get("element_index", settings.get("tid", [])))
        for number, index in enumerate(indices.tolist()):
            if kind not in ("trafo", "trafo3w") or index not in net[kind].index:
                raise GridError(
                    f"{name}: a controller is for {kind} {index}, which it lacks. Remove it."
                )
            if any((kind, index) == (each.kind, each.index) for each in changers):
                raise GridError(f"{name}: {kind} {index} has two controllers. Remove one.")
            own = {
                key: np.broadcast_to(settings[key], len(indices))[number]
                for key in TAP_SETTINGS
                if key in settings
            }
            bus = net[kind].at[index, f"{own['side']}_bus"]
            is_free = supplied[net.bus.index.get_loc(bus)] and bus not in net.ext_grid.bus.values
            if net[kind].in_service[index] and is_free:
                is_discrete = settings["class"] == "DiscreteTapControl"
                changers.append(_changer(name, net, kind, index, own, is_discrete))
    return changers


def set_taps(net: pp.pandapowerNet, changers: list[TapChanger], taps: Sequence[float]) -> None:
    for changer, position in zip(changers, taps, strict=True):
        table = net[changer.kind]
        table["tap_pos"] = table.tap_pos.astype(float)
        table.at[changer.index, "tap_pos"] = position


def _changer(
    name: str, net: pp.pandapowerNet, kind: str, index: int, own: dict[str, Any], is_discrete: bool
) -> TapChanger:
    row, side = net[kind].loc[index], str(own["side"])
    needed = ["tap_side", "tap_min", "tap_max", "tap_neutral", "tap_step_percent"]
    if lacking := [key for key in needed if row.isna()[key]] or needed[-1:] * (not row[needed[-1]]):
        raise GridError(
            f"{name}: {kind} {index} has a controller, but no {', '.join(lacking)}. Fill that in."
        )
    pu_per_step = (
        row.tap_step_percent / 100 * (-1 if (row.tap_side == "hv") != (side == "hv") else 1)
    )
    if not row.isna().tap_step_degree and np.cos(np.radians(row.tap_step_degree)) < -1e-9:
        pu_per_step *= -1
    lowest, highest, target_pu = float(row.tap_min), float(row.tap_max), None
    if is_discrete:
        band_pu = float(own["vm_lower_pu"]), float(own["vm_upper_pu"])
    else:
        target_pu, tolerance = float(own["vm_set_pu"]), float(own["tol"])
        band_pu = target_pu / (1 + tolerance), target_pu / (1 - tolerance)
        low_side = "mv" if side == "mv" else "lv"
        bus_kv = net.bus.vn_kv[row.hv_bus] / net.bus.vn_kv[row[f"{low_side}_bus"]]
        pu_per_step *= row[f"vn_{low_side}_kv"] / row.vn_hv_kv * bus_kv
        if not own.get("check_tap_bounds", True):
            lowest, highest = -np.inf, np.inf
    if not band_pu[0] < band_pu[1]:
        raise GridError(f"{name}: the controller of {kind} {index} has no band. Widen it.")
    position = float(row.tap_neutral if row.isna().tap_pos else row.tap_pos)
    bus = net.bus.index.get_loc(row[f"{side}_bus"])
    return TapChanger(kind, index, bus, *band_pu, target_pu, pu_per_step, position, lowest, highest)
