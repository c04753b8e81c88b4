"""The built-in policies, to subclass. The names here are public, and the sub-modules may change."""

import importlib
from typing import TYPE_CHECKING, Any

from agents import moved

if TYPE_CHECKING:
    from agents.aggregators.hedge import Hedging as Hedging
    from agents.aggregators.mpc import ModelPredictive as ModelPredictive
    from agents.aggregators.rules import EarliestDeadlineFirst as EarliestDeadlineFirst
    from agents.aggregators.rules import FirstComeFirstServed as FirstComeFirstServed
    from agents.aggregators.rules import LeastLaxityFirst as LeastLaxityFirst
    from agents.aggregators.rules import Uncontrolled as Uncontrolled
    from agents.aggregators.track import LaxityTracking as LaxityTracking
    from agents.dispatchers.convex import ConvexDispatcher as ConvexDispatcher
    from agents.dispatchers.relief import ReliefDispatcher as ReliefDispatcher
    from agents.pricing.aggregator import CooperativePricing as CooperativePricing
    from agents.priority.aggregator import PriorityDispatch as PriorityDispatch
    from agents.priority.dispatcher import EconomicDispatcher as EconomicDispatcher
    from agents.regulation.day_ahead import StochasticCommitment as StochasticCommitment
    from agents.regulation.deployment import CausalRegulation as CausalRegulation
    from agents.regulation.fleet import RegulatingFleet as RegulatingFleet
    from agents.stations.uncontrolled import ChargeAtOnce as ChargeAtOnce
    from agents.swap.dispatcher import BilevelDispatcher as BilevelDispatcher
    from agents.swap.station import TrackPlan as TrackPlan

# Imported on first use, so that one policy does not wait for another's solvers.
_HOME_OF = {
    "BilevelDispatcher": "swap.dispatcher",
    "CausalRegulation": "regulation.deployment",
    "ChargeAtOnce": "stations.uncontrolled",
    "ConvexDispatcher": "dispatchers.convex",
    "CooperativePricing": "pricing.aggregator",
    "EarliestDeadlineFirst": "aggregators.rules",
    "EconomicDispatcher": "priority.dispatcher",
    "FirstComeFirstServed": "aggregators.rules",
    "Hedging": "aggregators.hedge",
    "LaxityTracking": "aggregators.track",
    "LeastLaxityFirst": "aggregators.rules",
    "ModelPredictive": "aggregators.mpc",
    "PriorityDispatch": "priority.aggregator",
    "RegulatingFleet": "regulation.fleet",
    "ReliefDispatcher": "dispatchers.relief",
    "StochasticCommitment": "regulation.day_ahead",
    "TrackPlan": "swap.station",
    "Uncontrolled": "aggregators.rules",
}
__all__ = list(_HOME_OF)

moved.install()


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(importlib.import_module(f"agents.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
