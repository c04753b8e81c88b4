"""The regulation stage: shares each signal out, knowing nothing of the next."""

from typing import Literal

import numpy as np

from cosim.policy.regulation import RegulationObservation
from cosim.policy.roles import RegulationPolicy


class CausalRegulation(RegulationPolicy):
    """Shares each signal among units and fleets, within what each can do in this step.

    `pro_rata` asks the same share of everyone's range. `units_first` spares the batteries, but
    leaves the units less ramp for a change of direction.
    """

    def __init__(self, order: Literal["pro_rata", "units_first"] = "pro_rata") -> None:
        self.order = order

    def deploy(self, now: RegulationObservation) -> np.ndarray:
        room_mw = now.max_mw if now.signal_mw > 0 else now.min_mw
        turns = [~now.is_fleet, now.is_fleet] if self.order == "units_first" else [True]
        deployed_mw = np.zeros(len(room_mw))
        for turn in turns:
            own_mw = room_mw * turn
            if own_mw.any():
                deployed_mw += own_mw * min((now.signal_mw - deployed_mw.sum()) / own_mw.sum(), 1)
        return deployed_mw
