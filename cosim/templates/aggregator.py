"""An aggregator's policy.

Try it:    cosim check-policy FILE:MyPolicy
Use it:    cosim run --set aggregators.homes.policy=FILE:MyPolicy
Tune it:   policy = { name = "FILE:MyPolicy", cheap_share = 0.5 }   (in a scenario)
"""

import numpy as np

import cosim


class MyPolicy(cosim.AggregatorPolicy):
    """Charges when energy is cheap, or when a driver cannot wait any longer."""

    def __init__(self, cheap_share: float = 0.3) -> None:
        # The scenario's parameters arrive here, checked against these annotations.
        self.cheap_share = cheap_share

    def decide(self, now: cosim.AggregatorObservation) -> np.ndarray:
        # Called each period. Every column of `vehicles` has an entry for each one plugged in.
        vehicles = now.vehicles
        spare_h = vehicles.declared_departure_h - now.time_h - vehicles.charge_time_h
        is_cheap = now.price_per_kwh[0] <= np.quantile(now.price_per_kwh, self.cheap_share)
        charges = (vehicles.needed_kwh > 0) & (is_cheap | (spare_h < now.step_h))
        power_kw = np.where(charges, vehicles.max_charge_kw, 0.0)

        # Return kW for each vehicle; negative discharges. What breaks a limit is clipped.
        if power_kw.sum() > now.site_limit_kw:
            power_kw *= now.site_limit_kw / power_kw.sum()
        return power_kw
