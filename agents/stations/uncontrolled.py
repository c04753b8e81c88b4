"""The station that charges at once."""

import numpy as np

from agents.aggregators.rules import share_in_order
from agents.aggregators.sharing import share_by
from cosim.policy.observations import Event, StationObservation
from cosim.policy.reactions import take_spare_power
from cosim.policy.roles import StationPolicy


class ChargeAtOnce(StationPolicy):
    """Charges each battery from its hand-in; under a site limit, those nearest to full first."""

    looks_ahead = False

    def decide(self, now: StationObservation) -> np.ndarray:
        share_by("charge_time", self, ChargeAtOnce)
        batteries = now.batteries
        return share_in_order(batteries.available_kw, batteries.charge_time_h, now.site_limit_kw)

    def react(self, event: Event) -> dict[int, float] | None:
        return None if self.shares_by else take_spare_power(event)
