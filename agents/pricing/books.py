"""The prices and books of cooperative pricing."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Prices:
    """By period, per kWh."""

    wholesale: np.ndarray
    retail: np.ndarray
    separate_discharge: np.ndarray | None
    wear: float

    @property
    def discharge(self) -> np.ndarray:
        return self.retail if self.separate_discharge is None else self.separate_discharge

    def seen_by(self, party: str) -> tuple[np.ndarray, np.ndarray]:
        """What charging costs a party, and what discharging earns it."""
        if party == "aggregator":
            return self.wholesale - self.retail, self.wholesale - self.discharge
        if party == "drivers":
            return self.retail, self.discharge - self.wear
        return self.wholesale, self.wholesale - self.wear

    def payoffs(self, charged_kwh: np.ndarray, discharged_kwh: np.ndarray) -> np.ndarray:
        """Of the aggregator and of the drivers (rows), by period."""
        sides = self.seen_by("aggregator"), self.seen_by("drivers")
        return np.array([sell * discharged_kwh - buy * charged_kwh for buy, sell in sides])


def energies_kwh(schedule_kw: np.ndarray, step_h: float) -> tuple[np.ndarray, np.ndarray]:
    """Charged and discharged, in each period."""
    charged_kw, discharged_kw = schedule_kw.clip(min=0), -schedule_kw.clip(max=0)
    return charged_kw.sum(axis=0) * step_h, discharged_kw.sum(axis=0) * step_h


class Books:
    """The aggregator's and the drivers' payoffs so far: as paid, and by not cooperating."""

    def __init__(self) -> None:
        self.paid, self.disagreement = np.zeros(2), np.zeros(2)
        self._counted: set[int] = set()
        self._only_booked: dict[int, np.ndarray] = {}
        self.prices: Prices | None = None
        """From the period under way on."""
        self.discharged_kwh = 0.0
        """What was asked for in that period. The meter shows only the net."""

    def read_meter(self, net_kwh: float) -> None:
        if self.prices:
            energies = np.array(net_kwh + self.discharged_kwh), np.array(self.discharged_kwh)
            self.paid += self.prices.payoffs(*energies)[:, 0]

    def newcomers(self, ids: np.ndarray, present: int, stranded: np.ndarray) -> np.ndarray:
        """Which of the planned stays are not counted yet. Bookings that lapsed are taken out."""
        planned = set(ids.tolist())
        lapsed = self._only_booked.keys() - planned
        for each in sorted(lapsed):
            self.disagreement -= self._only_booked.pop(each)
        for each in ids[:present].tolist():
            self._only_booked.pop(each, None)
        self._counted &= planned | (set(stranded.tolist()) - lapsed)
        return np.array([each not in self._counted for each in ids.tolist()], dtype=bool)

    def count(
        self, ids: np.ndarray, is_booked: np.ndarray, alone_kwh: np.ndarray, prices: Prices
    ) -> None:
        """Adds what these stays would bring each side under the schedule without cooperation."""
        sides = prices.seen_by("aggregator"), prices.seen_by("drivers")
        payoffs = -np.transpose(
            [alone_kwh.clip(min=0) @ buy + alone_kwh.clip(max=0) @ sell for buy, sell in sides]
        )
        self.disagreement += payoffs.sum(axis=0)
        self._counted.update(ids.tolist())
        self._only_booked.update(zip(ids[is_booked].tolist(), payoffs[is_booked], strict=True))


@dataclass
class Day:
    """What has happened so far today, and how its latest plan stands."""

    base_load_kw: list[float] = field(default_factory=list)
    range_excess_kw: float = 0.0
    lacks_surplus: bool = False
    has_meter_charges: bool = False
    has_failures: bool = False
