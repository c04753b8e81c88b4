"""A station's state as the mixed-integer model that `track` is measured against."""

import dataclasses
import sys

import numpy as np

from agents.optimisers.station_reference import Reference, solve_exactly
from agents.stations.track import TrackPlan
from cosim.policy.observations import StationObservation
from cosim.policy.tasks import batteries_wanted, station_tasks


def reference_for(policy: TrackPlan, now: StationObservation, plan_kw: np.ndarray) -> Reference:
    """The best schedule under the policy's rules, with a free choice of who fills the stock."""
    # With endless stock, no battery is due before the end.
    endless = dataclasses.replace(now, stock=sys.maxsize // 2)
    tasks = station_tasks(endless, discharge=policy.discharge, end_of_day=policy.end_of_day)
    wanted = batteries_wanted(now, policy.margin, policy.lead_h)
    return solve_exactly(dataclasses.replace(policy.problem(now), tasks=tasks), plan_kw, wanted)
