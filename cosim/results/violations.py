"""Who breaks a grid's limits, on how many days, and which limit comes first."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.base.timeline import Timeline

if TYPE_CHECKING:
    from cosim.world.network import Network

WORSE_BY = 1e-3
"""Of a limit's scale: 0.1 points of loading, or 0.0001 pu."""
VEHICLES, WORSENED, BASE_LOAD = "vehicles", "worsened by vehicles", "base load"


def whole_days(timeline: Timeline) -> np.ndarray:
    """Each period's day, counted by the clock from the run's start; -1 in a last part of a day."""
    elapsed_h = timeline.wall_h[: timeline.periods + 1] - timeline.wall_h[0]
    day = np.maximum.accumulate(np.floor(elapsed_h / 24 + 1e-9)).astype(int)
    return np.where(day[:-1] < day[-1], day[:-1], -1)


@dataclass(frozen=True)
class Violations:
    """Arrays have a row a period, and a column a limit. A period without a flow breaks none."""

    network: "Network"
    timeline: Timeline

    @cached_property
    def excess(self) -> np.ndarray:
        self.network.catch_up()
        return self.network.limits_in().excess(self.network.values)

    @cached_property
    def by_vehicles(self) -> np.ndarray:
        """Whether they cause or worsen each violation."""
        found = self.excess > 0
        if not len(periods := np.nonzero(found.any(axis=1))[0]):
            return found
        limits = self.network.limits_in(periods)
        own, base = self.network.values[periods], self.network.base_values(periods)
        further = np.where(own > limits.upper, own - base, base - own) / limits.scale
        found[periods] &= (further > WORSE_BY) | ~self.network.base_broken(periods)
        return found

    @cached_property
    def periods_by_vehicles(self) -> np.ndarray:
        """That includes a flow which converges only without them."""
        found = np.count_nonzero(self.by_vehicles, axis=1) > 0
        if len(diverged := np.isnan(self.network.loss_mw).nonzero()[0]):
            found[diverged] = ~np.isnan(self.network.base_values(diverged)).all(axis=1)
        return found

    def causes(self, period: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """Of these violations."""
        periods, place = np.unique(period, return_inverse=True)
        is_anyway = self.network.base_broken(periods)[place, limit]
        kind = is_anyway.astype(int) + ~self.by_vehicles[period, limit]
        return np.array([VEHICLES, WORSENED, BASE_LOAD], dtype=object)[kind]

    def counts(self) -> dict[str, int]:
        """Those behind a study's indices. A flow that does not converge is no proof of safety."""
        network, day = self.network, whole_days(self.timeline)
        checked = {"voltage": network.limits.voltages}
        checked |= {"loading": network.limits.loadings} if network.grid.has_ratings else {}
        unsafe = {
            name: self.excess[:, limits].any(axis=1) | np.isnan(network.loss_mw)
            for name, limits in checked.items()
        }

        def days(periods: np.ndarray) -> int:
            return len(set(day[periods].tolist()) - {-1})

        either = np.any(list(unsafe.values()), axis=0)
        of_feeder = self.by_vehicles[:, : network.limits.units.start].any(axis=1)
        of_feeder |= self.periods_by_vehicles & np.isnan(network.loss_mw)
        return {
            "grid_periods": len(day),
            **{f"periods_{name}_unsafe": int(each.sum()) for name, each in unsafe.items()},
            "grid_days": int(day.max()) + 1,
            "grid_periods_past_days": int((day < 0).sum()),
            **{f"days_{name}_unsafe": days(each) for name, each in unsafe.items()},
            "days_unsafe": days(either),
            "days_unsafe_by_vehicles": days(of_feeder),
        }

    def limiting(self) -> dict[str, Any] | None:
        """The bus or branch that vehicles take furthest beyond its limit.

        If there is none, the one that is furthest beyond it anyway, or else nearest to it.
        A tenth of the nominal voltage counts as much as a whole rating.
        """
        limits, end = self.network.limits, self.network.limits.units.start
        is_broken, values = self.excess[:, :end] > 0, self.network.values[:, :end]
        lower, upper = limits.lower[:end], limits.upper[:end]
        beyond = np.maximum(values - upper, lower - values) / limits.scale[:end]
        # A voltage that a unit holds may sit on its limit all day, and limits nothing.
        is_free = np.fmax.reduce(values) - np.fmin.reduce(values) > 1e-9
        is_rated = np.repeat(np.isfinite(self.network.grid.rating_mva), limits.phases)
        is_free[limits.loadings] &= is_rated
        for among in (self.by_vehicles[:, :end], is_broken, is_free & np.isfinite(beyond)):
            if among.any():
                break
        else:
            return None
        period, limit = divmod(int(np.where(among, beyond, -np.inf).argmax()), end)
        value, first = values[period, limit], limit - limit % limits.phases
        nearest = min(lower[limit], upper[limit], key=lambda bound: abs(bound - value))
        place = np.array([period]), np.array([limit])
        return {
            "element": limits.elements[limit],
            "phase": limits.lines[limit] or None,
            "unit": "pu" if limit < limits.voltages.stop else "%",
            "value": float(value),
            "limit": float(nearest),
            "time": self.timeline.times[period].isoformat(),
            "periods": int(is_broken[:, first : first + limits.phases].any(axis=1).sum()),
            "cause": self.causes(*place)[0] if is_broken[period, limit] else None,
        }
