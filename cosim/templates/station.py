"""A swap station's policy.

Try it:    cosim check-policy FILE:MyPolicy
Use it:    cosim run --set stations.north.policy=FILE:MyPolicy
Tune it:   policy = { name = "FILE:MyPolicy", cover_h = 6 }   (in a scenario)
"""

import numpy as np

import cosim


class MyPolicy(cosim.StationPolicy):
    """Charges what the next hours' drivers will need, and the rest when energy is cheapest."""

    def __init__(self, cover_h: float = 4.0) -> None:
        # The scenario's parameters arrive here, checked against these annotations.
        self.cover_h = cover_h

    def decide(self, now: cosim.StationObservation) -> np.ndarray:
        # Called each period. `batteries` are those on the racks that are not yet full.
        batteries = now.batteries
        coming = np.sum(now.expected.arrival_h < now.time_h + self.cover_h)
        is_cheapest = now.price_per_kwh[0] <= now.price_per_kwh.min()
        wanted = len(batteries) if is_cheapest else max(now.waiting + coming - now.stock, 0)

        # Return kW for each battery; negative discharges. What breaks a limit is clipped.
        first = np.argsort(batteries.charge_time_h, kind="stable")[:wanted]
        first = first[np.cumsum(batteries.max_charge_kw[first]) <= now.site_limit_kw]
        power_kw = np.zeros(len(batteries))
        power_kw[first] = batteries.max_charge_kw[first]
        return power_kw
