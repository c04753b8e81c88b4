"""Each stay's account: what its driver wanted, got, and why they differ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cosim.base.timeline import HOUR_MS, NEVER
from cosim.results.failure_losses import FullPowerBySpells, lost_kwh, stranded_h
from cosim.results.full_power import FullPower
from cosim.world.aggregator import AggregatorSite, Outcome
from cosim.world.equipped_site import EquippedSite
from cosim.world.failing_site import FailingSite
from cosim.world.physics import FULL_WITHIN_KWH
from cosim.world.settlement import Settlement

SHORT_FROM_KWH = 0.01
OUTCOMES = np.array([each.name.lower().replace("_", " ") for each in Outcome], dtype=object)


@dataclass(frozen=True)
class StayAccounts:
    """For the stays that happened within the run. Energy is counted in the battery."""

    site: AggregatorSite
    stay: np.ndarray
    outcome: np.ndarray
    requested_kwh: np.ndarray
    delivered_kwh: np.ndarray
    """The part of the request that was met. Energy traded beyond it is not counted."""
    shortfall_kwh: np.ndarray
    pending_kwh: np.ndarray
    """What a vehicle still plugged in at the end lacks. It is no shortfall yet."""

    @classmethod
    def of(cls, site: AggregatorSite, among: np.ndarray | bool = True) -> "StayAccounts":
        stay = ((site.outcome != Outcome.NOT_YET.value) & among).nonzero()[0]
        outcome, arrival_kwh = site.outcome[stay], site.arrival_kwh[stay]
        target_kwh = site.stays.rows["target_kwh"][stay]
        wanted_kwh = np.where(outcome == Outcome.NO_SHOW.value, 0.0, target_kwh - arrival_kwh)
        began = site.chargers.visits["start_ms"][stay] < NEVER
        gained_kwh = np.where(began, site.chargers.visits["end_kwh"][stay] - arrival_kwh, 0.0)
        lacking_kwh = np.maximum(wanted_kwh - gained_kwh, 0)
        is_open = outcome == Outcome.PLUGGED_IN.value
        requested_kwh = np.maximum(wanted_kwh, 0)
        delivered_kwh = np.minimum(np.maximum(gained_kwh, 0), requested_kwh)
        return cls(
            site,
            stay,
            outcome,
            requested_kwh,
            delivered_kwh,
            lacking_kwh * ~is_open,
            lacking_kwh * is_open,
        )

    @cached_property
    def full_power(self) -> FullPower:
        kind = FullPowerBySpells if isinstance(self.site, FailingSite) else FullPower
        return kind.of(self.site)

    @property
    def avoidable_kwh(self) -> np.ndarray:
        """The part of the shortfall that full power from plug-in would have delivered."""
        lacking_kwh = self.site.stays.rows["target_kwh"] - self.full_power.departure_kwh
        avoidable_kwh = self.shortfall_kwh - np.maximum(lacking_kwh[self.stay], 0)
        return np.where(avoidable_kwh > FULL_WITHIN_KWH, avoidable_kwh, 0.0)

    @property
    def charged_elsewhere_kwh(self) -> np.ndarray:
        return self.full_power.charged_elsewhere_kwh[self.stay]

    @property
    def is_below_arrival(self) -> np.ndarray:
        """Whether it left with less than it came with."""
        lost_kwh = self.site.arrival_kwh - self.site.chargers.visits["end_kwh"]
        return (self.outcome == Outcome.LEFT.value) & (lost_kwh[self.stay] > SHORT_FROM_KWH)

    def table(self, settlement: Settlement) -> pd.DataFrame:
        site, stay, times = self.site, self.stay, self.site.timeline.timestamps
        rows, visits = site.stays.rows[stay], site.chargers.visits[stay]
        is_booked = rows["booked_ms"] < NEVER
        ids, drivers = self._names()
        return pd.DataFrame(
            {
                "id": ids,
                "aggregator": site.name,
                "policy_id": stay,
                "fleet": np.array(site.stays.fleet_names, dtype=object)[rows["fleet"]],
                "driver": drivers,
                "outcome": OUTCOMES[self.outcome],
                "arrival": times(rows["arrival_ms"]),
                "departure": times(visits["end_ms"]),
                "declared_arrival": times(np.where(is_booked, rows["declared_arrival_ms"], NEVER)),
                "declared_departure": times(
                    np.where(site.is_declared, site.declared_ms, NEVER)[stay]
                ),
                "trip_kwh": rows["trip_kwh"],
                "arrival_kwh": np.where(
                    self.outcome == Outcome.NO_SHOW, np.nan, site.arrival_kwh[stay]
                ),
                "departure_kwh": np.where(visits["start_ms"] < NEVER, visits["end_kwh"], np.nan),
                "requested_kwh": self.requested_kwh,
                "delivered_kwh": self.delivered_kwh,
                "shortfall_kwh": self.shortfall_kwh,
                "shortfall_cause": self._causes(),
                "charged_kwh": settlement.charged_kwh[stay],
                "discharged_kwh": settlement.discharged_kwh[stay],
                "wear": visits["wear"],
                "wear_cost": settlement.wear_cost[stay],
                "bill": settlement.bill[stay],
                "side_payment": settlement.side_payment[stay],
                "avoidable_unmet_kwh": self.avoidable_kwh,
                "charged_elsewhere_kwh": self.charged_elsewhere_kwh,
                "charge_point": self._charge_points(),
                **({"stranded_h": stranded_h(site)[stay]} if isinstance(site, FailingSite) else {}),
            }
        )

    def _charge_points(self) -> np.ndarray:
        """Each stay's first group. Empty for one that had none, and at a site without groups."""
        if not isinstance(site := self.site, EquippedSite):
            return np.full(len(self.stay), "", dtype=object)
        return np.array([*site.wiring.names, ""], dtype=object)[site.places.taken[self.stay]]

    def _names(self) -> tuple[np.ndarray, np.ndarray]:
        stays = self.site.stays
        ids, drivers = np.empty((2, len(stays.rows)), dtype=object)
        for number, fleet in enumerate(stays.fleet_names):
            own = stays.rows["fleet"] == number
            if number in stays.ids:
                ids[own], drivers[own] = stays.ids[number], stays.driver_names[number]
            elif own.any():
                vehicle = pd.Series(stays.rows["vehicle"][own] - stays.first_vehicles[number] + 1)
                turn = vehicle.groupby(vehicle).cumcount() + 1
                drivers[own] = names = [
                    f"{self.site.name}.{fleet}.{each}" for each in vehicle.tolist()
                ]
                ids[own] = [
                    f"{name}.{each}" for name, each in zip(names, turn.tolist(), strict=True)
                ]
        return ids[self.stay], drivers[self.stay]

    def _causes(self) -> np.ndarray:
        """The first cause that applies, in the order listed."""
        site, is_short = self.site, self.shortfall_kwh > SHORT_FROM_KWH
        stay = self.stay[is_short]
        rows = site.stays.rows[stay]
        declared_ms = site.declared_ms[stay]
        is_declared = site.is_declared[stay]
        needed_ms = site.on_arrival(stay).charge_time_h * HOUR_MS
        promised_ms = np.where(
            is_declared, np.maximum(declared_ms, rows["departure_ms"]), rows["departure_ms"]
        )
        causes = {
            "charger failed": self._met_a_failure(is_short),
            "no free charger": self.outcome[is_short] == Outcome.TURNED_AWAY,
            "stay too short": promised_ms - rows["declared_arrival_ms"] < needed_ms - 1,
            "left early": is_declared & (rows["departure_ms"] < declared_ms),
            "arrived late": rows["departure_ms"] - rows["arrival_ms"] < needed_ms - 1,
            **self._held_back(stay),
            "no declaration": ~is_declared & (rows["departure_ms"] < declared_ms),
        }
        cause = np.full(len(self.stay), "", dtype=object)
        cause[is_short] = np.select(list(causes.values()), list(causes), "policy")
        return cause

    def _met_a_failure(self, among: np.ndarray) -> np.ndarray:
        """Whether one turned it away, or took time that was worth half of what it lacks."""
        site, stay = self.site, self.stay[among]
        if not isinstance(site, FailingSite):
            return np.zeros(len(stay), bool)
        return np.where(
            self.outcome[among] == Outcome.TURNED_AWAY,
            site.parking.is_displaced[stay],
            lost_kwh(site)[stay] >= self.shortfall_kwh[among] / 2,
        )

    def _held_back(self, stay: np.ndarray) -> dict[str, np.ndarray]:
        """By limit, the stays that it held back for longer than any other did."""
        site, step_ms = self.site, self.site.timeline.step_ms
        if isinstance(site, EquippedSite):
            held_ms = site.chargers.held_ms[stay]
            longest = np.where(held_ms.any(axis=1), held_ms.argmax(axis=1), -1)
            names = [
                "site limit",
                *(f"circuit {name}" for name in site.wiring.circuits),
                "feeder limit",
            ]
            return {name: longest == number for number, name in enumerate(names)}
        # Whether the limit was binding in any period of the stay.
        rows, at_limit = site.stays.rows[stay], np.concatenate([[0], np.cumsum(site.at_limit)])
        first = rows["arrival_ms"] // step_ms
        last = np.minimum(-(-rows["departure_ms"] // step_ms), len(at_limit) - 1)
        return {"site limit": at_limit[last] > at_limit[first]}
