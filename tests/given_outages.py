"""Lets a test say when charge points and racks are down."""

import numpy as np

from cosim.base.timeline import HOUR_MS
from cosim.behaviour.outages import OUTAGE
from cosim.world import failing_points, failing_station

FAILS = {"mean_up_h": 5, "mean_down_h": 2}


def give_outages(monkeypatch, **by_group):
    """Each is a list of (number, start_h, end_h), under a group's name, `chargers` or `racks`."""

    def given(failures, count, end_ms, streams):
        spans = by_group.get(streams.entity[-1], []) if failures else []
        return np.array([(n, round(a * HOUR_MS), round(b * HOUR_MS)) for n, a, b in spans], OUTAGE)

    for module in (failing_points, failing_station):
        monkeypatch.setattr(module, "draw_outages", given)
