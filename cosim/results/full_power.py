"""A site's stays played again at full power from plug-in: the yardstick of a shortfall."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.base.timeline import NEVER
from cosim.world import physics
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.equipped_site import EquippedSite


@dataclass(frozen=True)
class FullPower:
    """The same drivers, trips and chargers, with no policy and no shared limit. By stay.

    A vehicle takes what it gains to its next stay, so a shortfall that a policy caused is still
    the policy's when it carries over. It never arrives with less than it really did, since a
    policy may have charged it past an earlier target.
    """

    site: AggregatorSite
    departure_kwh: np.ndarray
    charging_ms: np.ndarray
    charged_elsewhere_kwh: np.ndarray
    """In the run itself: what the trip before the stay took beyond the battery's charge."""

    @classmethod
    def of(cls, site: AggregatorSite) -> "FullPower":
        rows, visits = site.stays.rows, site.chargers.visits
        began = visits["start_ms"] < NEVER
        until_ms = np.minimum(visits["end_ms"], site.timeline.end_ms)
        plugged_ms = np.where(began, until_ms - visits["start_ms"], 0)
        really_left_kwh = np.where(began, visits["end_kwh"], site.arrival_kwh)
        real_kwh, best_kwh = (site.stays.vehicles["initial_kwh"].copy() for _ in range(2))
        departure_kwh, elsewhere_kwh = np.zeros((2, len(rows)))
        charging_ms = np.zeros(len(rows), np.int64)
        for stay in turns(rows["vehicle"], (site.outcome != Outcome.NOT_YET.value).nonzero()[0]):
            vehicle, trip_kwh = rows["vehicle"][stay], rows["trip_kwh"][stay]
            arrival_kwh = site.arrival_kwh[stay]
            elsewhere_kwh[stay] = arrival_kwh - (real_kwh[vehicle] - trip_kwh)
            real_kwh[vehicle] = really_left_kwh[stay]

            batteries = site.batteries_in(stay)
            batteries["stored_kwh"] = np.maximum(best_kwh[vehicle] - trip_kwh, arrival_kwh)
            batteries["ceiling_kwh"] = rows["target_kwh"][stay]
            charging_ms[stay] = charge_fully(batteries, plugged_ms[stay])
            best_kwh[vehicle] = departure_kwh[stay] = batteries["stored_kwh"]
        return cls(site, departure_kwh, charging_ms, elsewhere_kwh)

    def breaks_limit(self) -> bool:
        """Whether the ratings of those that charge at some instant add up to over a limit.

        A site's battery is no help here, since what it holds depends on the policy.
        """
        site = self.site
        if site.chargers.limit_kw == math.inf and not isinstance(site, EquippedSite):
            return False
        start_ms, length_ms, rating_kw, group = self._draws()
        times_ms = np.concatenate([start_ms + length_ms, start_ms])
        # Ends come first, so one that starts as another stops does not overlap it.
        order = times_ms.argsort(kind="stable")
        times_ms, change_kw = times_ms[order], np.concatenate([-rating_kw, rating_kw])[order]
        load_kw = change_kw.cumsum()
        if not isinstance(site, EquippedSite):
            return bool(load_kw.max(initial=0) > site.chargers.limit_kw + 1e-6)

        if site.chargers.held_ms[:, -1].any():  # the feeder's limits bound even in the run itself
            return True
        meter, wiring = site.meter, site.wiring
        room_kw = np.maximum(meter.import_limit_kw - meter.building_kw + meter.solar_kw, 0)
        when_ms = np.union1d(start_ms, site.billing.start_ms)
        when_kw = np.append(0, load_kw)[times_ms.searchsorted(when_ms, "right")]
        point = np.tile(group, 2)[order]
        return bool((when_kw > room_kw[site.billing.slot_at(when_ms)] + 1e-6).any()) or any(
            np.abs((change_kw * a_per_kw[point]).cumsum()).max(initial=0) > limit_a + 1e-6
            for a_per_kw, limit_a in zip(wiring.coefficients.T[1:], wiring.limit_a, strict=True)
        )

    def _draws(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The start, length, rating and group of charge points of each spell of charging."""
        site, stay = self.site, np.flatnonzero(self.charging_ms)
        start_ms = site.chargers.visits["start_ms"][stay]
        group = site.places.taken[stay] if isinstance(site, EquippedSite) else np.zeros_like(stay)
        return start_ms, self.charging_ms[stay], site.batteries_in(stay)["max_charge_kw"], group


def turns(vehicle_of: np.ndarray, stays: np.ndarray) -> list[np.ndarray]:
    """Every vehicle's first of these stays, then every vehicle's second, and so on."""
    stays = stays[vehicle_of[stays].argsort(kind="stable")]
    vehicle = vehicle_of[stays]
    turn = np.arange(len(stays)) - vehicle.searchsorted(vehicle)
    if not np.count_nonzero(turn):
        return [stays]
    return np.split(stays[turn.argsort(kind="stable")], np.bincount(turn).cumsum()[:-1])


def charge_fully(batteries: np.ndarray, plugged_ms: np.ndarray) -> np.ndarray:
    """Runs copies of batteries at their ratings, and returns for how long each draws power."""
    everyone, ledger = np.arange(len(batteries)), np.empty(len(batteries), physics.LEDGER)
    batteries["requested_kw"] = batteries["setpoint_kw"] = batteries["max_charge_kw"]
    batteries["since_ms"], batteries["last_row"] = -plugged_ms, -1
    full_at_ms = physics.all_full_at_ms(batteries, everyone)
    physics.settle_all(batteries, everyone, 0, ledger, 0, 0, False)
    return plugged_ms + np.minimum(full_at_ms, 0)
