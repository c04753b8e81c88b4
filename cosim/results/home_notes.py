"""What a run assumes of fleets that are spread over homes, and of `network_limits`."""

from collections.abc import Iterator

import numpy as np

from cosim.base.wording import counted
from cosim.scenario.aggregators import Aggregator
from cosim.scenario.fleets import Fleet
from cosim.scenario.schema import Scenario
from cosim.world.homes import is_home
from cosim.world.inputs import Inputs

ONE_LINE_KW = 7.4
LARGEST_HOME_KW = 30.0
_HEED_LIMITS = ("fcfs", "edf", "llf", "mpc", "hedge")


def home_notes(inputs: Inputs) -> Iterator[str]:
    scenario = inputs.scenario
    if not scenario.grid:
        return
    fleets = [fleet for site in scenario.aggregators.values() for fleet in site.fleets.values()]
    if any(fleet.buses == "loads" or fleet.share is not None for fleet in fleets):
        yield from _of_loads(inputs)
    if scenario.grid.phases == 1 and any(fleet.buses for fleet in fleets):
        yield (
            "The flow is balanced, so each vehicle draws evenly from three lines. Single-phase "
            "chargers load their own line more, which grid.phases = 3 shows."
        )
    for name, site in scenario.aggregators.items():
        for key, fleet in inputs.fleets[name].items():
            if fleet.share and not fleet.vehicles:
                yield f"{name}: the share of {key} rounds to no vehicle. 1 is one for each load."
        if scenario.grid.phases == 3 and site.is_spread:
            most_kw = max(_on_one_line_kw(each, site, scenario) for each in site.fleets.values())
            if most_kw > ONE_LINE_KW:
                yield (
                    f"{name}: vehicles of up to {most_kw:.3g} kW are each put on one line, which "
                    "few home chargers allow. Give charge_points with max_a = 32 or less, or with "
                    'phases = "L1-L2-L3".'
                )


def _of_loads(inputs: Inputs) -> Iterator[str]:
    grid, peak_kw = inputs.grid, inputs.scenario.base_load.peak_kw
    assert grid is not None
    chosen = is_home(grid)
    kw_per_mw = peak_kw / grid.load_mw if peak_kw is not None and grid.load_mw else 1000
    load_kw = kw_per_mw * grid.elements.mva.real.sum(axis=1)[chosen]
    doubts = []
    if large := int((load_kw > LARGEST_HOME_KW).sum()):
        doubts.append(
            f"{counted(large, 'is', 'are')} above {LARGEST_HOME_KW:g} kW "
            f"(up to {load_kw.max():,.0f} kW)"
        )
    if (buses := len(np.unique(grid.elements.bus[chosen]))) < len(load_kw):
        doubts.append(f"they are at only {counted(buses, 'bus', 'buses')}")
    if doubts:
        yield (
            f"{grid.source}: each of its {counted(len(load_kw), 'load')} counts as one home, "
            f"though {' and '.join(doubts)}. To choose the homes, list their buses and give "
            "vehicles, since share counts every load."
        )


def _on_one_line_kw(fleet: Fleet, site: Aggregator, scenario: Scenario) -> float:
    """The most that a vehicle draws at a charge point which names no phases."""
    points = [site.charge_points[name] for name in fleet.charge_points or site.charge_points]
    ratings_kw = [
        min(each.max_kw or np.inf, (each.max_a or np.inf) * site.phase_voltage_v / 1000)
        for each in points
        if not each.phases
    ]
    models = [scenario.vehicle_models[name] for name, weight in fleet.models.items() if weight]
    own_kw = max((model.max_charge_kw for model in models), default=0)
    return min(own_kw, max(ratings_kw, default=0 if points else np.inf))


def network_limit_notes(scenario: Scenario) -> Iterator[str]:
    if not scenario.grid:
        return
    aware = {name: site for name, site in scenario.aggregators.items() if site.network_limits}
    if not aware:
        if scenario.grid.load_margin:
            yield "grid.load_margin has no effect without an aggregator's network_limits."
        return
    for name, site in aware.items():
        if site.policy.name not in _HEED_LIMITS:
            yield (
                f"{name}: nothing enforces network_limits. They hold only as far as its policy "
                "keeps now.limits, as llf and mpc do."
            )
    if others := [
        name for name in (*scenario.aggregators, *scenario.stations) if name not in aware
    ]:
        yield (
            f"network_limits expect {', '.join(others)} to go on at the last period's power. "
            "A rise in that can break a limit."
        )
    if len(aware) > 1:
        yield (
            f"{', '.join(aware)} each get a fixed part of the feeder's room, and none can use "
            "what another leaves. One aggregator with several fleets can."
        )
    if scenario.base_load.spread and not (
        scenario.grid.load_margin or scenario.forecast.is_perfect
    ):
        yield (
            "network_limits do not foresee base_load.spread, so a policy that fills them will "
            "break limits. Set grid.load_margin."
        )
