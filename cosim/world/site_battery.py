"""A stationary battery, and the plain rule that runs it."""

import math

from cosim.base.timeline import HOUR_MS, NEVER
from cosim.policy.meter import SiteBattery
from cosim.scenario import equipment

TICK_H = 1 / HOUR_MS
_NOTHING_KWH = 1e-9


class Storage:
    """Every power is one that it can hold for the hours given. Positive charges."""

    def __init__(self, settings: equipment.SiteBattery, default_reserve_soc: float) -> None:
        self.settings = settings
        self.stored_kwh = settings.initial_soc * settings.capacity_kwh
        self.given_kwh = 0.0
        reserve_soc = default_reserve_soc if settings.reserve_soc is None else settings.reserve_soc
        self._reserve_kwh = reserve_soc * settings.capacity_kwh

    def shown(self) -> SiteBattery:
        told = SiteBattery.__dataclass_fields__.keys() - {"stored_kwh"}
        return SiteBattery(
            stored_kwh=self.stored_kwh, **{name: getattr(self.settings, name) for name in told}
        )

    def gives_kw(self, hours: float, down_to_kwh: float = 0.0) -> float:
        spare_kwh, settings = self.stored_kwh - down_to_kwh, self.settings
        if spare_kwh < _NOTHING_KWH:
            return 0.0
        return min(settings.max_discharge_kw, spare_kwh * settings.discharge_efficiency / hours)

    def takes_kw(self, hours: float, up_to_kwh: float = math.inf) -> float:
        settings = self.settings
        room_kwh = min(up_to_kwh, settings.capacity_kwh) - self.stored_kwh
        if room_kwh < _NOTHING_KWH:
            return 0.0
        return min(settings.max_charge_kw, room_kwh / settings.charge_efficiency / hours)

    def by_rule_kw(
        self, meter_kw: float, own_kw: float, hold_kw: float, refill_kw: float, hours: float
    ) -> float:
        """Holds the meter to `hold_kw`, refills its reserve up to a reading of `refill_kw`, and
        uses the rest for `own_kw`.

        `meter_kw` is what the meter would read without it, and `own_kw` the load, or the surplus
        of solar, that it should take off the grid.
        """
        shaving_kw = min(meter_kw - hold_kw, self.gives_kw(hours))
        serving_kw = min(own_kw, meter_kw, self.gives_kw(hours, self._reserve_kwh))
        if meter_kw >= hold_kw or serving_kw > 0:
            return -max(shaving_kw, serving_kw, 0.0)
        storing_kw = min(-own_kw, self.takes_kw(hours))
        refilling_kw = min(self.takes_kw(hours, self._reserve_kwh), refill_kw - meter_kw)
        return min(max(storing_kw, refilling_kw, 0.0), hold_kw - meter_kw)

    def lasts_ms(self, power_kw: float) -> int:
        """How long this power can go on before it is full, empty or at its reserve."""
        gain_kw = self._gain_kw(power_kw)
        if not gain_kw:
            return NEVER
        marks_kwh = (0.0, self._reserve_kwh, self.settings.capacity_kwh)
        hours = [
            (mark_kwh - self.stored_kwh) / gain_kw
            for mark_kwh in marks_kwh
            if (mark_kwh - self.stored_kwh) * math.copysign(1, gain_kw) >= _NOTHING_KWH
        ]
        return max(math.floor(min(min(hours, default=0) * HOUR_MS, NEVER)), 1)

    def run(self, power_kw: float, hours: float) -> None:
        self.given_kwh += max(-power_kw, 0.0) * hours
        reached_kwh = self.stored_kwh + self._gain_kw(power_kw) * hours
        self.stored_kwh = min(max(reached_kwh, 0.0), self.settings.capacity_kwh)

    def _gain_kw(self, power_kw: float) -> float:
        if power_kw > 0:
            return power_kw * self.settings.charge_efficiency
        return power_kw / self.settings.discharge_efficiency
