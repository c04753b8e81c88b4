"""Calls standbys when a vehicle leaves within a period."""

from collections import deque

import numpy as np


class Roster:
    """Those who can be asked for more in one direction, in the order that they are asked."""

    def __init__(
        self, ids: np.ndarray, power_kw: np.ndarray, most_kw: np.ndarray, sign: float
    ) -> None:
        """Powers are magnitudes; `sign` is 1 for charging and -1 for discharging."""
        self._sign = sign
        self._power_kw = dict(zip(ids.tolist(), power_kw.tolist(), strict=True))
        self._most_kw = dict(zip(ids.tolist(), most_kw.tolist(), strict=True))
        self._reserves = deque(ids.tolist())
        self.calls = 0

    def make_up_for(self, leaver: int, its_kw: float) -> dict[int, float]:
        """New set points that keep the site's power as it was, as far as that is possible."""
        self._power_kw.pop(leaver, None)
        lacking_kw = its_kw * self._sign
        changed = self._raise(lacking_kw) if lacking_kw >= 0 else self._lower(-lacking_kw)
        return {each: self._sign * self._power_kw[each] for each in changed}

    def _raise(self, lacking_kw: float) -> list[int]:
        changed = []
        while lacking_kw > 1e-9 and self._reserves:
            reserve = self._reserves[0]
            if reserve in self._power_kw:
                room_kw = self._most_kw[reserve] - self._power_kw[reserve]
                if room_kw > 1e-9:
                    self.calls += self._power_kw[reserve] == 0
                    self._power_kw[reserve] += min(room_kw, lacking_kw)
                    changed.append(reserve)
                lacking_kw -= room_kw
            if lacking_kw >= 0:
                self._reserves.popleft()
        return changed

    def _lower(self, surplus_kw: float) -> list[int]:
        """A vehicle that had to charge has left, and those who discharged for it can ease off."""
        changed = []
        for each in reversed(self._power_kw):
            if surplus_kw <= 1e-9:
                break
            if relief_kw := min(self._power_kw[each], surplus_kw):
                self._power_kw[each] -= relief_kw
                surplus_kw -= relief_kw
                self._reserves.append(each)
                changed.append(each)
        return changed
