"""A policy for the dispatcher's day-ahead stage.

Try it:    cosim check-policy FILE:MyPolicy
Use it:    cosim run regulation --set dispatcher.day_ahead=FILE:MyPolicy
Tune it:   day_ahead = { name = "FILE:MyPolicy", reserve = 0.2 }   (in a scenario)
"""

import numpy as np

import cosim


class MyPolicy(cosim.DayAheadPolicy):
    """Runs the cheapest units that cover the load and a reserve. It ignores ramps and lines."""

    def __init__(self, reserve: float = 0.1, regulation: float = 0.025) -> None:
        # Shares of the load: spare rating to keep running, and regulation to hold each way.
        self.reserve, self.regulation = reserve, regulation

    def commit(self, now: cosim.DayAheadObservation) -> cosim.Commitment:
        # Called each hour. `load_mw` has an entry an hour from now, and the rest one a unit.
        units, is_on = now.units, now.must_run.copy()
        for unit in np.argsort(units.cost_per_h(units.max_mw) / units.max_mw.clip(1e-9)):
            # One that stops cannot come back at once, so it looks that far ahead.
            hours = int(units.min_down_h[unit]) if now.state_h[unit] > 0 else 1
            is_needed = units.max_mw @ is_on < (1 + self.reserve) * now.load_mw[:hours].max()
            is_on[unit] |= is_needed and not now.must_rest[unit]
        low_mw, span_mw = units.min_mw * is_on, (units.max_mw - units.min_mw) * is_on
        loading = np.clip((now.load_mw[0] - low_mw.sum()) / max(span_mw.sum(), 1e-9), 0, 1)

        # Units and fleets each hold the same share of the regulation that they could.
        room_mw = np.minimum(span_mw * min(loading, 1 - loading), units.regulation_ramp_mw)
        room_kw = {
            name: sum(group.firm_charge_kw[0] for group in offer.groups)
            for name, offer in now.fleets.items()
        }
        wanted_mw = self.regulation * now.load_mw[0] if now.market else 0.0
        share = np.clip(wanted_mw / max(room_mw.sum() + sum(room_kw.values()) / 1000, 1e-9), 0, 1)
        held_kw = {name: share * each for name, each in room_kw.items()}

        # Return this hour, or a row for each hour ahead. What a unit does not have is clipped.
        return cosim.Commitment(
            is_on=is_on,
            unit_mw=low_mw + loading * span_mw,
            up_mw=share * room_mw,
            down_mw=share * room_mw,
            fleet_up_kw=held_kw,
            fleet_down_kw=held_kw,
        )
