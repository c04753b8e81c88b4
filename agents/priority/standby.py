"""Keeps a period's mean power on its plan as vehicles leave and come."""


class Roster:
    """Those whose power counts towards the plan, and how far each can be moved."""

    def __init__(
        self,
        stays: list[int],
        power_kw: list[float],
        bounds_kw: tuple[list[float], list[float]],
        until_h: list[float],
        end_h: float,
        lacking_kwh: float,
    ) -> None:
        """They are moved in the order given, and moved back in the reverse.

        Each is counted on until its own time. `lacking_kwh` is what they leave of the plan.
        """
        self._end_h, self._lacking_kwh = end_h, lacking_kwh
        self._power_kw, self._until_h, low_kw, high_kw = (
            dict(zip(stays, column, strict=True)) for column in (power_kw, until_h, *bounds_kw)
        )
        self._bound_kw = {-1: low_kw, 1: high_kw}
        self._next = {-1: stays[::-1], 1: stays[::-1]}
        self.calls = 0

    def drop(self, stay: int, time_h: float) -> None:
        if stay in self._power_kw:
            left_h = max(self._until_h[stay] - time_h, 0)
            self._lacking_kwh += self._power_kw.pop(stay) * left_h

    def add_fixed(self, stay: int, power_kw: float, time_h: float, until_h: float) -> None:
        """One that has to charge, whatever the plan."""
        self.drop(stay, time_h)
        self._power_kw[stay] = self._bound_kw[-1][stay] = self._bound_kw[1][stay] = power_kw
        self._until_h[stay] = until_h
        self._lacking_kwh -= power_kw * (until_h - time_h)

    def make_up(self, time_h: float) -> dict[int, float]:
        """New set points that meet the plan by the end of the period, as far as is possible."""
        left_h, sign = self._end_h - time_h, 1 if self._lacking_kwh > 0 else -1
        waiting, changed = self._next[sign], {}
        while sign * self._lacking_kwh > 1e-12 and waiting:
            stay = waiting[-1]
            power_kw = self._power_kw.get(stay)
            if power_kw is None or sign * (self._bound_kw[sign][stay] - power_kw) <= 1e-12:
                waiting.pop()
                continue
            room_kw = abs(self._bound_kw[sign][stay] - power_kw)
            moved_kw = sign * min(room_kw, abs(self._lacking_kwh) / left_h)
            self.calls += power_kw == 0
            self._lacking_kwh -= moved_kw * left_h
            self._power_kw[stay] = changed[stay] = power_kw + moved_kw
            self._next[-sign].append(stay)
        return changed
