"""Discrete-event co-simulation of electric vehicles and the power grid.

The names here and `cosim.gym.AggregatorEnv` are the public API. Other sub-modules may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.calibration.calibrating import calibrate as calibrate
    from cosim.catalogue import available as available
    from cosim.cooperation import fair_split as fair_split
    from cosim.cooperation import gately_point as gately_point
    from cosim.errors import InputError as InputError
    from cosim.errors import PolicyError as PolicyError
    from cosim.inspection import inspect as inspect
    from cosim.own_policies import check_policy as check_policy
    from cosim.own_policies import new_policy as new_policy
    from cosim.policy.findings import Chart as Chart
    from cosim.policy.findings import Findings as Findings
    from cosim.policy.observations import AggregatorObservation as AggregatorObservation
    from cosim.policy.observations import Event as Event
    from cosim.policy.observations import StationObservation as StationObservation
    from cosim.policy.offers import Offer as Offer
    from cosim.policy.roles import AggregatorPolicy as AggregatorPolicy
    from cosim.policy.roles import DispatcherObservation as DispatcherObservation
    from cosim.policy.roles import DispatcherPolicy as DispatcherPolicy
    from cosim.policy.roles import StationPolicy as StationPolicy
    from cosim.results.result import Result as Result
    from cosim.results.result import load_result as load_result
    from cosim.running import replay as replay
    from cosim.running import run as run
    from cosim.scenario.loading import load_scenario as load_scenario
    from cosim.scenario.templates import new_scenario as new_scenario
    from cosim.stepping import Stepper as Stepper
    from cosim.studies.result import Study as Study
    from cosim.studies.result import load_study as load_study
    from cosim.studies.running import study as study

# Imported on first use, so that `cosim --help` does not wait for NumPy.
_HOMES = {
    "calibration.calibrating": ["calibrate"],
    "catalogue": ["available"],
    "cooperation": ["fair_split", "gately_point"],
    "errors": ["InputError", "PolicyError"],
    "inspection": ["inspect"],
    "own_policies": ["check_policy", "new_policy"],
    "policy.findings": ["Chart", "Findings"],
    "policy.observations": ["AggregatorObservation", "Event", "StationObservation"],
    "policy.offers": ["Offer"],
    "policy.roles": [
        "AggregatorPolicy",
        "DispatcherObservation",
        "DispatcherPolicy",
        "StationPolicy",
    ],
    "results.result": ["Result", "load_result"],
    "running": ["replay", "run"],
    "scenario.loading": ["load_scenario"],
    "scenario.templates": ["new_scenario"],
    "stepping": ["Stepper"],
    "studies.result": ["Study", "load_study"],
    "studies.running": ["study"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cosim.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
