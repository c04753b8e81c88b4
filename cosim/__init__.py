"""Discrete-event co-simulation of electric vehicles and the power grid.

The names here, those of `agents`, and the environments of `cosim.gym` are the public API.
Other sub-modules may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.base.errors import InputError as InputError
    from cosim.base.errors import PolicyError as PolicyError
    from cosim.base.gately import gately_point as gately_point
    from cosim.calibration.calibrating import calibrate as calibrate
    from cosim.commands.catalogue import available as available
    from cosim.commands.fair_split import fair_split as fair_split
    from cosim.commands.inspection import inspect as inspect
    from cosim.commands.own_policies import check_policy as check_policy
    from cosim.commands.own_policies import new_policy as new_policy
    from cosim.policy.findings import Chart as Chart
    from cosim.policy.findings import Findings as Findings
    from cosim.policy.observations import AggregatorObservation as AggregatorObservation
    from cosim.policy.observations import Event as Event
    from cosim.policy.observations import StationObservation as StationObservation
    from cosim.policy.offers import Offer as Offer
    from cosim.policy.regulation import Commitment as Commitment
    from cosim.policy.regulation import DayAheadObservation as DayAheadObservation
    from cosim.policy.regulation import RegulationObservation as RegulationObservation
    from cosim.policy.regulation import RegulationOffer as RegulationOffer
    from cosim.policy.regulation import VehicleGroup as VehicleGroup
    from cosim.policy.roles import AggregatorPolicy as AggregatorPolicy
    from cosim.policy.roles import DayAheadPolicy as DayAheadPolicy
    from cosim.policy.roles import DispatcherObservation as DispatcherObservation
    from cosim.policy.roles import DispatcherPolicy as DispatcherPolicy
    from cosim.policy.roles import RegulatingAggregatorPolicy as RegulatingAggregatorPolicy
    from cosim.policy.roles import RegulationPolicy as RegulationPolicy
    from cosim.policy.roles import StationPolicy as StationPolicy
    from cosim.running.result import Result as Result
    from cosim.running.result import load_result as load_result
    from cosim.running.runs import replay as replay
    from cosim.running.runs import run as run
    from cosim.running.scenario_loading import load_scenario as load_scenario
    from cosim.scenario.templates import new_scenario as new_scenario
    from cosim.stepping.stepper import Stepper as Stepper
    from cosim.studies.credit.estimate import CapacityCredit as CapacityCredit
    from cosim.studies.credit.estimate import capacity_credit as capacity_credit
    from cosim.studies.result import Study as Study
    from cosim.studies.result import load_study as load_study
    from cosim.studies.study import study as study

# Imported on first use, so that `cosim --help` does not wait for NumPy.
_HOMES = {
    "calibration.calibrating": ["calibrate"],
    "commands.catalogue": ["available"],
    "commands.fair_split": ["fair_split"],
    "base.gately": ["gately_point"],
    "base.errors": ["InputError", "PolicyError"],
    "commands.inspection": ["inspect"],
    "commands.own_policies": ["check_policy", "new_policy"],
    "policy.findings": ["Chart", "Findings"],
    "policy.observations": ["AggregatorObservation", "Event", "StationObservation"],
    "policy.offers": ["Offer"],
    "policy.regulation": [
        "Commitment",
        "DayAheadObservation",
        "RegulationObservation",
        "RegulationOffer",
        "VehicleGroup",
    ],
    "policy.roles": [
        "AggregatorPolicy",
        "DayAheadPolicy",
        "DispatcherObservation",
        "DispatcherPolicy",
        "RegulatingAggregatorPolicy",
        "RegulationPolicy",
        "StationPolicy",
    ],
    "running.result": ["Result", "load_result"],
    "running.runs": ["replay", "run"],
    "running.scenario_loading": ["load_scenario"],
    "scenario.templates": ["new_scenario"],
    "stepping.stepper": ["Stepper"],
    "studies.credit.estimate": ["CapacityCredit", "capacity_credit"],
    "studies.result": ["Study", "load_study"],
    "studies.study": ["study"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cosim.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
