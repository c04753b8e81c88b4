"""A policy for the dispatcher's rolling stage.

Try it:    cosim check-policy FILE:MyPolicy
Use it:    cosim run --set dispatcher.rolling=FILE:MyPolicy
Tune it:   rolling = { name = "FILE:MyPolicy", valley_share = 0.5 }   (in a scenario)
"""

import numpy as np

import cosim


class MyPolicy(cosim.DispatcherPolicy):
    """Spreads each agent's need over the periods of lowest load."""

    def __init__(self, valley_share: float = 0.4) -> None:
        # The scenario's parameters arrive here, checked against these annotations.
        self.valley_share = valley_share

    def plan(self, now: cosim.DispatcherObservation) -> dict[str, np.ndarray]:
        # Called each period. Forecasts and offers have an entry for each period of the horizon.
        in_valley = now.base_load_kw <= np.quantile(now.base_load_kw, self.valley_share)
        plans = {}
        for name, offer in now.offers.items():
            room_kw = offer.max_kw * in_valley
            if offer.is_flexible and room_kw.sum() > 0:
                share = offer.min_kwh[-1] / (room_kw.sum() * now.step_h)
                plans[name] = np.clip(share, 0, 1) * room_kw

        # Return kW by agent. One that is left out gets no plan, and decides for itself.
        return plans
