"""The books of one day of cooperative pricing."""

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


@dataclass
class Day:
    """What has happened so far today."""

    base_load_kw: list[float] = field(default_factory=list)
    payoffs: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Of the aggregator and the drivers, as far as the meter has been read."""
    disagreement: np.ndarray | None = None
    """What they would get by not cooperating, as forecast at the start of the day."""
    finished: set[int] = field(default_factory=set)
    """Stays that have had their one partial period."""
    indicative: np.ndarray | None = None
    """The last tariff that drivers were shown."""
