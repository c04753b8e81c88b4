"""What failed charge points took from each stay, whatever the policy."""

from dataclasses import dataclass

import numpy as np

from cosim.base.timeline import HOUR_MS, NEVER
from cosim.results.full_power import FullPower, charge_fully, turns
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.failing_site import FailingSite


@dataclass(frozen=True)
class FullPowerBySpells(FullPower):
    """The replay meets the same failures and makes the same moves. `charging_ms` is by spell."""

    site: FailingSite

    @classmethod
    def of(cls, site: AggregatorSite) -> "FullPowerBySpells":
        assert isinstance(site, FailingSite)
        rows, spells, length_ms = site.stays.rows, site.spells, _lengths_ms(site)
        first = spells["visit"].searchsorted(np.arange(len(rows) + 1))
        best_kwh = site.stays.vehicles["initial_kwh"].copy()
        departure_kwh, charging_ms = np.zeros(len(rows)), np.zeros(len(spells), np.int64)
        for stay in turns(rows["vehicle"], np.flatnonzero(site.outcome != Outcome.NOT_YET)):
            vehicle, counts = rows["vehicle"][stay], first[stay + 1] - first[stay]
            driven_kwh = best_kwh[vehicle] - rows["trip_kwh"][stay]
            departure_kwh[stay] = np.maximum(driven_kwh, site.arrival_kwh[stay])
            for number in range(counts.max(initial=0)):
                own = stay[counts > number]
                spell = first[own] + number
                batteries = site.batteries_at(spells["group"][spell], own)
                batteries["stored_kwh"] = departure_kwh[own]
                batteries["ceiling_kwh"] = rows["target_kwh"][own]
                charging_ms[spell] = charge_fully(batteries, length_ms[spell])
                departure_kwh[own] = batteries["stored_kwh"]
            best_kwh[vehicle] = departure_kwh[stay]
        return cls(site, departure_kwh, charging_ms, FullPower.of(site).charged_elsewhere_kwh)

    def _draws(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        draws = self.charging_ms > 0
        spells = self.site.spells[draws]
        rating_kw = self.site.ratings_at(spells["group"], spells["visit"])["max_charge_kw"]
        return spells["start_ms"], self.charging_ms[draws], rating_kw, spells["group"]


def stranded_h(site: FailingSite) -> np.ndarray:
    """By stay, its time at a failed point within the run."""
    powered_ms = np.bincount(site.spells["visit"], _lengths_ms(site), len(site.outcome))
    return (_present_ms(site) - powered_ms) / HOUR_MS


def lost_kwh(site: FailingSite) -> np.ndarray:
    """By stay, what the time at failed points, and at slower ones instead, could have stored."""
    spells, places = site.spells, site.places
    wanted = np.where(site.parking.is_displaced, places.booked, places.used)
    wanted_kw = site.ratings_at(wanted)["max_charge_kw"]
    had_kw = site.ratings_at(spells["group"], spells["visit"])["max_charge_kw"]
    slower_kwh = np.maximum(wanted_kw[spells["visit"]] - had_kw, 0) * _lengths_ms(site) / HOUR_MS
    grid_kwh = wanted_kw * stranded_h(site) + np.bincount(spells["visit"], slower_kwh, len(wanted))
    return grid_kwh * site.stays.vehicles["charge_efficiency"][site.stays.rows["vehicle"]]


def _lengths_ms(site: FailingSite) -> np.ndarray:
    spells, end_ms = site.spells, site.timeline.end_ms
    return spells["end_ms"].clip(max=end_ms) - spells["start_ms"].clip(max=end_ms)


def _present_ms(site: FailingSite) -> np.ndarray:
    visits = site.chargers.visits
    until_ms = visits["end_ms"].clip(max=site.timeline.end_ms)
    return np.where(visits["start_ms"] < NEVER, until_ms - visits["start_ms"], 0)
