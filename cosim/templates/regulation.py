"""A policy for the dispatcher's regulation stage.

Try it:    cosim check-policy FILE:MyPolicy
Use it:    cosim run regulation --set dispatcher.regulation=FILE:MyPolicy
Tune it:   regulation = { name = "FILE:MyPolicy", dead_band_mw = 0.5 }   (in a scenario)
"""

import numpy as np

import cosim


class MyPolicy(cosim.RegulationPolicy):
    """Deploys units and fleets in proportion to the capacity that each has now."""

    def __init__(self, dead_band_mw: float = 0.0) -> None:
        # The scenario's parameters arrive here, checked against these annotations.
        self.dead_band_mw = dead_band_mw
        self._steps_beyond_capacity = 0

    def deploy(self, now: cosim.RegulationObservation) -> np.ndarray:
        # Called every 5 minutes. Arrays have an entry for each unit, then for each fleet.
        # A positive signal asks for more generation or less charging.
        room_mw = now.max_mw if now.signal_mw > 0 else now.min_mw
        if abs(now.signal_mw) > abs(room_mw.sum()):
            self._steps_beyond_capacity += 1
            return room_mw
        if abs(now.signal_mw) <= self.dead_band_mw:
            return np.zeros(len(room_mw))

        # Return MW for each. What lies outside `min_mw` and `max_mw` is clipped.
        return room_mw * now.signal_mw / room_mw.sum()

    def findings(self) -> cosim.Findings:
        # Asked after the run. The result lists these under the agent `regulation`.
        return cosim.Findings(metrics={"steps_beyond_capacity": self._steps_beyond_capacity})
