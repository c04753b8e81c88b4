"""What a site that is not plain offers to the dispatcher."""

from dataclasses import replace

import numpy as np

from cosim.policy.observations import AggregatorObservation
from cosim.policy.offers import Offer, offer_for
from cosim.policy.tasks import vehicle_tasks


def offer_within_limits(now: AggregatorObservation, discharge: bool) -> Offer:
    """The stays' own bounds, within a total that keeps every limit in each period."""
    tasks = vehicle_tasks(now, discharge=discharge, past_target=discharge)
    most_kw = np.array([now.room_kw, now.export_room_kw])
    if len(now.limits) > 1:
        vehicles = now.vehicles.followed_by(now.expected)
        # Reserves matter only now, and `share` would put them first in every period.
        vehicles = replace(vehicles, min_kwh=tasks.min_kwh)
        edges_h = np.arange(now.horizon + 1)[:, None] * now.step_h
        is_there = (tasks.start_h < edges_h[1:]) & (tasks.end_h > edges_h[:-1])
        for side, rating_kw in enumerate((tasks.max_charge_kw, -tasks.max_discharge_kw)):
            for period, wanted_kw in enumerate(rating_kw * is_there):
                if wanted_kw.any():
                    power_kw = now.limits.share(vehicles, wanted_kw, tasks.end_h, period)
                    most_kw[side, period] = abs(power_kw.sum())
    return offer_for(tasks, most_kw[0], most_kw[1], flexible=True)
